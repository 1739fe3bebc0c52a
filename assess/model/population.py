"""The population's history at one set of parameters."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.arrays import in_year, ratio
from assess.model import year
from assess.model.parameters import Values
from assess.model.rates import Lasting, Rates, fishing, lasting, rates
from assess.model.structure import STOCK_WEIGHT, Inputs, Structure
from assess.processes import growth, recruitment
from assess.processes.mortality import survival


class Population(NamedTuple):
    """The state of the stock in every year."""

    rates: Rates
    lasting: Lasting
    f: Array  # [year, sex, class], fishing mortality from all fleets
    numbers: Array  # [year, sex, class], at the start of the year
    ssb: Array  # [year]
    expected_recruits: Array  # [year]
    deviations: Array  # [year], log recruits less log expected recruits
    alpha: Array
    beta: Array

    @property
    def recruits(self) -> Array:
        return self.expected_recruits * jnp.exp(self.deviations)


def deviation_years(structure: Structure, inputs: Inputs) -> Array:
    """1 for each year whose recruitment deviation counts."""
    return (np.arange(structure.n_years) <= inputs.last - inputs.constants["unestimated_years"]) * 1.0


def population(structure: Structure, inputs: Inputs, values: Values) -> Population:
    """Run the year-step through all years."""
    yearly, fixed = rates(structure, inputs, values), lasting(structure, inputs, values)
    shape = (structure.n_years, *yearly.m.shape[1:])
    f = jnp.broadcast_to(fishing(structure, yearly)[2].sum(axis=1), shape)
    surviving = survival(f, yearly.m)
    output = year.spawning_output(structure, yearly, f)

    curve = recruitment.CURVES[structure.recruitment]
    spr0 = year.unfished_spawning(structure, in_year(yearly, inputs.last), fixed)
    r0 = values["r0"] if "r0" in values else values["ssb0"] / spr0
    alpha, beta = curve.coefficients(r0, values["steepness"], spr0)
    counted = deviation_years(structure, inputs)
    deviations = values["deviations"] * counted
    if "sum_to_zero" in structure.options:
        deviations = deviations - counted * ratio(deviations.sum(), counted.sum())
    start = _first_survivors(structure, values, in_year(yearly, 0), fixed, r0)

    if structure.recruitment == "mean":
        expected = jnp.broadcast_to(alpha, deviations.shape)

        def advance(survivors: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            numbers = year.recruit(survivors, fixed.entry, now[1])
            return year.step(numbers, now[0], fixed.transition), numbers

        _, numbers = lax.scan(advance, start, (surviving, expected * jnp.exp(deviations)))
    else:

        def spawn(state: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple[Array, Array], tuple]:
            survivors, earlier = state
            alive, eggs, luck = now
            mean = curve.recruits(earlier[0] if structure.lag else jnp.sum(survivors * eggs), alpha, beta)
            numbers = year.recruit(survivors, fixed.entry, mean * luck)
            earlier = jnp.append(earlier[1:], jnp.sum(numbers * eggs))
            return (year.step(numbers, alive, fixed.transition), earlier), (numbers, mean)

        # Recruits spawned before the first year come from that year's stock, without its own recruits.
        before = jnp.full(max(structure.lag, 1), jnp.sum(start * output[0]))
        _, (numbers, expected) = lax.scan(spawn, (start, before), (surviving, output, jnp.exp(deviations)))
    ssb = (numbers * output).sum(axis=year.CLASSES)
    return Population(yearly, fixed, f, numbers, ssb, expected, deviations, alpha, beta)


def _first_survivors(structure: Structure, values: Values, first: Rates, fixed: Lasting, r0: Array) -> Array:
    """The first year's numbers before its recruits."""
    if structure.initial == "free":
        return jnp.pad(values["initial"], ((0, 0), (0 if structure.by_size else 1, 0)))
    if structure.initial == "gamma":
        mean, sd = values["initial_sizes"]
        return values["initial"] * growth.gamma_sizes(mean, sd, np.array(structure.edges))[None]
    pattern = fishing(structure, first._replace(f=first.f + 1e-12))[2].sum(axis=0)
    surviving = survival(values["initial_f"] * ratio(pattern, pattern.max()), first.m)
    return year.step(r0 * year.equilibrium(surviving, fixed.transition, fixed.entry), surviving, fixed.transition)


def series(structure: Structure, inputs: Inputs, stock: Population) -> dict[str, Array]:
    """The yearly quantities that are reported."""
    weight = stock.numbers * stock.rates.weights[:, STOCK_WEIGHT]
    biomass, mature = weight.sum(axis=year.CLASSES), (weight * stock.rates.maturity).sum(axis=year.CLASSES)
    harvest = year.yield_rate(structure, stock.rates, structure.landed_weights).sum(axis=1)
    landed = (harvest * stock.numbers * year.catchable(structure, stock.f, stock.rates.m)).sum(axis=year.CLASSES)
    return {
        "ssb": stock.ssb,
        "recruitment": stock.recruits,
        "f": year.reported_f(structure, stock.rates, stock.f, stock.numbers, inputs.constants["reported"]),
        "biomass": biomass,
        "exploitation": ratio(landed, mature if "exploit_mature" in structure.options else biomass),
        "landings": landed,
    }
