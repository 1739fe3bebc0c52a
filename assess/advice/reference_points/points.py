"""The reference points of a fit."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.reference_points import equilibrium, present
from assess.advice.reference_points.equilibrium import SEARCH_LIMIT, LongRunRecruitment, Sought, equilibrium_at
from assess.backend.arrays import bisect, ratio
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


def _yield_points(pattern: FishingPattern, recruitment: LongRunRecruitment) -> list[Sought]:
    """Find F0.1, Fmax and Fmsy."""
    limit = pattern.highest_multiplier(SEARCH_LIMIT)

    def slope(f_multiplier: Array) -> Array:
        return jax.jvp(lambda f: equilibrium_at(pattern, recruitment, f).yield_per_recruit, (f_multiplier,), (1.0,))[1]

    def best(with_curve: Array) -> Sought:
        def landed(f_multiplier: Array) -> Array:
            stock = equilibrium_at(pattern, recruitment, f_multiplier)
            return jnp.where(with_curve, stock.landings, stock.yield_per_recruit)

        return equilibrium.peak(landed, limit)

    at_origin, (peaks, found) = slope(jnp.zeros(())), jax.vmap(best)(jnp.array([False, True]))
    f01 = bisect(lambda f: slope(f) > 0.1 * at_origin, peaks[0])
    return [Sought(f01, (at_origin > 0) & (f01 < limit * (1 - 1e-9))), *(Sought(peaks[i], found[i]) for i in range(2))]


def reference_points(parts: Parts, stock: Population) -> ReferencePoints:
    """Work out the reported reference points. F is that of all fleets, on the scale of the fit's `f` series."""
    structure = replace(parts.structure, landed_weights=parts.structure.yield_weights)
    rates, recruitment = present.present_rates(parts, stock), present.long_run_recruitment(parts, stock)
    reported, percents = parts.reporting.f_classes, parts.reporting.spr_percents
    pattern = FishingPattern.of(structure, rates, reported)
    at_spr = jax.vmap(lambda spr: equilibrium.at_spawning_ratio(pattern, spr))(np.array(percents) / 100)
    points = _yield_points(pattern, recruitment)
    points += [Sought(at_spr.f_multiplier[i], at_spr.found[i]) for i in range(len(percents))]
    msy, forty = 2, 3 + percents.index(40)

    def at(point: Sought) -> Array:
        """Return F, landings, SSB, and the last two for each recruit."""
        settled = equilibrium_at(pattern, recruitment, point.f_multiplier)
        f = reported_f(structure, rates, settled.per_recruit.f, settled.per_recruit.numbers, reported)
        amounts = jnp.stack([f, settled.landings, settled.ssb, settled.yield_per_recruit, settled.ssb_per_recruit])
        return jnp.where(point.found, amounts, jnp.nan)

    f_multipliers, found = jax.tree.map(lambda *each: jnp.stack(each), *points)
    recent = directed_f_multiplier(structure, rates, reported)
    curve_end = jnp.maximum(3 * jnp.minimum(f_multipliers[0], f_multipliers[forty]), 1.3 * recent)
    curve = curve_end * np.linspace(0, 1, CURVE_POINTS)
    every = jax.vmap(at)(Sought(jnp.append(f_multipliers, curve), jnp.append(found, np.ones(CURVE_POINTS, bool)))).T
    (f, landings, ssb), on_curve = every[:3, : len(points)], every[jnp.array([0, 3, 4]), len(points) :]
    unfished = equilibrium.unfished_equilibrium(pattern, recruitment)
    names = ["F01", "Fmax", "Fmsy", *(f"F{percent}" for percent in percents)]
    amounts = {
        "MSY": landings[msy],
        "SSBmsy": ssb[msy],
        "SSB40": ssb[forty],
        "SSB0": unfished.ssb,
        "B0": unfished.recruits * total_biomass(structure, rates, unfished.per_recruit.numbers),
        "R0": unfished.recruits,
    }
    if not isinstance(stock.curve, Mean):
        active = parts.timeline.active
        past = stock.recruits @ active / active.sum()
        amounts |= {"SSB40_past": 0.4 * unfished.ssb_per_recruit * past * points[forty].found}
    return ReferencePoints(
        values=dict(zip(names, f)) | {name: jnp.where(value > 0, value, jnp.nan) for name, value in amounts.items()},
        spawning_range=equilibrium.spawning_range(pattern),
        surviving_recruits=equilibrium_at(pattern, recruitment, 0.0).recruits,
        fishery_years=present.fishery_years(parts, stock),
        f_multipliers=dict(zip(names, f_multipliers)),
        per_recruit=on_curve.at[2].set(ratio(on_curve[2], unfished.ssb_per_recruit)),
    )
