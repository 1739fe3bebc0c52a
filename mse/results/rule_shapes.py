"""The shape of each rule: the quota that it would give at each level of biomass."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.rules.harvest_control import HarvestControl
from assess.advice.rules.view import PerceivedStock
from assess.backend.programs import compiled
from assess.model import year
from mse.execution.programs import worlds_of
from mse.operating.world import World, conditions_in, true_reference_points
from mse.study.plan import Plan

LEVELS = np.linspace(0, 1.2, 121)
MOST_SHAPES = 200


@compiled(1, brief=True)
def _shape(on_baseline: bool, world: World, control: HarvestControl) -> Array:
    now = conditions_in(world, world.start, 0)
    start, known = world.start.level[0], world.benchmarks
    perceived = PerceivedStock(world.form.stock, now, year.per_recruit_at(world.form.stock, now, start).numbers, start)
    scale = (known.baseline if on_baseline else known.unfished)[0] / perceived.biomass(world.form.mature_biomass)

    def quota(level: Array) -> Array:
        own = replace(perceived, numbers=perceived.numbers * scale * level)
        return control.quota(
            control.view(true_reference_points(world, 0), own, jnp.zeros(()), jnp.array(0), world.form.mature_biomass)
        )

    return jax.vmap(quota)(jnp.asarray(LEVELS))


def rule_shapes(plan: Plan, seed: int, small_run: bool) -> np.ndarray:
    """[procedure, level]: quotas in the first replicate of the first scenario, with no previous quota.

    The stock has the equilibrium structure of its starting F. In a large grid, most rows are NaN.
    """
    name, scenario = next(iter(plan.scenarios.items()))
    world = jax.tree.map(lambda a: a[0], worlds_of(scenario.truth, seed, 0, 1, small_run))
    shapes = np.full((len(plan.procedures), len(LEVELS)), np.nan)
    for p in range(0, len(shapes), -(-len(shapes) // MOST_SHAPES)):
        control = plan.managed[name, plan.procedures[p]].control
        shapes[p] = _shape(scenario.spec.unfished.basis == "baseline", world, control)
    return shapes
