"""Write the `cisco-policies` example's stock, posterior draws and Ricker coefficients.

The paper draws from the posterior of the real assessment. The nearest stand-in is the `cisco` model's
posterior given data without sampling error, which is centred on the paper's estimates. One noisy data
set would not be: `cisco` itself misses three small year classes, and so understates the bust years.

Run it from the project's root: python scripts/condition_cisco_policies.py
"""

import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from simulate_cisco import AGES, FISH_SAMPLED, HARVEST_SD, SEXES, YEARS, true_state, write_totals

import assess
from mse.execution.programs import worlds_of
from mse.study.loading import load_study
from mse.study.plan import plan

SEED, DRAWS, REPLICATES = 2019, 500, 1000
SOURCE, FOLDER = Path("data/cisco"), Path("data/cisco-policies")
STANDARDISED_SLOPE = (1.43, 0.05)
"""The paper's prior. It is so tight that four to seven boom years do not move it."""


def median_unfished(scenario: str) -> float:
    ready = plan(load_study(FOLDER), [scenario], ["0.0"]).scenarios[scenario]
    return float(np.median(worlds_of(ready.truth, SEED, 0, REPLICATES).benchmarks.unfished))


def write_stock() -> None:
    """The `cisco` model, with each observation replaced by its expectation and the SD fixed at the paper's."""
    model, state = true_state(np.random.default_rng(SEED))
    shutil.copy(SOURCE / "biology.csv", FOLDER)
    body = (SOURCE / "model.toml").read_text().partition("format = 1")[2]
    body = re.sub(r"(?m)^harvest_sd = .*$", f"harvest_sd = {HARVEST_SD:.4f}", body).replace(
        "One estimated SD", "One SD"
    )
    head = (
        "# The `cisco` model, with simulated data that have no sampling error. "
        "scripts/condition_cisco_policies.py wrote it.\n"
    )
    (FOLDER / "stock.toml").write_text(f"{head}format = 1" + body.replace(" The tables hold the fish counted.", ""))
    write_totals(state.predicted.totals, FOLDER)
    for series in model.compositions:
        expected = state.predicted.proportions[series.group][:, series.position].reshape(-1, len(AGES))
        table = pd.DataFrame(expected, pd.MultiIndex.from_product([YEARS, SEXES], names=["year", "sex"]), AGES)
        table.loc[list(FISH_SAMPLED[series.gear])].round(5).to_csv(FOLDER / f"{series.gear}_ages.csv")


def main() -> None:
    rng = np.random.default_rng(SEED)
    write_stock()
    posterior = assess.sample(FOLDER / "stock.toml", seed=SEED)
    if not posterior.converged:
        raise SystemExit(str(posterior))
    draws = pd.DataFrame(
        posterior.dataset["natural"].stack(row=("chain", "draw")).T.values, columns=posterior.model.names
    )
    draws.sample(DRAWS, random_state=rng).to_csv(FOLDER / "draws.csv", index=False, float_format="%.4g")
    points, m = posterior._groups["reference_points"], draws["natural_mortality[female]"].median()
    standard = float((points["SSB0"] / points["R0"]).median()) * (1 - np.exp(-m))
    alpha = np.exp(rng.normal(*STANDARDISED_SLOPE, 200)) / standard
    study = tomllib.loads((FOLDER / "study.toml").read_text())
    for scenario in ("4yr", "7yr"):
        target, beta = (study["scenario"] | study["scenarios"][scenario])["assumed_unfished"], 3e-7
        for _ in range(5):
            pd.DataFrame({"alpha": alpha, "beta": beta}).to_csv(
                FOLDER / f"ricker_{scenario}.csv", index=False, float_format="%.5g"
            )
            found = median_unfished(scenario)
            beta *= found / target
        print(f"{scenario}: unfished biomass {found:,.0f} kg, for a target of {target:,}")
    for scenario in ("4yr-fewer-booms", "4yr-more-booms"):
        print(f"{scenario}: set assumed_unfished = {round(median_unfished(scenario), -3):.0f}")


if __name__ == "__main__":
    main()
