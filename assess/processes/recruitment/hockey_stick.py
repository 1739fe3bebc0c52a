"""A line from the origin that levels off (Barrowman and Myers 2000)."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import part
from assess.processes.default import LATE, Default
from assess.processes.recruitment.curve import Curve


@part
class HockeyStick(Curve):
    """The hockey-stick curve, R = alpha min(S / beta, 1). `r0` is the plateau, and the `breakpoint` is an SSB."""

    name = "hockey_stick"
    defaults = {
        "breakpoint": Default(0.5, 1e-4, 1e3, stage=LATE, role="ssb", abundance_exponent=1, limits=(0.0, np.inf))
    }

    @classmethod
    def through(cls, r0: Array, spr0: Array, breakpoint: ArrayLike = 0.0) -> Self:
        """Return the curve that reaches its plateau `r0` at the SSB `breakpoint`. `spr0` plays no part."""
        return cls(r0, jnp.zeros_like(r0) + breakpoint)

    def recruits(self, spawners: Floats) -> Array:
        """Return the expected recruits, alpha min(S / beta, 1)."""
        return self.alpha * jnp.where(spawners < self.beta, ratio(spawners, self.beta), 1.0)

    def equilibrium(self, spr: Array) -> Array:
        """Return the plateau if its SSB at `spr` spawners per recruit reaches the breakpoint, and otherwise zero."""
        return jnp.where(self.alpha * spr >= self.beta, self.alpha, 0.0)

    def most(self) -> Array:
        """Return the plateau, alpha."""
        return self.alpha
