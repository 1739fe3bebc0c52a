"""Simulate the example with lengths, in plain NumPy: python scripts/simulate_lengths.py"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

FOLDER = Path(__file__).parents[1] / "data" / "lengths"
YEARS, AGES, EDGES = np.arange(1985, 2025), np.arange(0, 16), np.arange(8, 81, 4)
SIZES = EDGES[:-1] + 2.0
M, R0, STEEPNESS, RECRUIT_SD, CATCHABILITY = 0.2, 20_000, 0.8, 0.5, 0.6
YOUNG, OLD, K, CV = 10.0, 65.0, 0.22, 0.1
WEIGHT, MATURITY = 1e-5 * SIZES**3, special.expit((SIZES - 38) / 3)
F = np.interp(YEARS, [1985, 2005, 2012, 2024], [0.02, 0.45, 0.2, 0.15])
SAMPLED, AGED = YEARS >= 1995, (YEARS >= 2000) & (YEARS % 2 == 0)


def key(time: float) -> np.ndarray:
    """P(size | age), as [age, size]."""
    mean = OLD + (YOUNG - OLD) * np.exp(-K * (AGES[:, None] + time))
    return np.diff(stats.norm.cdf(EDGES[1:-1], mean, CV * mean), prepend=0, append=1)


def history(rng: np.random.Generator, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers at age and SSB, from an unfished start."""
    eggs, alive = key(0) @ (WEIGHT * MATURITY), R0 * np.exp(-M * AGES)
    alive[0], alive[-1] = 0, alive[-1] / -np.expm1(-M)
    unfished, numbers = alive @ eggs, np.zeros(z.shape)
    for y in range(len(YEARS)):
        share = alive @ eggs / unfished
        expected = 4 * STEEPNESS * R0 * share / (1 - STEEPNESS + (5 * STEEPNESS - 1) * share)
        numbers[y] = [expected * rng.lognormal(0, RECRUIT_SD), *alive[1:]]
        left = numbers[y] * np.exp(-z[y])
        alive = np.array([0, *left[:-2], left[-2:].sum()])
    return numbers, numbers @ eggs


def simulate(seed: int) -> dict[str, pd.DataFrame]:
    rng, years = np.random.default_rng(seed), pd.Index(YEARS, name="year")
    fishing = F[:, None, None] * key(0.5) * special.expit((SIZES - 40) / 4)
    z = M + fishing.sum(axis=2)
    numbers, ssb = history(rng, z)
    caught = (fishing * (numbers * -np.expm1(-z) / z)[..., None]).sum(axis=1)
    seen = (numbers * np.exp(-z / 2))[..., None] * key(0.5) * special.expit((SIZES - 22) / 3)
    index = CATCHABILITY * seen.sum(axis=1) @ WEIGHT * rng.lognormal(0, 0.2, len(YEARS))

    def lengths(fish: np.ndarray, count: int) -> pd.DataFrame:
        return pd.DataFrame(rng.multinomial(count, fish / fish.sum(axis=1, keepdims=True)), years, EDGES[:-1])

    measured = lengths(seen.sum(axis=1), 150)
    otoliths = [
        (YEARS[y], EDGES[size], age)
        for y in np.flatnonzero(AGED)
        for size, count in enumerate(measured.values[y])
        for age in rng.choice(AGES, min(count, 8), p=seen[y, :, size] / seen[y, :, size].sum())
    ]
    return {
        "catch": pd.DataFrame({"catch": caught @ WEIGHT}, years),
        "catch_lengths": lengths(caught, 100)[SAMPLED],
        "index": pd.DataFrame({"index": index, "cv": 0.2}, years)[SAMPLED],
        "survey_lengths": measured[SAMPLED],
        "otoliths": pd.DataFrame(otoliths, columns=["year", "length", "age"]).value_counts().sort_index().to_frame(),
        "truth": pd.DataFrame({"ssb": ssb, "recruitment": numbers[:, 0]}, years),
    }


if __name__ == "__main__":
    for name, table in simulate(0).items():
        table.to_csv(FOLDER / f"{name}.csv", float_format="%.5g", lineterminator="\n")
