"""Curves of several forms side by side, as an average over models has them."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import Floats
from assess.backend.pytrees import part
from assess.processes.recruitment.beverton_holt import BevertonHolt
from assess.processes.recruitment.curve import Curve
from assess.processes.recruitment.hockey_stick import HockeyStick
from assess.processes.recruitment.ricker import Ricker

FORMS: tuple[type[Curve], ...] = (Ricker, BevertonHolt, HockeyStick)


@part
class Mixed(Curve):
    """Each of these curves has the form at its position `form` among the `FORMS`, with that form's alpha and beta."""

    form: Array

    name = "mixed"

    @property
    def _each(self) -> list[Curve]:
        """Return the curves as if all had each form in turn."""
        return [form(self.alpha, self.beta) for form in FORMS]

    def _of_own_form(self, by_form: list[Array]) -> Array:
        """Return for each curve the value of its own form."""
        return jnp.select([self.form == position for position in range(len(FORMS))], by_form)

    def recruits(self, spawners: Floats) -> Array:
        """Return the expected recruits."""
        return self._of_own_form([curve.recruits(spawners) for curve in self._each])

    def equilibrium(self, spr: Array) -> Array:
        """Return the equilibrium recruitment at `spr` spawners per recruit."""
        return self._of_own_form([jnp.asarray(curve.equilibrium(spr)) for curve in self._each])

    def most(self) -> Array:
        """Return the most recruits that any spawners give."""
        return self._of_own_form([curve.most() for curve in self._each])

    def of_biomass(self, eggs_per_weight: ArrayLike) -> Self:
        """Restate curves of eggs as curves of SSB."""
        each = [curve.of_biomass(eggs_per_weight) for curve in self._each]
        alpha, beta = (self._of_own_form([getattr(curve, name) for curve in each]) for name in ("alpha", "beta"))
        return replace(self, alpha=alpha, beta=beta)
