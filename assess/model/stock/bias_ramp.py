"""The ramp in recruitment's bias correction (Methot and Taylor 2011).

A penalized fit shrinks the deviations of years with few data, and their mean then needs less than the full correction.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.pytrees import Yearly, part
from assess.errors import InputError
from assess.model.stock.recruitment import BiasKeys

_NEVER = 1e6


@part
class BiasRamp:
    """The ramp gives each year's share of the bias correction sigmaR^2 / 2. It rises, stays at `most`, and falls."""

    years: Yearly[Floats]
    rising: Floats
    """The calendar years in which the share leaves 0, and reaches its `most`."""
    falling: Floats
    """The years in which the share leaves `most` and reaches 0.

    They count from the last year in use, and move with it.
    """
    most: Floats | float
    fixed_years: Floats | None
    """The calendar years whose deviations are corrected although they are fixed."""

    @classmethod
    def declare(cls, keys: BiasKeys, years: np.ndarray, integrated: bool) -> Self:
        """Build the ramp from its keys.

        Deviations that are `integrated` out are not shrunk, and get the full correction.
        """
        corners = keys.years if keys.years and not integrated else (-_NEVER, -_NEVER, _NEVER, _NEVER)
        if corners[0] > corners[1] or corners[2] > corners[3]:
            raise InputError("recruitment.bias_correction.years: give the rise's two years in order, and the fall's.")
        return cls(
            years=years,
            rising=np.array(corners[:2]),
            falling=np.array(corners[2:]) - years[-1],
            most=1.0 if integrated else keys.most,
            fixed_years=np.array(keys.fixed_years) if keys.fixed_years else None,
        )

    def reaches(self, earlier: int, estimated: Floats) -> Floats:
        """Return 1 for each deviation that is `estimated` or in the `fixed_years`, from `earlier` years back."""
        if self.fixed_years is None:
            return estimated
        years = self.years[0] + jnp.arange(-earlier, len(estimated) - earlier)
        return jnp.maximum(estimated, jnp.isin(years, self.fixed_years))

    def shares(self, earlier: int, active: Floats) -> Array:
        """Return the share of the bias correction for so many `earlier` year classes, and then for each year."""
        years = self.years[0] + jnp.arange(-earlier, len(active))
        back, (start, full), (end, gone) = years - (self.years[0] + active.sum() - 1), self.rising, self.falling
        up, down = (years - start) / jnp.maximum(full - start, 1e-9), (gone - back) / jnp.maximum(gone - end, 1e-9)
        return jnp.clip(jnp.where(years <= full, up, jnp.where(back <= end, 1.0, down)), 0.0, 1.0) * self.most
