"""The shape of each rule: the quota that it would give at each level of biomass."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.model import year
from assess.programs import compiled
from mse.execution.programs import worlds_of
from mse.management.advice import quota_for, view_of
from mse.management.procedure import ProcedureForm
from mse.management.view import Belief
from mse.operating.world import World, WorldForm, conditions_in
from mse.plan import Plan

LEVELS = np.linspace(0, 1.2, 121)
MOST_SHAPES = 200


@compiled(3)
def _shape(world_form: WorldForm, form: ProcedureForm, on_baseline: bool, world: World, data: dict[str, Any]) -> Array:
    now = conditions_in(world, world.start, 0)
    start, known = world.start.level[0], world.benchmarks
    belief = Belief(world_form.stock, now, year.per_recruit_at(world_form.stock, now, start).numbers, start)
    scale = (known.baseline if on_baseline else known.unfished)[0] / belief.biomass(world_form.mature_biomass)

    def quota(level: Array) -> Array:
        own = replace(belief, numbers=belief.numbers * scale * level)
        return quota_for(form, data, view_of(world_form, form, world, data, own, 0, jnp.zeros(()), jnp.array(0)))

    return jax.vmap(quota)(jnp.asarray(LEVELS))


def rule_shapes(plan: Plan, seed: int) -> np.ndarray:
    """[procedure, level]: quotas in the first replicate of the first scenario, with no previous quota.

    The stock has the equilibrium structure of its starting F. In a large grid, most rows are NaN.
    """
    name, scenario = next(iter(plan.scenarios.items()))
    world = jax.tree.map(lambda a: a[0], worlds_of(scenario.form, scenario.data, seed, 0, 1))
    shapes = np.full((len(plan.procedures), len(LEVELS)), np.nan)
    for p in range(0, len(shapes), -(-len(shapes) // MOST_SHAPES)):
        form, data = plan.managed[name, plan.procedures[p]]
        plain = replace(form, estimator="noisy", lag=1, error_on_f=False, most_fish=(), refit=None)
        rule = {key: value for key, value in data.items() if key not in ("refit", "sampling")}
        shapes[p] = _shape(scenario.form, plain, scenario.spec.unfished.basis == "baseline", world, rule)
    return shapes
