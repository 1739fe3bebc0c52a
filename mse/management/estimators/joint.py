"""One spatial assessment of all the management areas, from which each area's quota is set."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.rules.view import PerceivedStock
from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, part
from assess.dynamics.calendar import Calendar, Move
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.dividing import divisions_of
from assess.model.fishery.pattern import FishingPattern, directed_f_multiplier
from assess.model.model import Model
from assess.model.rates import SeasonsAndAreas
from mse.management.estimators.estimator import EstimatorSetup
from mse.management.gears import Counterparts

_IDLE_F = 1e-12
"""With this F, the fleets of an area that was closed still give it their own selectivity."""


@part
class AreaViews:
    """A rule sees each area as a stock of its own: the fish that are in it as the year opens, and its own fleets."""

    structure: Static[Structure]
    """That of one area, in which nothing moves."""
    groups: Floats  # [area, group, morph], 1 for the groups that are in each area
    fleets: Floats  # [area, fleet]
    totals: Floats  # [area, series], 1 for those of each area

    @classmethod
    def declare(cls, setup: EstimatorSetup, model: Model, gears: Counterparts) -> Self:
        """Lay out the areas of the estimator's `model` in the scenario's order, and refuse what needs one quota."""
        if setup.wants_unfished or setup.wants_msy:
            raise InputError("a joint assessment has no SSB0 or MSY of an area. Give `unfished`, and leave `msy` out.")
        if setup.keys.project_f == "quota":
            raise InputError('estimator.project_f: a joint assessment has no one quota. Use "last" or "recent".')
        divisions, structure = divisions_of(model.spec), model.structure
        if model.spec.biology.sex_change:
            raise InputError("estimator.model: one model of several areas takes no `biology.sex_change`. Remove it.")
        order = [divisions.areas.index(name) for name in setup.operating.populations]
        still = [
            replace(season, events=tuple(event for event in season.events if not isinstance(event, Move)))
            for season in structure.calendar.seasons
        ]
        one_area = replace(divisions, areas=(), populations=(), homes=()).partition
        in_area, of_morph = structure.partition.membership("area")[order], structure.partition.membership("morph").T
        fleets, totals = (
            np.equal.outer(np.arange(len(order)), [gears.of_gear[name].area for name in names]) * 1.0
            for names in (model.spec.fleets, [series.gear for series in model.totals])
        )
        for name in np.array(setup.operating.populations)[fleets @ structure.directed == 0]:
            raise InputError(f"estimator.model: no directed fleet is in the area {name}. Give it one.")
        return cls(
            structure=replace(structure, partition=one_area, calendar=Calendar(tuple(still))),
            groups=in_area[:, :, None] * of_morph[None],
            fleets=fleets,
            totals=totals,
        )

    def fish_in(self, area: Array, numbers: Array) -> Array:
        """Return the `numbers` [group, class] that are in an area, as [morph, class]."""
        return jnp.asarray(self.groups)[area].T @ numbers

    def stock_in(self, area: Array, whole: PerceivedStock, last_f: Array) -> PerceivedStock:
        """Return an area's part of the `whole` stock. `last_f` is each fleet's F in the last year of data."""
        pattern, is_here = whole.pattern, jnp.asarray(self.fleets)[area][:, None, None]
        shares, partition = pattern.rates.seasons_and_areas, pattern.structure.partition
        assert shares.recruit_shares is not None
        of_morphs = shares.recruit_shares @ self.groups.sum(axis=0) / partition.count("origin")
        rates = pattern.rates._replace(
            f=(pattern.fleet_f(whole.recent_multiplier) + _IDLE_F) * is_here,
            seasons_and_areas=SeasonsAndAreas(
                f_shares=shares.f_shares, recruit_shares=of_morphs, m_shares=shares.m_shares
            ),
        )
        settling = partition.spread("origin", jnp.reshape(whole.recruits, (-1, 1))) * shares.recruit_shares[:, None]
        return PerceivedStock(
            pattern=FishingPattern.of(self.structure, rates, pattern.reported),
            numbers=self.fish_in(area, whole.numbers),
            recent_multiplier=directed_f_multiplier(
                self.structure, rates._replace(f=last_f * is_here), pattern.reported
            ),
            recruits=self.fish_in(area, settling).sum() / self.structure.n_sexes,
        )
