"""The shape of each rule: the quota that it would give at each level of biomass."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.rules.harvest_control import HarvestControl, Knowledge, RuleMemory
from assess.advice.rules.view import PerceivedStock
from assess.backend.programs import compiled
from mse.execution.programs import worlds_of
from mse.operating.world import TrueYear, World, true_reference_points
from mse.study.plan import Plan

LEVELS = np.linspace(0, 1.2, 121)
MOST_SHAPES = 200


@compiled(1, brief=True)
def _shape(on_baseline: bool, world: World, control: HarvestControl, memory: RuleMemory) -> Array:
    """Return the quota that a rule gives at each of the `LEVELS` of biomass, relative to the unfished one."""
    pattern, f_multiplier, mature = (
        TrueYear.of(world, world.start, 0).pattern,
        world.start.f_multiplier[0],
        world.form.mature_biomass,
    )
    per_recruit = PerceivedStock(pattern, pattern.per_recruit(f_multiplier).numbers, f_multiplier, recruits=1.0)
    unfished = (world.benchmarks.baseline if on_baseline else world.benchmarks.unfished)[0]

    def quota(depletion: Array) -> Array:
        perceived = per_recruit.times(depletion * unfished / per_recruit.biomass(mature))
        known = Knowledge(perceived, true_reference_points(world, 0), jnp.zeros(()), jnp.array(0), memory=memory)
        return control.decide(control.view(known, mature))[0]

    return jax.vmap(quota)(jnp.asarray(LEVELS))


def rule_shapes(plan: Plan, seed: int, small_run: bool) -> np.ndarray:
    """Return each rule's quotas [procedure, level] in the first scenario's first replicate, with no previous quota.

    The stock has the equilibrium structure of its starting F. A procedure that reads data has NaN, as do
    most of a large grid.
    """
    name, scenario = next(iter(plan.scenarios.items()))
    world = jax.tree.map(lambda a: a[0], worlds_of(scenario.truth, seed, 0, 1, small_run))
    shapes = np.full((len(plan.procedures), len(LEVELS)), np.nan)
    for p in range(0, len(shapes), -(-len(shapes) // MOST_SHAPES)):
        procedure, needs, _ = plan.declared[name, plan.procedures[p]]
        if not needs.series:
            on_baseline = scenario.spec.unfished.basis == "baseline"
            shapes[p] = _shape(on_baseline, world, procedure.control, procedure.decider.first_memory)
    return shapes
