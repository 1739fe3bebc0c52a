"""From a belief about one area to its quota."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from mse.management.procedure import ProcedureForm
from mse.management.rules import limited
from mse.management.view import Belief, View
from mse.operating.world import World, WorldForm


def view_of(
    world_form: WorldForm,
    form: ProcedureForm,
    world: World,
    data: dict[str, Any],
    belief: Belief,
    area: Any,
    previous: Any,
    t: Any,
) -> View:
    """The belief, with the reference values that the procedure assumes for the area's own population."""
    known = world.benchmarks
    own = jnp.where(data["assumes_baseline"] > 0, known.baseline[area], known.unfished[area])
    unfished = jnp.where(data["assumed_unfished"] > 0, data["assumed_unfished"], own) * data["unfished_bias"]
    view = View(
        belief.biomass(world_form.mature_biomass),
        unfished,
        previous,
        t,
        belief,
        jnp.where(data["relative"] > 0, unfished, 1.0),
        jnp.where(data["catch_in_msy"] > 0, known.msy[area], 1.0),
    )
    if form.f_unit is None:
        return view
    return replace(view, _f_unit=known.f_msy[area] if form.f_unit == "Fmsy" else belief.level_at_spr(data["spr"]))


def quota_for(form: ProcedureForm, data: dict[str, Any], view: View) -> Array:
    """The rule's quota within its limits. A rule that gives no number gives NaN."""
    quota = jnp.reshape(jnp.asarray(form.rule(view, **data["parameters"]), float), ())
    return jnp.where(jnp.isnan(quota), jnp.nan, limited(view, jnp.maximum(quota, 0.0), data["limits"]))
