"""Natural mortality that falls as fish grow (Lorenzen 2022)."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.pytrees import part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.lengths.length_at_age import Lengths
from assess.model.parameters.values import Values
from assess.model.spec.document import Range


@part
class Lorenzen:
    """M is in proportion to log(1 + Linf (exp(K) - 1) / L), where L is the mean length at the middle of the year.

    That is the mean of 1 / length over a year of von Bertalanffy growth from L.
    """

    reference: Floats  # [class], the weight of each age in the mean that has the stock's given M

    @classmethod
    def declare(cls, draft: Draft, ages: Range | None, has_lengths: bool) -> Self | None:
        """Return the part for the `ages` whose mean M is the given one, or None if M does not go by length."""
        if ages is None:
            return None
        if not has_lengths:
            raise InputError("biology.lorenzen_ages: it needs a `[lengths]` section, in a model by age. Add one.")
        chosen = draft.axes.within(ages, "biology.lorenzen_ages")
        return cls(chosen / chosen.sum())

    def factors(self, structure: Structure, values: Values, growth: Lengths) -> Array:
        """Return what multiplies M, as [year, morph, class]."""
        length, yearly_gain = growth.at_mid_year(structure, values)
        level = jnp.log1p(yearly_gain / length)
        return level / (level @ self.reference)[..., None]
