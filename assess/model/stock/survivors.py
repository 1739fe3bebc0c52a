"""Process error in survival, which makes each year's numbers states of their own."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import TINY
from assess.backend.pytrees import Static, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.likelihoods import normal
from assess.likelihoods.normal import Terms
from assess.model.build.draft import Draft
from assess.model.parameters.by_class import SMALLEST_SD, ByClass, declare_by_class
from assess.model.parameters.registry import ByYear
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.spec.document import Section
from assess.model.state import Population, Scored, State
from assess.processes.default import LATE, Default

LABEL = "survival errors"


class SurvivalKeys(Section):
    """These keys give the SD of the process error in survival, by class."""

    sd: ByClass | None = None


def state_default(guess: np.ndarray) -> Default:
    """Return the start and bounds for numbers of fish that are random effects."""
    return Default(guess, guess / 1e15, guess * 1e15, deviation=True, random=True, role="numbers", abundance_exponent=1)


@part
class Survivors(Scored):
    """Log numbers are the log of the last year's survivors plus a normal error. The first year's have no density."""

    numbers: Static[Slot]  # [year, sex, class], without the class that holds only recruits
    sd: Static[Slot]  # [class]

    @classmethod
    def declare(cls, draft: Draft, keys: SurvivalKeys) -> Self:
        """Declare the numbers of each year, sex and class as random effects, and the SD of their errors."""
        axes, registry, first = draft.axes, draft.registry, int(draft.axes.ages is not None)
        labels = axes.labels()[first:].tolist()
        rows = [f"{sex},{label:g}".removeprefix("both,") for sex in axes.sexes for label in labels]
        guess = np.tile(draft.guesses.recruits * draft.guesses.per_recruit[first:], len(axes.years) * axes.n_sexes)
        names = [f"{year},{row}" for year in axes.years for row in rows]
        numbers = registry.declare("survivors", None, state_default(guess / axes.n_sexes), names)
        sd = declare_by_class(registry, "survival.sd", keys.sd, Default(0.3, SMALLEST_SD, 10.0, stage=LATE), labels)
        for number in sd:
            if registry.entry(number).start < SMALLEST_SD:
                raise InputError(f"survival.sd: give at least {SMALLEST_SD:g}, or remove the section.")
            registry.may_shrink(number, numbers)
        registry.by_year.append(ByYear(numbers.reshape(len(axes.years), -1).T, "latest"))
        registry.process_rows[LABEL] = rows
        return cls(slot(numbers.reshape(len(axes.years), axes.n_sexes, -1)), slot(sd))

    def by_year(self, structure: Structure, values: Values) -> Array:
        """Return the fish that are carried over into each year, as [year, sex, class]."""
        if not structure.partition.is_only_by("sex"):
            raise InputError("survival: its errors go by sex and class, so the stock can have no other groups.")
        return jnp.pad(values[self.numbers], ((0, 0), (0, 0), (0 if structure.by_size else 1, 0)))

    def expected(self, stock: Population) -> Array:
        """Return the survivors that each year but the first would have without its errors, shaped as `numbers`."""
        return stock.flows.survivors[:-1, :, -self.numbers.shape[-1] :] + TINY

    def spread(self, values: Values) -> Array:
        """Return the SD of the survival errors as [year, 1, class], without the first year."""
        sd = values.by_year(self.sd)[:, None]
        return sd[1:] if len(sd) > 1 else sd

    def terms(self, state: State) -> Terms:
        """Return the negative log-density of the survival errors."""
        values, sd, weight = state.values, self.spread(state.values), state.values.active[1:, None, None]
        errors = values.log(self.numbers)[1:] - jnp.log(self.expected(state.stock))
        return {LABEL: normal.with_spread(normal.score(errors, sd, weight), jnp.broadcast_to(sd, errors.shape), weight)}
