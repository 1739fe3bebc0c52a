"""The reference points of a fit."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice import equilibrium
from assess.advice.equilibrium import Point, Supply
from assess.advice.reference_points import present
from assess.backend.arrays import bisect, ratio
from assess.model import year
from assess.model.parts import Parts
from assess.model.state import Population
from assess.model.structure import STOCK_WEIGHT, Structure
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
    levels: dict[str, Array]
    """The level of fishing behind each F."""
    per_recruit: Array
    """[3, level]: F, yield per recruit and the spawning ratio, from no directed fishing to well beyond the points."""


def _yield_points(structure: Structure, now: year.Conditions, supply: Supply) -> list[Point]:
    """F0.1, Fmax and Fmsy."""
    limit = equilibrium.highest_level(structure, now)

    def slope(level: Array) -> Array:
        return jax.jvp(
            lambda f: equilibrium.equilibrium_at(structure, now, supply, f).yield_per_recruit, (level,), (1.0,)
        )[1]

    def best(with_curve: Array) -> Point:
        def landed(level: Array) -> Array:
            stock = equilibrium.equilibrium_at(structure, now, supply, level)
            return jnp.where(with_curve, stock.landings, stock.yield_per_recruit)

        return equilibrium.peak(landed, limit)

    first, (levels, found) = slope(jnp.zeros(())), jax.vmap(best)(jnp.array([False, True]))
    f01 = bisect(lambda level: slope(level) > 0.1 * first, levels[0])
    return [Point(f01, (first > 0) & (f01 < limit * (1 - 1e-9))), *(Point(levels[i], found[i]) for i in range(2))]


def reference_points(parts: Parts, stock: Population) -> ReferencePoints:
    """The reported reference points. F is that of all fleets, on the scale of the fit's `f` series."""
    structure, reported = (
        replace(parts.structure, landed_weights=parts.structure.yield_weights),
        parts.reporting.f_classes,
    )
    rates, supply = present.present_rates(parts, stock), present.supply_of(parts, stock)
    now, percents = year.conditions(structure, rates, reported), parts.reporting.spr_percents
    ratios = jax.vmap(lambda fraction: equilibrium.at_spawning_ratio(structure, now, fraction))(
        np.array(percents) / 100
    )
    points = _yield_points(structure, now, supply) + [
        Point(ratios.level[i], ratios.found[i]) for i in range(len(percents))
    ]
    msy, forty = 2, 3 + percents.index(40)

    def at(point: Point) -> Array:
        """F, landings, SSB, and the last two for each recruit."""
        settled = equilibrium.equilibrium_at(structure, now, supply, point.level)
        f = year.reported_f(
            structure, rates, year.mortality_at(now, point.level), settled.per_recruit.numbers, reported
        )
        return jnp.where(
            point.found,
            jnp.stack([f, settled.landings, settled.ssb, settled.yield_per_recruit, settled.per_recruit.ssb]),
            jnp.nan,
        )

    levels, found = jax.tree.map(lambda *own: jnp.stack(own), *points)
    recent = year.directed_level(structure, rates, reported)
    curve = jnp.maximum(3 * jnp.minimum(levels[0], levels[forty]), 1.3 * recent) * np.linspace(0, 1, CURVE_POINTS)
    every = jax.vmap(at)(Point(jnp.append(levels, curve), jnp.append(found, np.ones(CURVE_POINTS, bool)))).T
    (f, landings, ssb), on_curve = every[:3, : len(points)], every[jnp.array([0, 3, 4]), len(points) :]
    unfished = equilibrium.equilibrium_at(structure, year.unfished(now), supply, 0.0)
    names = ["F01", "Fmax", "Fmsy", *(f"F{percent}" for percent in percents)]
    amounts = {
        "MSY": landings[msy],
        "SSBmsy": ssb[msy],
        "SSB40": ssb[forty],
        "SSB0": unfished.ssb,
        "B0": unfished.recruits * jnp.sum(unfished.per_recruit.numbers * rates.weights[STOCK_WEIGHT]),
        "R0": unfished.recruits,
    }
    if not isinstance(stock.curve, Mean):
        active = parts.timeline.active
        past = stock.recruits @ active / active.sum()
        amounts |= {"SSB40_past": 0.4 * unfished.per_recruit.ssb * past * points[forty].found}
    return ReferencePoints(
        dict(zip(names, f)) | {name: jnp.where(value > 0, value, jnp.nan) for name, value in amounts.items()},
        equilibrium.spawning_range(structure, now),
        equilibrium.equilibrium_at(structure, now, supply, 0.0).recruits,
        present.fishery_years(parts, stock),
        dict(zip(names, levels)),
        on_curve.at[2].set(ratio(on_curve[2], unfished.per_recruit.ssb)),
    )
