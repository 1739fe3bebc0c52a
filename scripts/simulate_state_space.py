"""Simulate the state-space example, in plain NumPy: python scripts/simulate_state_space.py"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[1] / "data" / "state-space"
YEARS, AGES = np.arange(1990, 2025), np.arange(1, 8)
M, WEIGHT = 0.25, np.array([0.12, 0.35, 0.7, 1.1, 1.5, 1.9, 2.4])
MATURITY = np.array([0.0, 0.2, 0.7, 1.0, 1.0, 1.0, 1.0])
FIRST_F, CATCHABILITY = np.array([0.04, 0.15, 0.3, 0.38, 0.4, 0.4]), np.array([2, 4, 5, 5.5, 5.5]) * 1e-3
RECRUIT_SD, SURVIVAL_SD, F_SD, F_CORRELATION, CATCH_SD, SURVEY_SD, SURVEY_CORRELATION = (
    0.35,
    0.12,
    0.13,
    0.8,
    0.15,
    0.3,
    0.5,
)


def correlated(rng: np.random.Generator, rho: float, count: int) -> np.ndarray:
    """Standard normals [year, class] that are AR(1) across classes."""
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return rng.multivariate_normal(np.zeros(count), rho**apart, len(YEARS), method="cholesky")


def simulate(seed: int) -> dict[str, pd.DataFrame]:
    """The catch and the survey at age, and the true series."""
    rng = np.random.default_rng(seed)
    f = (FIRST_F * np.exp(np.cumsum(F_SD * correlated(rng, F_CORRELATION, 6), axis=0)))[:, [0, 1, 2, 3, 4, 5, 5]]
    z, numbers = f + M, np.zeros((len(YEARS), len(AGES)))
    numbers[0] = 60_000 * np.exp(-np.append(0, np.cumsum(z[0, :-1])))
    for y in range(1, len(YEARS)):
        alive = numbers[y - 1] * np.exp(-z[y - 1])
        expected = np.array([numbers[y - 1, 0], *alive[:-2], alive[-2:].sum()])
        numbers[y] = expected * np.exp(rng.normal(0, [RECRUIT_SD] + [SURVIVAL_SD] * 6))
    catch = numbers * f / z * -np.expm1(-z) * np.exp(rng.normal(0, CATCH_SD, f.shape))
    errors = SURVEY_SD * correlated(rng, SURVEY_CORRELATION, 5)
    survey = CATCHABILITY * (numbers * np.exp(-0.2 * z))[:, :5] * np.exp(errors)
    years = pd.Index(YEARS, name="year")
    truth = {"ssb": numbers @ (WEIGHT * MATURITY), "recruitment": numbers[:, 0], "f": f[:, 2:5].mean(axis=1)}
    return {
        "catch": pd.DataFrame(catch, years, AGES),
        "survey": pd.DataFrame(survey, years, AGES[:5]),
        "truth": pd.DataFrame(truth, years),
    }


if __name__ == "__main__":
    for name, table in simulate(0).items():
        table.to_csv(FOLDER / f"{name}.csv", float_format="%.5g", lineterminator="\n")
