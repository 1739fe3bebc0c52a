"""Penalties on any vector of parameters: on its squares, on its mean, or on its first differences."""

import re
from typing import Annotated, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat

from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import Static, part
from assess.errors import InputError, suggest
from assess.likelihoods import normal
from assess.likelihoods.normal import Terms
from assess.model.parameters.declaring import Declarations
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.spec.document import Listed, Section
from assess.model.state import Scored, State
from assess.processes.default import LATE, Default

_STEADY = "a penalty has no year"
_SD = Default(1.0, 0.001, 100.0, stage=LATE, fixed=True, steady=_STEADY)
_PERSISTENCE = Default(1.0, -1.0, 1.0, log=False, stage=LATE, fixed=True, unit=0.3, steady=_STEADY)


class PenaltyKeys(Section):
    """These keys give a normal penalty on the parameters that it is `of`, in whose names a `*` stands for any text."""

    of: Annotated[list[str], Listed, Field(min_length=1)]
    name: str | None = None
    form: Literal["squares", "mean", "differences"] = "squares"
    log: bool = False
    about: float | Literal["mean"] = 0.0
    sd: Parameter | None = None
    persistence: Parameter | None = None
    first: float | None = None
    emphasis: NonNegativeFloat = 1.0


@part
class Penalty(Scored):
    """Each residual r adds emphasis (log sd + r^2 / (2 sd^2)) to the objective.

    The residuals are x - about for squares, mean(x) - about, or x[i] - persistence x[i - 1] - about for differences.
    A parameter of a year that is out of use, as in a peel, does not count.
    """

    label: Static[str]
    form: Static[str]
    parameters: Static[Slot]
    years: Static[tuple[int, ...]]
    """The position of each parameter's year, or -1 if it has none."""
    log: Static[bool]
    about: Floats | float | None
    """None stands for the parameters' own mean."""
    first: Floats | float | None
    """What the first parameter of some differences is penalised about, if it is."""
    sd: Static[Slot]
    persistence: Static[Slot]
    emphasis: Floats | float

    @classmethod
    def declare(cls, registry: Declarations, keys: PenaltyKeys, number: int, with_catch: np.ndarray) -> Self:
        """Find the parameters, which must all have been declared. `with_catch` marks the years that count."""
        where = f"penalties.{number}"
        if keys.form != "differences" and (keys.persistence or keys.first is not None):
            raise InputError(f'{where}: `persistence` and `first` go with form = "differences". Remove them.')
        if keys.about == "mean" and keys.form != "squares":
            raise InputError(f'{where}.about: "mean" goes with form = "squares". Give a number.')
        years = {n: y for yearly in registry.by_year for row in yearly.numbers.tolist() for y, n in enumerate(row)}
        numbers = [
            n for name in keys.of for n in _named(registry, name, where) if n not in years or with_catch[years[n]]
        ]
        if len(numbers) < 1 + (keys.form == "differences"):
            raise InputError(f"{where}.of: too few of these parameters are in use. Name more, or remove the penalty.")
        for entry in (e for e in map(registry.entry, numbers) if keys.log and (e.start if e.fixed else e.lower) <= 0):
            raise InputError(f"{where}.log: {entry.name} may be zero or negative. Give it a positive lower bound.")
        return cls(
            label=keys.name or f"penalty on {keys.of[0]}",
            form=keys.form,
            parameters=slot(numbers),
            years=tuple(years.get(n, -1) for n in numbers),
            log=keys.log,
            about=None if keys.about == "mean" else keys.about,
            first=keys.first,
            sd=slot(registry.scalar(f"{where}.sd", keys.sd, _SD)),
            persistence=slot(registry.scalar(f"{where}.persistence", keys.persistence, _PERSISTENCE)),
            emphasis=keys.emphasis,
        )

    def _residuals(self, state: State) -> tuple[Array, Array]:
        """Return the residuals, and 1 for those that count."""
        values = state.values
        x = jnp.log(values[self.parameters]) if self.log else values[self.parameters]
        counted = jnp.append(values.active, 1.0)[np.array(self.years)]
        mean = ratio(x @ counted, counted.sum())
        about = mean if self.about is None else self.about
        if self.form == "squares":
            return x - about, counted
        if self.form == "mean":
            return (mean - about)[None], counted.max(keepdims=True)
        steps, pairs = x[1:] - values[self.persistence] * x[:-1] - about, counted[1:] * counted[:-1]
        if self.first is None:
            return steps, pairs
        return jnp.append(x[0] - self.first, steps), jnp.append(counted[0], pairs)

    def terms(self, state: State) -> Terms:
        """Return the penalty, summed over its residuals."""
        (residuals, counted), sd = self._residuals(state), state.values[self.sd]
        term = normal.score(residuals, sd, counted * self.emphasis)
        if state.values.layout.is_free(self.sd).any():
            term = normal.with_spread(term, sd, counted * self.emphasis)
        return {self.label: term._replace(value=term.value.sum())}


def _named(registry: Declarations, name: str, where: str) -> list[int]:
    """Return the numbers of the parameter or the vector with this name, without those that no data reach."""
    pattern = re.compile(re.escape(name).replace(r"\*", ".*") + r"(\[[^]]*\])?")
    numbers = [number for number, entry in enumerate(registry.entries) if entry.name and pattern.fullmatch(entry.name)]
    if not numbers:
        known = {entry.name.partition("[")[0] for entry in registry.entries if entry.name}
        raise InputError(f"{where}.of: no parameter is called '{name}'. {suggest(name, known)}")
    return [number for number in numbers if not registry.entry(number).idle]
