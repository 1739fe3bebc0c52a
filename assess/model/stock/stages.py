"""Stages of a model by size: maturity or shell condition, between which animals pass as they moult."""

from typing import Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.structure import STOCK_WEIGHT, Staging, Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.parameters.keys import Parameter
from assess.model.parameters.values import BySex, Values
from assess.model.rates import Rates
from assess.model.spec.document import Section, Source
from assess.processes.default import LATE, Default
from assess.processes.selectivity import logistic

NAMES = {"maturity": ("immature", "mature"), "shell": ("new", "old")}


class StageKeys(Section):
    """These keys divide the animals `by` maturity or by shell condition. Recruits are immature, or have new shells.

    An immature animal that moults matures with a chance that goes by its new size: the table `maturing`, or a logistic.
    """

    by: Literal["maturity", "shell"]
    terminal_moult: bool | None = None
    maturing: Source = None
    midpoint: Parameter | None = None
    spread: Parameter | None = None
    immature_weight: Source = None

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare word as what the stages are `by`."""
        return {"by": value} if isinstance(value, str) else value

    @property
    def staging(self) -> Staging:
        """Return how animals pass between the stages."""
        return "terminal moult" if self.by == "maturity" and self.terminal_moult is not False else self.by


@part
class Stages:
    """This part gives each stage its own biology, and the immature their chance of maturing."""

    maturing: Yearly[Floats | None]  # [year, sex, class]
    curve: Static[tuple[BySex, BySex] | None]
    immature_weight: Yearly[Floats | None]

    @classmethod
    def declare(cls, draft: Draft, keys: StageKeys | None) -> Self | None:
        """Declare any logistic of maturing, or return None if the model has no stages."""
        if keys is None:
            return None
        for key in (key for key, value in keys if value is not None and key != "by" and keys.by == "shell"):
            raise InputError(f'stages.{key}: it is for by = "maturity". Remove it.')
        if keys.maturing is not None and (keys.midpoint or keys.spread):
            raise InputError("stages.maturing: it stands in place of `midpoint` and `spread`. Keep one.")
        table, weight = (None if given is None else given["values"] for given in (keys.maturing, keys.immature_weight))
        is_logistic = keys.by == "maturity" and table is None
        return cls(table, _declare_logistic(draft, keys) if is_logistic else None, weight)

    def apply(self, structure: Structure, values: Values, rates: Rates) -> Rates:
        """Return `rates` by morph in which only the mature spawn, with the shares that mature."""
        if structure.staging == "shell":
            return rates
        morphs, weights = structure.partition.morphs, rates.weights
        is_mature = np.array(morphs.labels("stage"))[None, :, None] == 1
        if self.immature_weight is not None:
            is_replaced = (np.arange(weights.shape[1]) == STOCK_WEIGHT)[None, :, None, None] & ~is_mature[None]
            weights = jnp.where(is_replaced, morphs.spread("sex", jnp.asarray(self.immature_weight))[:, None], weights)
        return rates._replace(
            maturity=rates.maturity * is_mature,
            weights=weights,
            seasons_and_areas=rates.seasons_and_areas._replace(maturing=self._maturing(structure, values)),
        )

    def _maturing(self, structure: Structure, values: Values) -> Array:
        """Return the chance of maturing at a moult, as [year, sex, class after it]."""
        if self.curve is None:
            return jnp.asarray(self.maturing)
        midpoint, spread = (parameter.by_year(values)[..., None] for parameter in self.curve)
        return logistic(jnp.array(structure.points)[None, None], midpoint, spread)


def _declare_logistic(draft: Draft, keys: StageKeys) -> tuple[BySex, BySex]:
    """Declare the size at which half of those that moult mature, and the spread."""
    edges, declare = np.asarray(draft.axes.edges), draft.registry.with_male_ratio
    span = edges[-1] - edges[0]
    midpoint = Default(edges.mean(), edges[0], edges[-1] + span, log=False, stage=LATE, unit=span / 6)
    spread = Default(span / 10, np.diff(edges).min() / 20, 2 * span, stage=LATE)
    return (
        BySex.of(*declare("stages.midpoint", keys.midpoint, midpoint)),
        BySex.of(*declare("stages.spread", keys.spread, spread)),
    )
