"""Write the simulated tables of the examples `seasonal`, `two-areas` and `homing`, from the tests' NumPy stock."""

import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from oracles.divided_stocks import AGES, YEARS, Population, Stock  # noqa: E402

rng = np.random.default_rng(30)
EFFORT = np.interp(YEARS, [2001, 2010, 2014, 2020], [0.05, 0.6, 0.6, 0.25])[:, None, None]


def write(name, stock, drop):
    """Sample a stock's catches with a CV of 0.05, its index with one of 0.15, and 100 ages of each."""
    folder = ROOT / "data" / name
    folder.mkdir(exist_ok=True)
    for gear, table, total, sd in (
        ("catch", stock.catch_table(), "catch", 0.05),
        ("survey", stock.survey_table(), "index", 0.15),
    ):
        table = table[table[total] > 0].drop(columns=drop, errors="ignore").rename(columns={"season": "quarter"})
        amounts, rows = table[AGES].to_numpy(), table.drop(columns=[*AGES, total])
        rows.assign(**{total: (table[total] * rng.lognormal(0, sd, len(table))).round(1)}).to_csv(
            folder / f"{gear}.csv", index=False
        )
        counts = rng.multinomial(100, amounts / amounts.sum(axis=1, keepdims=True))
        rows.assign(**dict(zip(map(str, AGES), counts.T))).to_csv(folder / f"{gear}_ages.csv", index=False)
    return folder


def write_tags(folder, stock, place):
    """Write the releases, and sample their recaptures with a variance of twice the mean."""
    expected = stock.recaptures().drop(columns="season")
    stock.release_table()[["group", "year", place, "age", "number"]].to_csv(folder / "releases.csv", index=False)
    mean = expected.groupby(["group", "year"])["number"].sum()
    level = (rng.gamma(mean) / mean).rename("level")
    counts = rng.poisson(expected["number"] * expected.join(level, on=["group", "year"])["level"])
    expected.assign(number=counts)[counts > 0].to_csv(folder / "recaptures.csv", index=False)


shares = np.array([0.15, 0.0, 0.55, 0.3])[None, :, None]
seasonal = Stock(
    [3] * 4, ["all"], EFFORT * shares, rng.normal(0, 0.5, 20), spawning_time=0.3, settling_time=0.5, survey_time=0.8
)
write("seasonal", seasonal, "area")

spatial = Stock(
    months=[12],
    areas=["north", "south"],
    f=EFFORT * np.array([1.2, 0.6]),
    deviations=rng.normal(0, 0.5, 20),
    log_weights=[0.0, -0.7],
    moves=[(0, 0, 1, -1.0, -1.0), (0, 1, 0, -2.2, -2.2)],
    releases=[(year, 0, area, 1, 1000) for year in (5, 9, 13) for area in (0, 1)],
    initial_loss=0.1,
    reporting=0.7,
)
write_tags(write("two-areas", spatial, "season"), spatial, "area")

homing = Stock(
    months=[12],
    areas=["north", "south"],
    f=EFFORT * np.array([0.9, 0.6]),
    deviations=None,
    populations={
        "north": Population(0, 4000.0, 0.8, rng.normal(0, 0.5, 20), np.array([0.0, -0.5])),
        "south": Population(1, 1500.0, 0.5, rng.normal(0, 0.5, 20), np.array([-1.5, 0.0])),
    },
    releases=[(year, 0, name, 2, 1000) for year in (5, 9, 13) for name in ("north", "south")],
    initial_loss=0.1,
    reporting=0.7,
)
write_tags(write("homing", homing, "season"), homing, "population")
