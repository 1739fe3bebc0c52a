"""The population's history at one set of parameters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.arrays import in_year, ratio
from assess.model import year
from assess.model.parameters import Values
from assess.model.periods import mean_over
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


def estimated_years(structure: Structure, inputs: Inputs) -> Array:
    """1 for each year whose recruitment tells of the stock, and was not simply put on the curve."""
    return deviation_years(structure, inputs) * inputs.yearly["recruitment_known"]


def recruitment_deviations(structure: Structure, inputs: Inputs, values: Values) -> Array:
    """Log recruits less log expected recruits, by year."""
    counted = deviation_years(structure, inputs)
    deviations = values["deviations"] * counted
    if "sum_to_zero" in structure.options:
        return deviations - counted * ratio(deviations.sum(), counted.sum())
    return deviations


def _curve(
    structure: Structure, inputs: Inputs, values: Values, yearly: Rates, fixed: Lasting
) -> tuple[Array, Array, Array]:
    """R0, and the curve's two coefficients, from the unfished equilibrium of the anchor years."""
    anchor = jax.tree.map(lambda a: mean_over(a, inputs.years_of("anchor_years")), yearly)
    unfished = year.per_recruit(structure, anchor, fixed.transition, fixed.entry, jnp.zeros_like(anchor.m))
    r0 = values["r0"] if "r0" in values else values["ssb0"] / unfished.ssb
    spawners = unfished.ssb if "anchor_on_all_spawners" in structure.options else unfished.parents
    return r0, *recruitment.CURVES[structure.recruitment].coefficients(r0, values["steepness"], spawners)


def population(structure: Structure, inputs: Inputs, values: Values, deviations: Array | None = None) -> Population:
    """Run the year-step through all years. `deviations` of recruitment replace those among the `values`."""
    yearly, fixed = rates(structure, inputs, values), lasting(structure, inputs, values)
    shape = (structure.n_years, *yearly.m.shape[1:])
    f = jnp.broadcast_to(fishing(structure, yearly)[2].sum(axis=1), shape)
    surviving = survival(f, yearly.m)
    output = year.spawning_output(structure, yearly, f)

    curve = recruitment.CURVES[structure.recruitment]
    r0, alpha, beta = _curve(structure, inputs, values, yearly, fixed)
    deviations = recruitment_deviations(structure, inputs, values) if deviations is None else deviations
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


def parents(structure: Structure, stock: Population) -> Array:
    """The part of each year's SSB that the stock-recruit curve is given."""
    if structure.lag:
        return stock.ssb
    own = year.recruit(jnp.zeros_like(stock.numbers), stock.lasting.entry, stock.recruits)
    return stock.ssb - (own * year.spawning_output(structure, stock.rates, stock.f)).sum(axis=year.CLASSES)


def series(structure: Structure, inputs: Inputs, stock: Population) -> dict[str, Array]:
    """The yearly quantities that are reported."""
    weight = stock.numbers * stock.rates.weights[:, STOCK_WEIGHT]
    biomass, mature = weight.sum(axis=year.CLASSES), (weight * stock.rates.maturity).sum(axis=year.CLASSES)
    landed = year.landings(structure, stock.rates, stock.f, stock.numbers).sum(axis=1)
    return {
        "ssb": stock.ssb,
        "recruitment": stock.recruits,
        "f": year.reported_f(structure, stock.rates, stock.f, stock.numbers, inputs.constants["reported"]),
        "biomass": biomass,
        "exploitation": ratio(landed, mature if "exploit_mature" in structure.options else biomass),
        "landings": landed,
    }
