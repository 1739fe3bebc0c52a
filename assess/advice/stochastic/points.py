"""Reference points read from long runs on a grid of target Fs. The years and replicates are pooled."""

from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import CubicSpline

from assess.advice.stochastic.simulation import LongRun

NEAR_MSY = 0.95
QUANTILES = (0.05, 0.5, 0.95)


class Profile(NamedTuple):
    """The long run by target F. Amounts are [quantile, F], at the `QUANTILES`."""

    f: np.ndarray
    ssb: np.ndarray
    landings: np.ndarray
    total_catch: np.ndarray
    risk: np.ndarray
    """The share of years with SSB under Blim."""

    @classmethod
    def of(cls, run: LongRun, f: np.ndarray, blim: float) -> Self:
        """Pool a run's years and replicates."""
        pooled = [np.reshape(values, (-1, len(f))).T.copy() for values in (run.ssb, run.landings, run.total_catch)]
        ssb, landings, total = (np.quantile(values, QUANTILES, axis=1) for values in pooled)
        return cls(f, ssb, landings, total, np.mean(pooled[0] < blim, axis=1))

    def f_at_risk(self, risk: float) -> float:
        """Return the F at which the risk first reaches this level, or NaN if no fishing exceeds it or no F does."""
        if (above := int(np.argmax(self.risk >= risk))) == 0:
            return np.nan
        return float(np.interp(risk, self.risk[above - 1 : above + 1], self.f[above - 1 : above + 1]))

    def at(self, values: np.ndarray, f: float) -> float:
        """Return `values` by F, interpolated at one F."""
        return float(np.interp(f, self.f, values))

    def peak(self, of: str) -> tuple[float, float, float]:
        """Return the F of the highest median yield, between the two at which it is 95% of that.

        They are NaN if the yield is highest at the end of the grid, and the upper one if it never falls so far.
        """
        fine = np.linspace(self.f[0], self.f[-1], 100 * len(self.f))
        yields = CubicSpline(self.f, getattr(self, of)[1])(fine)
        if (best := int(np.argmax(yields))) in (0, len(fine) - 1):
            return np.nan, np.nan, np.nan
        low, high = (np.flatnonzero(side < NEAR_MSY * yields[best]) for side in (yields[:best], yields[best:]))
        return fine[low[-1] + 1] if low.size else fine[0], fine[best], fine[best + high[0] - 1] if high.size else np.nan


def grid_end(with_errors: Profile, without: Profile, of: str) -> float:
    """Return an F a fifth beyond all the points, from rough profiles on a wide grid."""
    _, best, upper = with_errors.peak(of)
    points = [2 * best if np.isnan(upper) else upper, with_errors.f_at_risk(0.5), without.f_at_risk(0.5)]
    return min(1.2 * np.nanmax(points), with_errors.f[-1]) if np.isfinite(points).any() else with_errors.f[-1]


def bpa_from(blim: float, sd: float) -> float:
    """Return Blim exp(1.645 sd): an SSB estimated here is above Blim with a probability of 95%."""
    return blim * float(np.exp(1.645 * sd))


def empirical_blim(spawners: np.ndarray, recruits: np.ndarray) -> float:
    """Return the mean of the three lowest SSBs that gave more than the median recruitment."""
    return float(np.sort(spawners[recruits > np.median(recruits)])[:3].mean())
