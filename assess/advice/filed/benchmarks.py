"""Benchmarks: the equilibria at a target SPR, at a target biomass and at MSY. Yield is all the dead catch."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.filed.scales import FScale
from assess.advice.reference_points import equilibrium
from assess.advice.reference_points.equilibrium import LongRunRecruitment, Sought, equilibrium_at
from assess.advice.reference_points.per_recruit import per_recruit_points
from assess.backend.arrays import Floats, ratio
from assess.dynamics.structure import Structure
from assess.model.by_group import total_biomass
from assess.model.fishery.pattern import FishingPattern, directed_f_multiplier
from assess.model.rates import Rates
from assess.processes.recruitment import Curve

_HIGHEST_MULTIPLIER = 40.0


class Benchmark(NamedTuple):
    """One equilibrium."""

    multiplier: Array
    """The sum of the fleets' fully selected Fs."""
    reported_f: Array
    f: Array
    """F on the scale of the fit."""
    spr: Array
    ssb: Array
    total_catch: Array
    landings: Array
    recruits: Array
    biomass: Array
    summary_biomass: Array


class BenchmarkForm(NamedTuple):
    """What the benchmarks aim at. The fields are those of `BenchmarkKeys`, and are static."""

    spr: float
    biomass: float | str
    msy: str
    limit: float | None
    limit_of: str
    biomass_of: str
    scale: FScale


def benchmarks(
    form: BenchmarkForm, structure: Structure, rates: Rates, reported: Floats, curve: Curve, virgin: Array
) -> dict[str, Benchmark]:
    """Return the benchmarks by name, for `rates` whose fleets' Fs sum to 1. One that does not exist is NaN."""
    landed, recruitment = FishingPattern.of(structure, rates, reported), LongRunRecruitment(curve)
    pattern, unit = landed.in_total_catch(), directed_f_multiplier(structure, rates, reported)
    highest = jnp.minimum(_HIGHEST_MULTIPLIER * unit, pattern.highest_multiplier(_HIGHEST_MULTIPLIER))
    unfished = equilibrium.unfished_equilibrium(pattern, recruitment)

    def ssb_at(multiplier: Array) -> Array:
        return equilibrium_at(pattern, recruitment, multiplier).ssb

    def leaving(ssb: Array) -> Sought:
        multiplier = equilibrium.root(lambda m: ssb_at(m) - ssb, highest, 50)
        return Sought(multiplier, jnp.abs(ssb_at(multiplier) / ssb - 1) < 1e-4)

    def at(point: Sought) -> Benchmark:
        settled = equilibrium_at(pattern, recruitment, point.f_multiplier)
        flows, recruits = settled.per_recruit, settled.recruits
        found = Benchmark(
            multiplier=ratio(point.f_multiplier, unit),
            reported_f=form.scale.of(structure, rates, flows),
            f=pattern.fbar_at(point.f_multiplier),
            spr=settled.ssb_per_recruit / unfished.ssb_per_recruit,
            ssb=settled.ssb,
            total_catch=settled.landings,
            landings=recruits * landed.catch_per_f(flows) * point.f_multiplier,
            recruits=recruits,
            biomass=recruits * total_biomass(structure, rates, flows.numbers),
            summary_biomass=recruits * form.scale.summary_biomass(structure, rates, flows.numbers),
        )
        return jax.tree.map(lambda value: jnp.where(point.found, value, jnp.nan), found)

    anchors, exists = {"virgin": virgin, "unfished": unfished.ssb}, jnp.array(True)
    points = {"unfished": Sought(jnp.zeros(()), exists), "spr": equilibrium.at_spawning_ratio(pattern, form.spr)}
    if isinstance(form.biomass, str):
        points["biomass"] = jax.tree.map(lambda of: of[0], per_recruit_points(pattern, np.array([form.spr])).points)
    else:
        points["biomass"] = leaving(form.biomass * anchors[form.biomass_of])
    others = points | {"unit": Sought(unit, exists)}
    points["msy"] = equilibrium.at_msy(pattern, recruitment) if form.msy == "search" else others[form.msy]
    if form.limit:
        points["limit"] = leaving(form.limit * (anchors | {"msy": ssb_at(points["msy"].f_multiplier)})[form.limit_of])
    every = jax.vmap(at)(jax.tree.map(lambda *values: jnp.stack(values), *points.values()))
    return {name: Benchmark._make(values[i] for values in every) for i, name in enumerate(points)}
