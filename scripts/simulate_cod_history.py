"""Simulate the history of the `northern-cod` example: a large stock, a collapse in 1991-1994, and a slow return.

Every value is assumed, to resemble the course that Johnson et al. (2018) describe. None is a real estimate.
Run it from the project's root: python scripts/simulate_cod_history.py
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from assess.dynamics.advance import grown

SEED = 2018
FOLDER = Path("data/northern-cod")
YEARS, AGES = np.arange(1983, 2016), np.arange(2, 15)
"""As in NCAM's tables, numbers run a year beyond the history, which gives its last age-1 recruits."""


def through(points: dict[int, float]) -> np.ndarray:
    """A yearly series through these points, in straight lines on the log scale."""
    return np.exp(np.interp(YEARS, list(points), np.log(list(points.values()))))


def main() -> None:
    rng = np.random.default_rng(SEED)

    def noise(sd: float) -> np.ndarray:
        return rng.lognormal(0, sd, len(YEARS))

    m = through({1983: 0.35, 1990: 0.45, 1992: 1.9, 1994: 1.9, 1995: 0.35, 2001: 0.6, 2006: 0.3, 2014: 0.28}) * noise(
        0.08
    )
    m = m[:, None] * np.ones(len(AGES))
    level = through({1983: 0.25, 1991: 0.45, 1993: 0.2, 1995: 0.02, 2000: 0.2, 2004: 0.04, 2014: 0.04}) * noise(0.15)
    f = level[:, None] * expit((AGES[None] - 5.5 * noise(0.05)[:, None]) / 0.7)
    recruits = through({1983: 9.5e5, 1989: 6e5, 1994: 3e4, 2003: 4e4, 2014: 1.5e5}) * noise(0.3)
    all_ages = np.append(1, AGES)
    length = 140 * (1 - np.exp(-0.095 * all_ages))[None] * noise(0.015)[:, None]
    weight = 7.59e-6 * length**3.06
    cohort = (np.arange(len(YEARS))[:, None] - all_ages[None] + 1).clip(0)
    maturity = expit((all_ages[None] - (through({1983: 6.2, 1990: 5.2, 2014: 5.3}) * noise(0.03))[cohort]) / 0.45)
    numbers = np.zeros(f.shape)
    survivors = np.append(0, 6.5e5 * np.exp(-np.cumsum(m[0] + f[0]))[:-1])
    for y in range(len(YEARS)):
        numbers[y] = survivors + recruits[y] * (AGES[0] == AGES)
        survivors = np.asarray(grown(numbers[y] * np.exp(-m[y] - f[y]), None))
    tables = {
        "natage": numbers,
        "fatage": f,
        "natmort": m,
        "wstock": weight,
        "wcatch": 1.2 * weight,
        "maturity": maturity,
    }
    for name, values in tables.items():
        table = pd.DataFrame(values, pd.Index(YEARS, name="year"), all_ages[-values.shape[1] :])
        text = table.to_csv(float_format="%.4g", lineterminator="\n")
        (FOLDER / f"{name}.csv").write_text(
            "# Simulated by scripts/simulate_cod_history.py. These are not real estimates.\n" + text
        )


if __name__ == "__main__":
    main()
