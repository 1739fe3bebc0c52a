"""A gamma distribution of sizes, for recruits or for the first year."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
from jax import Array

from assess.backend.arrays import over_leading
from assess.dynamics.structure import Structure
from assess.model.build.draft import Draft
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.spec.document import Section
from assess.processes.default import LATE, Default
from assess.processes.growth import gamma_sizes


class GammaSizeKeys(Section):
    """These keys give the mean and SD of a gamma distribution of sizes."""

    mean: Parameter | None = None
    sd: Parameter | None = None


class GammaSizes(NamedTuple):
    """These are the parameters of a gamma distribution of sizes."""

    mean: Slot
    sd: Slot

    @classmethod
    def declare(
        cls,
        draft: Draft,
        name: str,
        keys: GammaSizeKeys | None,
        centre: float,
        spread: float,
        steady: str = "",
        scale: Parameter | None = None,
    ) -> Self:
        """Declare the mean and the SD, which start at the fractions `centre` and `spread` of the range of sizes.

        Any `scale` is declared in place of the SD.
        """
        edges, keys, scalar = np.asarray(draft.axes.edges), keys or GammaSizeKeys(), draft.registry.scalar
        span = edges[-1] - edges[0]
        lowest = max(edges[0] - span, edges[1] / 10)
        mean = Default(edges[0] + centre * span, lowest, edges[-1] + span, stage=LATE, steady=steady)
        sd = Default(spread * span, np.diff(edges).max() / 4, 2 * span, stage=LATE, steady=steady)
        of_mean = slot(scalar(f"{name}.mean", keys.mean, mean))
        if scale is None:
            return cls(of_mean, slot(scalar(f"{name}.sd", keys.sd, sd)))
        as_scale = Default(sd.start**2 / mean.start, sd.lower**2 / mean.upper, sd.upper**2 / mean.start, stage=LATE)
        return cls(of_mean, slot(scalar(f"{name}.scale", scale, as_scale)))

    def shares(self, structure: Structure, values: Values) -> Array:
        """Return the share of the fish in each size class, as [year, class]."""
        return over_leading(partial(gamma_sizes, edges=np.array(structure.edges)), *map(values.by_year, self))
