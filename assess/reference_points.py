"""Reference points, from the equilibrium of the year-step under the last year's conditions."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import bisect, in_year, ratio
from assess.model import year
from assess.model.population import Population
from assess.model.structure import STOCK_WEIGHT, Inputs, Structure
from assess.processes.recruitment import CURVES

SEARCH_LIMIT = 10.0
"""The highest fully selected F that is tried. A point beyond it is reported as missing."""


def search(
    structure: Structure, now: year.Conditions, form: str, alpha: Array, beta: Array, percents: tuple[int, ...]
) -> dict[str, tuple[Array, Array, Array, Array]]:
    """For each reference point: F on the scale of `now`, equilibrium yield, SSB, and whether it was found."""
    curve = CURVES[form]

    def equilibrium(f: Array) -> Array:
        numbers = year.per_recruit(now, f)
        ypr, spr = year.yield_at(structure, now, numbers, f), year.spawning_at(structure, now, numbers, f)
        recruits = jnp.maximum(curve.equilibrium(spr, alpha, beta), 0.0)
        return jnp.stack([ypr, spr, recruits * ypr, recruits * spr])

    def with_slopes(levels: Array) -> tuple[Array, Array]:
        return jax.vmap(lambda f: jax.jvp(equilibrium, (f,), (1.0,)))(levels)

    spr0 = year.spawning_at(
        structure, now._replace(background=0.0), year.per_recruit(now._replace(background=0.0), 0.0), 0.0
    )

    def too_low(levels: Array) -> Array:
        value, slope = with_slopes(jnp.append(levels, 0.0))
        yields = jnp.stack([slope[0, 0] > 0.1 * slope[-1, 0], slope[1, 0] > 0, slope[2, 2] > 0])
        return jnp.concatenate([yields, value[3:-1, 1] > spr0 * np.array(percents) / 100])

    names = ["F01", "Fmax", "Fmsy", *(f"F{percent}" for percent in percents)]
    limit = ratio(SEARCH_LIMIT, now.dead.max())
    levels = bisect(too_low, jnp.full(len(names), limit))
    value = jax.vmap(equilibrium)(levels)
    found = levels < limit * (1 - 1e-9)
    return {name: (levels[i], value[i, 2], value[i, 3], found[i]) for i, name in enumerate(names)}


def f_at_spr(structure: Structure, now: year.Conditions, fraction: Array) -> Array:
    """The F that leaves this fraction of unfished spawning per recruit. It can be differentiated."""

    def spr(f: Array) -> Array:
        return year.spawning_at(structure, now, year.per_recruit(now, f), f)

    target, limit = fraction * spr(jnp.zeros(())), ratio(SEARCH_LIMIT, now.dead.max())
    level = jax.lax.stop_gradient(bisect(lambda f: spr(f) > target, limit, 30))
    value, slope = jax.jvp(spr, (level,), (1.0,))
    return jnp.clip(level + ratio(value - target, -jax.lax.stop_gradient(slope)), 0.0, limit)


def reference_points(structure: Structure, inputs: Inputs, stock: Population) -> dict[str, Array]:
    """The reported reference points. F is on the scale of the fit's `f` series."""
    rates, reported = in_year(stock.rates, inputs.last), inputs.constants["reported"]
    now = year.conditions(structure, rates, stock.lasting, reported, directed_only=True)
    points = search(structure, now, structure.recruitment, stock.alpha, stock.beta, structure.spr_percents)

    def report(level: Array) -> Array:
        return year.reported_f(structure, rates, year.mortality_at(now, level), year.per_recruit(now, level), reported)

    levels = jax.vmap(report)(jnp.stack([point[0] for point in points.values()]))
    result = {name: jnp.where(point[3], levels[i], jnp.nan) for i, (name, point) in enumerate(points.items())}
    _, msy, ssb, found = points["Fmsy"]
    unfished = now._replace(background=0.0)
    numbers = year.per_recruit(unfished, 0.0)
    spr0 = year.spawning_at(structure, unfished, numbers, 0.0)
    r0 = CURVES[structure.recruitment].equilibrium(spr0, stock.alpha, stock.beta)
    active = inputs.active(structure.n_years)
    return result | {
        "MSY": jnp.where(found, msy, jnp.nan),
        "SSBmsy": jnp.where(found, ssb, jnp.nan),
        "SSB40": jnp.where(points["F40"][3], 0.4 * spr0 * jnp.sum(stock.recruits * active) / active.sum(), jnp.nan),
        "SSB0": r0 * spr0,
        "B0": r0 * jnp.sum(numbers * rates.weights[STOCK_WEIGHT]),
        "R0": r0,
    }
