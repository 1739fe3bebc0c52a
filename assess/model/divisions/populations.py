"""Populations that mix while they are fished, and return home to spawn. Each has a stock-recruit curve of its own."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, part
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.divisions.dispersal import LOG_ODDS
from assess.model.divisions.keys import AreaKeys, PopulationKeys
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.stock.recruitment import RecruitmentKeys, StockRecruit
from assess.model.stock.year_classes import YearClasses


class Recruiting(NamedTuple):
    """This is one population's stock-recruit curve, and its year classes about that curve."""

    stock_recruit: StockRecruit
    year_classes: YearClasses


def declare_recruiting(
    draft: Draft, keys: RecruitmentKeys, populations: Mapping[str, PopulationKeys], anchor: Literal["first", "last"]
) -> list[Recruiting]:
    """Declare each population's recruitment. It has the stock's `keys`, apart from those that it gives itself."""
    if not populations:
        return [Recruiting(StockRecruit.declare(draft, keys, anchor), YearClasses.declare(draft, keys))]
    declared = []
    for origin, (name, population) in enumerate(populations.items()):
        own, prefix = _own_keys(keys, population), f"populations.{name}"
        declared.append(
            Recruiting(
                StockRecruit.declare(draft, own, anchor, prefix), YearClasses.declare(draft, own, prefix, origin)
            )
        )
        if np.any(declared[-1].year_classes.known != declared[0].year_classes.known):
            raise InputError(f"{prefix}.deviations: fix them at zero in the same years in every population.")
    return declared


def _own_keys(keys: RecruitmentKeys, population: PopulationKeys) -> RecruitmentKeys:
    """Return a population's keys of recruitment. If it gives its own scale, it takes none from the stock."""
    given = {key: value for key, value in population if value and key in RecruitmentKeys.model_fields}
    if given.keys() & {"r0", "ssb0"}:
        keys = keys.replace(r0=None, ssb0=None)
    return keys.replace(**given)


@part
class Mixing:
    """As each year opens, a population spreads over the areas in proportion to exp(log odds), with home at 1.

    Where a fish goes does not depend on where it spent last year, since it has been home to spawn.
    """

    log_odds: Static[Slot]  # [visit]
    visits: Floats  # [visit, population, area], 1 for the population and the area of each
    homes: Floats  # [population, area], 1 for each one's home
    mobile: Floats  # [class], 1 for those that are old enough to leave home; or one for all

    @classmethod
    def declare(cls, draft: Draft, populations: Mapping[str, PopulationKeys], areas: AreaKeys | None) -> Self | None:
        """Declare each population's odds of being in each other area, or return None if there is nowhere to go."""
        divisions = draft.divisions
        if areas is None or not divisions.mixes:
            return None
        numbers, visits = [], []
        for origin, (name, keys) in enumerate(populations.items()):
            home = divisions.areas[divisions.homes[origin]]
            others = dict.fromkeys(area for area in divisions.areas if area != home)
            for area, given in (others if keys.log_odds is None else keys.log_odds).items():
                if area == home:
                    raise InputError(f"populations.{name}.log_odds.{area}: the odds at home are 1. Remove it.")
                place = divisions.area(area, f"populations.{name}.log_odds")
                numbers.append(draft.registry.scalar(f"populations.{name}.log_odds.{area}", given, LOG_ODDS))
                visits.append(np.outer(np.eye(len(populations))[origin], np.eye(len(divisions.areas))[place]))
        homes, youngest = np.eye(len(divisions.areas))[list(divisions.homes)], areas.first_moving_age
        if youngest and draft.axes.ages is None:
            raise InputError("areas.first_moving_age: a model by size has no ages. Remove it.")
        return cls(
            log_odds=slot(numbers or [draft.registry.constant(0.0)]),
            visits=np.array(visits or [0 * homes]),
            homes=homes,
            mobile=(draft.axes.labels() >= youngest) * 1.0 if youngest else np.ones(1),
        )

    def shares(self, values: Values) -> Array:
        """Return the share of each population that spends the year in each area, as [year, population, area, class]."""
        odds = jnp.einsum("yv,vpa->ypa", jnp.exp(values.by_year(self.log_odds)), self.visits) + self.homes[None]
        mobile, at_home = self.mobile[None, None, None], self.homes[None, :, :, None]
        return (odds / odds.sum(axis=-1, keepdims=True))[..., None] * mobile + at_home * (1 - mobile)

    def matrix(self, values: Values, morphs: int) -> Array:
        """Return the shares as a movement between groups, [year, from group, to group, class]."""
        shares, (populations, areas) = self.shares(values), self.homes.shape
        moves = jnp.einsum("ypbc,a,mn,pq->ypamqbnc", shares, np.ones(areas), np.eye(morphs), np.eye(populations))
        groups = populations * areas * morphs
        return moves.reshape(len(shares), groups, groups, -1)
