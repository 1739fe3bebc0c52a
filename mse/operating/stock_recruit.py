"""Ricker curves fitted to an assessment's output, with a prior on the standardised slope (Myers et al. 1999)."""

import numpy as np

from assess.formats.tables.grids import read_records
from assess.formats.tables.sheet import Sheet

DRAWS, BURN_IN = 2000, 500
_SPREAD_PRIOR = 0.5
"""The scale of the prior on the SD of the slope among stocks, worth two stocks."""


def fit_curves(sheet: Sheet, slope_mean: float, slope_sd: float, sd: float | None) -> dict[str, np.ndarray]:
    """Return posterior draws of `alpha`, `beta`, `sd` and `autocorrelation`, from every stock in the table.

    log(R / S) = log(alpha) - beta S + error. The standardised slope is log(alpha spr0 (1 - exp(-m))).
    With one stock it has the given normal prior. With several, that prior is on their mean, and each
    stock's slope is a random effect about it. The draws come from a Gibbs sampler with a fixed seed.
    """
    from scipy.special import log_ndtr, ndtri_exp

    table = read_records(sheet, {"spawners": ("ssb",), "recruits": ("recruitment",), "spr0": (), "m": ()})
    for name, others in (("spawners", ["ssb"]), ("recruits", ["recruitment"]), ("spr0", []), ("m", [])):
        sheet.refuse(table[name] == 0, sheet.require(name, *others), "it must be positive. Correct or remove the row.")
    column = sheet.find(["stock"])
    sheet.using([], [column])
    stock = (
        np.unique(sheet.text(column), return_inverse=True)[1] if column is not None else np.zeros(len(sheet.lines), int)
    )
    count = np.bincount(stock)
    sheet.refuse(count[stock] < 3, column or 0, "a stock needs at least three years. Add some, or remove it.")
    s, standard = table["spawners"], np.log(table["spr0"] * -np.expm1(-table["m"]))
    y = np.log(table["recruits"] / s) + standard

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(stock, values)

    rng, n = np.random.default_rng(0), len(count)
    centre, spread, variance, rows = (
        slope_mean,
        slope_sd**2 if n == 1 else _SPREAD_PRIOR**2,
        np.full(n, (sd or 0.5) ** 2),
        [],
    )
    for _ in range(BURN_IN + DRAWS):
        # Beta is drawn with the slope integrated out, and kept positive; then the slope given beta.
        precision, pull = count / variance + 1 / spread, total(y) / variance + centre / spread
        cross = total(s) / variance
        beta_precision = total(s * s) / variance - cross**2 / precision
        mean = (cross * pull / precision - total(s * y) / variance) / beta_precision
        z = ndtri_exp(np.log(rng.uniform(size=n)) + log_ndtr(mean * np.sqrt(beta_precision)))
        beta = mean - z / np.sqrt(beta_precision)
        slope = rng.normal((pull + cross * beta) / precision, precision**-0.5)
        error = y - slope[stock] + beta[stock] * s
        if sd is None:
            variance = total(error**2) / rng.chisquare(count)
        if n > 1:
            weight = n / spread + 1 / slope_sd**2
            centre = rng.normal((slope.sum() / spread + slope_mean / slope_sd**2) / weight, weight**-0.5)
            spread = (2 * _SPREAD_PRIOR**2 + np.sum((slope - centre) ** 2)) / rng.chisquare(n + 2)
        following = np.append(error[1:] * (stock[1:] == stock[:-1]), 0.0)
        rows.append(
            [
                np.exp(slope - total(standard) / count),
                beta,
                np.sqrt(variance),
                total(error * following) / total(error**2),
            ]
        )
    return dict(zip(("alpha", "beta", "sd", "autocorrelation"), np.array(rows[BURN_IN:]).swapaxes(0, 1).reshape(4, -1)))
