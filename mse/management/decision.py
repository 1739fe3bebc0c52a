"""The loop's stage of deciding: the harvest control rule turns an estimate into a quota (a TAC)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from assess.advice.rules.harvest_control import HarvestControl, SharedControl
from mse.management.estimators.estimator import AdviceYear, StockEstimate
from mse.operating.world import true_reference_points


class Advice(NamedTuple):
    """A quota, and what is recorded of the `StockEstimate` behind it, for one area or by area."""

    quota: Array
    failed: Array
    """Whether the estimate failed or the rule gave no number. The last quota then stands."""
    biomass: Array
    numbers: Array
    harvest_errors: Array
    refit_cost: Array


def decide(
    control: HarvestControl | SharedControl, advice_year: AdviceYear, area: Array, estimate: StockEstimate
) -> Advice:
    """Apply the harvest control rule and its limits to the estimate of one area."""
    world, previous_quota = advice_year.truth.world, advice_year.quotas[-1, area]
    reference_points = true_reference_points(world, area)
    view = control.view(reference_points, estimate.stock, previous_quota, advice_year.t, world.form.mature_biomass)
    quota = control.quota(view)
    return Advice(
        quota=quota,
        failed=estimate.failed | jnp.isnan(quota),
        biomass=view.biomass,
        numbers=estimate.numbers,
        harvest_errors=estimate.harvest_errors,
        refit_cost=estimate.refit_cost,
    )


def standing_advice(advice_year: AdviceYear) -> Advice:
    """Return the advice of all areas in a year in which their last quotas stand."""
    areas, _, classes = advice_year.at_last_f.numbers.shape
    return Advice(
        quota=advice_year.quotas[-1],
        failed=jnp.zeros(areas, bool),
        biomass=jnp.zeros(areas),
        numbers=jnp.zeros((areas, classes)),
        harvest_errors=jnp.zeros((areas, 2)),
        refit_cost=jnp.zeros((areas, 2), int),
    )
