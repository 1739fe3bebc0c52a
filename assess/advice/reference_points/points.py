"""The reference points of a fit."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.reference_points import equilibrium, present
from assess.advice.reference_points.equilibrium import Equilibrium, Sought, equilibrium_at
from assess.advice.reference_points.per_recruit import per_recruit_points
from assess.backend.arrays import ratio
from assess.model.by_group import total_biomass
from assess.model.fishery.pattern import FishingPattern, directed_f_multiplier
from assess.model.fishery.yields import reported_f
from assess.model.parts import Parts
from assess.model.state import Population
from assess.processes.recruitment import Mean

CURVE_POINTS = 31


class ReferencePoints(NamedTuple):
    """The points, with NaN for those that do not exist, and what is needed to say why."""

    values: dict[str, Array]
    spawning_range: Array
    """The spawning ratio with no directed fishing, and at the limit of the search."""
    surviving_recruits: Array
    """Equilibrium recruits with no directed fishing."""
    fishery_years: Array
    """1 for each year that gave the directed fleets' pattern."""
    f_multipliers: dict[str, Array]
    """The directed fleets' F multiplier behind each F."""
    per_recruit: Array
    """Rows of F, yield per recruit and the spawning ratio, from no directed fishing to well beyond the points."""
    population_ssb: Array
    """Rows of each population's SSB with no fishing, at Fmsy and at F40."""
    search_limit: float


def reference_points(parts: Parts, stock: Population) -> ReferencePoints:
    """Work out the reported reference points. F is that of all fleets, on the scale of the fit's `f` series."""
    structure = replace(parts.structure, landed_weights=parts.structure.yield_weights)
    rates, recruitment = present.present_rates(parts, stock), present.long_run_recruitment(parts, stock)
    reported, percents = parts.reporting.f_classes, parts.reporting.spr_percents
    pattern = FishingPattern.of(structure, rates, reported)
    per_recruit = per_recruit_points(pattern, np.array(percents) / 100)
    at_msy, msy, forty = equilibrium.at_msy(pattern, recruitment), 2, 3 + percents.index(40)
    f_multipliers, found = (
        jnp.concatenate([others[:msy], of_msy[None], others[msy:]])
        for others, of_msy in zip(per_recruit.points, at_msy)
    )

    def at(point: Sought) -> tuple[Array, Equilibrium]:
        """Return F, landings, SSB, and the last two for each recruit; and the whole equilibrium."""
        settled = equilibrium_at(pattern, recruitment, point.f_multiplier)
        f = reported_f(structure, rates, settled.per_recruit.f, settled.per_recruit.numbers, reported)
        amounts = jnp.stack([f, settled.landings, settled.ssb, settled.yield_per_recruit, settled.ssb_per_recruit])
        return jnp.where(point.found, amounts, jnp.nan), settled

    recent = directed_f_multiplier(structure, rates, reported)
    curve_end = jnp.maximum(3 * jnp.minimum(f_multipliers[0], f_multipliers[forty]), 1.3 * recent)
    curve = jnp.append(0.0, curve_end * np.linspace(0, 1, CURVE_POINTS)[1:])
    wanted = Sought(jnp.append(f_multipliers, curve), jnp.append(found, np.ones(CURVE_POINTS, bool)))
    (every, settled), n_points = jax.vmap(at, out_axes=(1, 0))(wanted), len(found)
    (f, landings, ssb), on_curve = every[:3, :n_points], every[jnp.array([0, 3, 4]), n_points:]
    undirected = jax.tree.map(lambda a: a[n_points], settled)
    unfished = undirected if pattern.bycatch_f is None else equilibrium.unfished_equilibrium(pattern, recruitment)
    names = ["F01", "Fmax", "Fmsy", *(f"F{percent}" for percent in percents)]
    amounts = {
        "MSY": landings[msy],
        "SSBmsy": ssb[msy],
        "SSB40": ssb[forty],
        **({"SSB35": ssb[names.index("F35")]} if 35 in percents else {}),
        "SSB0": unfished.ssb,
        "B0": unfished.recruits * total_biomass(structure, rates, unfished.per_recruit.numbers),
        "R0": unfished.recruits,
    }
    if not isinstance(stock.curve, Mean):
        active = parts.timeline.active
        past = stock.recruits @ active / active.sum()
        amounts |= {"SSB40_past": 0.4 * unfished.ssb_per_recruit * past * found[forty]}
    of_each = jnp.where(wanted.found[:, None], settled.recruits[:, None] * settled.per_recruit.ssb, jnp.nan)
    return ReferencePoints(
        values=dict(zip(names, f)) | {name: jnp.where(value > 0, value, jnp.nan) for name, value in amounts.items()},
        spawning_range=per_recruit.spawning_range,
        surviving_recruits=undirected.recruits,
        fishery_years=present.fishery_years(parts, stock),
        f_multipliers=dict(zip(names, f_multipliers)),
        per_recruit=on_curve.at[2].set(ratio(on_curve[2], unfished.ssb_per_recruit)),
        population_ssb=jnp.stack([unfished.recruits * unfished.per_recruit.ssb, of_each[msy], of_each[forty]]),
        search_limit=equilibrium.search_limit(structure),
    )
