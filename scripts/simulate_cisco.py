"""Simulate the tables of the `cisco` and `cisco-size` examples: one set of fish, seen by age and by size.

The values are from Fisch et al. (2019), Tables 1 and 2 and sections 3.3 and 3.4, unless marked assumed.
Run it from the project's root: python scripts/simulate_cisco.py
"""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import assess
from assess.inference.describe import Description, describe
from assess.processes.ageing import lognormal_error
from assess.processes.growth import Growth, increment

SEED = 2019
BY_AGE, BY_SIZE = Path("data/cisco"), Path("data/cisco-size")
YEARS, AGES, EDGES = np.arange(1999, 2016), np.arange(2, 16), np.arange(170, 430, 10)
SEXES = ("female", "male")
HARVEST_SD = np.exp(-2.40)
GROWTH = Growth(428.0, 0.28, 124.82, 2.68)
FISHERY_FISH = (860, 3241, 1221, 1147, 1208, 1091, 661, 644, 839, 654, 638, 500, 563, 478, 429, 733, 705)
FISH_SAMPLED = {
    "fishery": dict(zip(YEARS, FISHERY_FISH)),
    "trawl": {2005: 794, 2007: 1845, 2008: 559, 2009: 994, 2010: 520, 2015: 478},
    "gillnet": {2009: 302, 2013: 678, 2014: 135, 2015: 824},
}
EFFECTIVE_SIZE = {"fishery": 62, "trawl": 45, "gillnet": 50}
GAMMA_SELECTIVITY = {"fishery": (1.88, 0.65), "trawl": (0.56, 0.11), "gillnet": (0.42, 0.21)}
# The paper gives no year or size for its seventh year class; 2006 and 0.5 million are assumed.
RECRUITS = {1999: 0.21e6, 2000: 19.27e6, 2004: 0.86e6, 2005: 36.84e6, 2006: 0.5e6, 2007: 1.87e6, 2011: 4.40e6}
BUST_RECRUITS = 15_000
# Assumed: the 12.5 million older fish of 1999 are mostly from the year classes of 1984 and 1988 to 1990.
FIRST_AGE_SHARES = np.array([1, 1, 2, 2, 2, 3, 22, 30, 20, 2, 2, 2, 11]) / 100
FIRST_NUMBERS = (8.5e6, 4.0e6)


def mean_length(age: np.ndarray) -> np.ndarray:
    """Assumed, with a CV of 0.1 about it."""
    return GROWTH.linf * (1 - np.exp(-GROWTH.k * (age + 0.5)))


def weight(length: np.ndarray) -> np.ndarray:
    """Assumed, in kg."""
    return 8.6e-9 * length**3.0


def write_biology() -> None:
    length = mean_length(AGES)
    by_age = {"age": AGES, "weight": weight(length) * 1.03, "maturity": norm.sf(250, length, 0.1 * length)}
    pd.DataFrame(by_age).round(3).to_csv(BY_AGE / "biology.csv", index=False)
    # The plus bin takes the mean weight of a ten-year-old that is in it.
    middles = np.append(EDGES[:-2] + 5, 441)
    by_size = {"size": EDGES[:-1], "weight": weight(middles), "maturity": (EDGES[:-1] >= 250) * 1}
    pd.DataFrame(by_size).round(3).to_csv(BY_SIZE / "biology.csv", index=False)
    sizes = np.arange(65, 170, 10)
    young = sum(np.exp(-0.3 * a) * norm.pdf(sizes, mean_length(a), 0.1 * mean_length(a)) for a in np.arange(3))
    pd.DataFrame({"size": sizes, "share": young / young.sum()}).round(4).to_csv(
        BY_SIZE / "pre_model_sizes.csv", index=False
    )


