"""Natural mortality, weight, maturity and spawning."""

from typing import Literal, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.parameters.keys import Parameter, WalkKeys
from assess.model.parameters.values import BySex, Values
from assess.model.spec.document import Section, Source
from assess.processes.default import LATE, Default


class BiologyKeys(Section):
    """These keys give natural mortality, weight, maturity, fecundity and the timing of spawning."""

    natural_mortality: Source = None
    mortality_scale: Parameter | None = None
    mortality_walk: WalkKeys | None = None
    weight: Source = None
    maturity: Source = None
    fecundity: Source = None
    yield_weight: Source = None
    spawning_time: Source = 0.0
    spawning_time_f: Source = None
    spawners: Literal["female", "male", "both"] = "female"

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a parameter given as `natural_mortality` as the `mortality_scale` of a table of ones."""
        if not isinstance(value, dict) or "mortality_scale" in value:
            return value
        m = value.get("natural_mortality")
        return (
            value | {"natural_mortality": 1.0, "mortality_scale": m}
            if isinstance(m, dict) and "file" not in m
            else value
        )


@part
class NaturalMortality:
    """Natural mortality is a given table times a scale that may be estimated: M = table * scale."""

    table: Yearly[Floats]  # [year, sex, class]
    scale: Static[BySex]

    @classmethod
    def declare(cls, draft: Draft, keys: BiologyKeys) -> Self:
        """Declare any scale of M, with its ratio of males to females and its random walk."""
        registry, table = draft.registry, keys.natural_mortality["values"]
        if np.any(table[..., -1] <= 0):
            raise InputError("biology.natural_mortality: it is zero in the last class. Give a positive value.")
        numbers, male_ratio = np.array([registry.constant(1.0)]), None
        if keys.mortality_scale:
            default = Default(0.2, 0.005, 5.0, stage=LATE, role="m")
            numbers, male_ratio = registry.with_male_ratio("natural_mortality", keys.mortality_scale, default)
        if keys.mortality_walk:
            target = registry.target("natural_mortality")._replace(reach=5.0, label="changes in M")
            numbers = registry.vary(numbers, [keys.mortality_walk.variation], target)
        return cls(table, BySex.of(numbers, male_ratio))

    def rate(self, structure: Structure, values: Values) -> Array:
        """Return M as [year, sex, class]."""
        m = self.table * self.scale.by_year(values)[:, :, None]
        return jnp.broadcast_to(m, (len(m), structure.n_sexes, len(structure.points)))


@part
class Spawning:
    """This part says what each fish adds to SSB, and the shares of F and M before it spawns.

    Each array is [year, sex, class].
    """

    maturity: Yearly[Array]
    fecundity: Yearly[Array]
    f_before: Yearly[Array]
    m_before: Yearly[Array]

    @classmethod
    def declare(cls, draft: Draft, keys: BiologyKeys, eggs_by_length: bool) -> Self:
        """Gather maturity, fecundity and the time of spawning.

        Fecundity is weight by default, and what goes by length is 1 here.
        """
        axes, ones = draft.axes, cast(Array, np.ones((1, 1, draft.axes.n_classes)))
        table = None if eggs_by_length else keys.fecundity or keys.weight
        fecundity, maturity = (ones if source is None else source["values"] for source in (table, keys.maturity))
        if axes.n_sexes == 2 and keys.spawners != "both":
            fecundity = fecundity * (np.array(axes.sexes) == keys.spawners)[None, :, None]
        if not np.any(fecundity * maturity > 0):
            raise InputError("biology: no class is mature and has weight, so there are no spawners. Check both tables.")
        f_time = keys.spawning_time_f or keys.spawning_time
        return cls(
            maturity=maturity, fecundity=fecundity, f_before=f_time["values"], m_before=keys.spawning_time["values"]
        )
