"""Projecting an assessment from its last year of data, through the interim years, to the year of the quota."""

from typing import Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.reference_points.present import present_rates
from assess.advice.rules.view import PerceivedStock
from assess.backend.arrays import in_year
from assess.backend.pytrees import Static, part
from assess.dynamics.advance import Recruitment, advance
from assess.dynamics.catch_equation import mortality_under
from assess.dynamics.fishing import GivenF
from assess.errors import InputError
from assess.model.by_group import biology_of, transitions_of
from assess.model.fishery.pattern import FishingPattern, directed_f_multiplier
from assess.model.parts import Parts
from assess.model.population import state_before
from assess.model.state import Population
from mse.management.estimators.estimator import EstimatorKeys

HIGHEST_INTERIM_F = 3.0
"""The fully selected F at which a projection gives up taking the whole quota."""


@part
class InterimProjection:
    """What an assessor assumes of the years without data. They have the biology of the last year that has some."""

    recent_years: int
    """How many of the last years give the recent F and the recent recruitment."""
    recruits_by_curve: Static[bool]
    f: Static[Literal["last", "recent", "quota"]]
    last_year_has_catch: Static[bool]
    quota_has_discards: Static[bool]

    @classmethod
    def declare(cls, keys: EstimatorKeys, lag: int, quota_has_discards: bool) -> Self:
        """Take the assumptions from an estimator's keys, and refuse a quota that no year would be fished for."""
        if keys.project_f == "quota" and lag == 1 and keys.interim_surveys is None:
            raise InputError("estimator.project_f: no year lacks its catch. Raise `lag`, or set `interim_surveys`.")
        return cls(
            recent_years=keys.recent_years,
            recruits_by_curve=keys.project_recruitment == "curve",
            f=keys.project_f,
            last_year_has_catch=keys.interim_surveys is None,
            quota_has_discards=quota_has_discards,
        )

    def to_quota_year(self, parts: Parts, stock: Population, quotas: Array) -> PerceivedStock:
        """Advance a fitted `stock` through its last year and the interim ones, whose `quotas` are given in order."""
        structure, last, reported = parts.structure, parts.timeline.last, parts.reporting.f_classes
        years_ago = last - np.arange(structure.n_years)
        recent = (years_ago >= 0) * (years_ago < self.recent_years) / jnp.minimum(self.recent_years, last + 1)
        rates, flows = in_year((stock.rates, stock.flows), last)
        transitions, biology = transitions_of(structure, rates), biology_of(structure, rates)
        pattern = FishingPattern.of(structure, present_rates(parts, stock), reported)
        last_multiplier = directed_f_multiplier(structure, rates, reported)
        recent_f = tuple(jnp.tensordot(recent, f, 1) for f in stock.flows.mortality.f)
        recruitment: Recruitment = (
            stock.curve.recruits if self.recruits_by_curve else jnp.dot(recent, stock.flows.recruits)
        )

        state = state_before(structure, stock, last)
        for years_on, quota in enumerate(quotas):
            is_last_fitted = years_on == 0
            if self.f == "quota" and not (is_last_fitted and self.last_year_has_catch):
                perceived = PerceivedStock(pattern, flows.numbers, last_multiplier, flows.recruits)
                perceived = perceived.in_total_catch() if self.quota_has_discards else perceived
                f = pattern.f_by_season(perceived.multiplier_for_catch(quota, HIGHEST_INTERIM_F))
            else:
                f = flows.mortality.f if is_last_fitted and self.f != "recent" else recent_f
            fishing = GivenF(mortality_under(structure.calendar, biology, rates.f, f))
            state = advance(structure, state, transitions, fishing, flows.recruits)[0]
            # Next year's F is not yet known, so this year's stands for it while that year's recruits are found.
            flows = advance(structure, state, transitions, fishing, recruitment)[1]
        return PerceivedStock(pattern, flows.numbers, last_multiplier, flows.recruits)
