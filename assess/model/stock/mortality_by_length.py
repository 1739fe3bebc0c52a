"""Natural mortality that falls as fish grow (Lorenzen 2022)."""

from typing import Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.lengths.keys import LengthKeys
from assess.model.lengths.length_at_age import Lengths
from assess.model.parameters.values import Values
from assess.model.stock.biology import BiologyKeys


@part
class Lorenzen:
    """M is in proportion to log(1 + Linf (exp(K) - 1) / L), where L is the mean length at the middle of the year.

    That is the mean of 1 / length over a year of von Bertalanffy growth from L.
    """

    reference: Floats  # [class], the weight of each age in the mean that has the stock's given M
    seasons: Static[Literal["first", "each"] | None] = None
    """If each season has the M of its own middle, the season in which those ages have the given M."""

    @classmethod
    def declare(cls, draft: Draft, keys: BiologyKeys, lengths: LengthKeys | None) -> Self | None:
        """Return the part, or None if M does not go by length."""
        if keys.lorenzen_ages is None:
            if keys.lorenzen_seasons:
                raise InputError("biology.lorenzen_seasons: it goes with `lorenzen_ages`. Remove it.")
            return None
        if lengths is None:
            raise InputError("biology.lorenzen_ages: it needs a `[lengths]` section, in a model by age. Add one.")
        if lengths.curve == "cessation" or lengths.k_factors:
            raise InputError("biology.lorenzen_ages: it needs growth that has one K at all ages. Remove one of them.")
        chosen = draft.axes.within(keys.lorenzen_ages, "biology.lorenzen_ages")
        return cls(chosen / chosen.sum(), keys.lorenzen_seasons)

    def factors(self, structure: Structure, values: Values, growth: Lengths) -> Array:
        """Return what multiplies M, as [year, season, morph, class]."""
        calendar = structure.calendar
        middles = [calendar.start_of(i) + season.duration / 2 for i, season in enumerate(calendar.seasons)]
        length, yearly_gain = growth.with_gain(structure, values, np.array(middles if self.seasons else [0.5]))
        level = jnp.log1p(yearly_gain / length)
        return level / ((level[:, :1] if self.seasons == "first" else level) @ self.reference)[..., None]