def true_state(rng: np.random.Generator) -> tuple[assess.Model, Description]:
    """The example's own model without data, at the true values, with F set to give the yields."""
    content = tomllib.loads((BY_AGE / "model.toml").read_text())
    content["years"] = [int(YEARS[0]), int(YEARS[-1])]
    for key in ("weight", "maturity"):
        content["biology"][key]["file"] = str(BY_AGE / "biology.csv")
    for gear in (*content["fleets"].values(), *content["surveys"].values()):
        for key in gear.keys() & {"index", "composition"}:
            gear[key] = (
                gear[key] | {"data": None} | ({"by_sex": True, "ageing_error": False} if key == "composition" else {})
            )
    content["fleets"]["fishery"]["catch"] = [{"sex": sex, "sd": "harvest_sd"} for sex in SEXES]
    model = assess.load(content)
    values = {"recruitment.r0": 1e5, "natural_mortality[female]": 0.253, "natural_mortality[male]": 0.285}
    for year in YEARS:
        values[f"recruitment.deviation[{year}]"] = np.log(RECRUITS.get(year, BUST_RECRUITS) / 1e5)
    for sex, total in zip(SEXES, FIRST_NUMBERS):
        values |= {f"initial.numbers[{sex},{age}]": total * share for age, share in zip(AGES[1:], FIRST_AGE_SHARES)}
    for gear, (log_power, decay) in GAMMA_SELECTIVITY.items():
        values |= {
            f"{gear}.selectivity.peak": np.exp(log_power) / decay,
            f"{gear}.selectivity.spread": np.exp(log_power / 2) / decay,
        }
    female = rng.normal(0.81, 0.05, len(YEARS))
    yields = rng.normal(163_015, 26_548, (len(YEARS), 1)) * np.column_stack([female, 1 - female])
    f = np.full(yields.shape, 0.02)
    for _ in range(60):
        values |= {f"fishery.f.{sex}[{year}]": f[y, s] for y, year in enumerate(YEARS) for s, sex in enumerate(SEXES)}
        state = describe(model.parts, model.vector(values))
        f *= yields / state.predicted.totals[:, :2]
    return model, state


def write_samples(rng: np.random.Generator, gear: str, expected: np.ndarray) -> None:
    """Draw fish in clumps, as nets do, and record each by its read age and by its size."""
    misread = np.asarray(lognormal_error(AGES * 1.0, 0.0, 1.001, 0.018, 0.0))
    cuts = norm.cdf(EDGES[None, 1:-1], mean_length(AGES)[:, None], 0.1 * mean_length(AGES)[:, None])
    sizes = np.diff(cuts, prepend=0, append=1)
    fish = draw_fish(rng, gear, expected)
    for folder, name, matrix, labels in ((BY_AGE, "ages", misread, AGES), (BY_SIZE, "sizes", sizes, EDGES[:-1])):
        rows = [
            (year, sex, *rng.multinomial(counts[s], matrix / matrix.sum(axis=1, keepdims=True)).sum(axis=0))
            for year, counts in fish.items()
            for s, sex in enumerate(SEXES)
        ]
        columns = ["year", "sex", *map(str, labels[:-1]), f"{labels[-1]}+"]
        pd.DataFrame(rows, columns=columns).to_csv(folder / f"{gear}_{name}.csv", index=False)


def draw_fish(rng: np.random.Generator, gear: str, expected: np.ndarray) -> dict[int, np.ndarray]:
    return {
        year: rng.multinomial(count, rng.dirichlet(EFFECTIVE_SIZE[gear] * expected[year - YEARS[0]])).reshape(2, -1)
        for year, count in FISH_SAMPLED[gear].items()
    }


def write_totals(totals: np.ndarray, folder: Path) -> None:
    """Write the female and male yields and the acoustic index, from `totals` [year, series]."""
    table = pd.DataFrame(totals.round().astype(int), pd.Index(YEARS, name="year"), ["female", "male", "index"])
    table[list(SEXES)].to_csv(folder / "yield.csv")
    table[["index"]].query("year >= 2005 and year != 2006").round(-3).to_csv(folder / "acoustic.csv")


def main() -> None:
    rng = np.random.default_rng(SEED)
    write_biology()
    model, state = true_state(rng)
    totals = state.predicted.totals * rng.lognormal(0, HARVEST_SD * np.array([1, 1, 5]), (len(YEARS), 3))
    for folder in (BY_AGE, BY_SIZE):
        write_totals(totals, folder)
    for series in model.compositions:
        write_samples(rng, series.gear, state.predicted.proportions[series.group][:, series.position])
    size = rng.uniform(70, 390, 300).round()
    mean, variance = map(np.asarray, increment(GROWTH, size))
    grown = rng.gamma(mean**2 / variance, variance / mean).round(2).clip(0.01)
    pd.DataFrame({"size": size.astype(int), "increment": grown}).to_csv(BY_SIZE / "increments.csv", index=False)
    truth = {name: getattr(state.series, name) for name in ("ssb", "recruitment", "f")}
    pd.DataFrame({"year": YEARS, **truth}).round({"ssb": 0, "recruitment": 0, "f": 4}).to_csv(
        BY_AGE / "truth.csv", index=False
    )


if __name__ == "__main__":
    main()
