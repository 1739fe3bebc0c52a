"""The rates, recruitment and benchmarks of a filed forecast, at a model's estimates."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.filed.benchmarks import Benchmark, BenchmarkForm, benchmarks
from assess.advice.filed.mean_rates import Averaging, mean_rates
from assess.advice.filed.scales import FScale
from assess.backend.arrays import Floats, in_year
from assess.backend.programs import compiled
from assess.dynamics.structure import Structure
from assess.model.by_group import flows_of_years, mortality_of, per_recruit, unfished_per_recruit
from assess.model.filed_forecast import FiledForecastKeys
from assess.model.parameters.keys import VariationKeys
from assess.model.parts import Parts
from assess.model.population import with_plus_group_lengths
from assess.model.rates import Rates
from assess.model.spec.document import Table, grid, transform
from assess.model.spec.model_keys import Spec
from assess.model.spec.other_years import over_years
from assess.processes.recruitment import Curve, Mean


def through_forecast(spec: Spec, keys: FiledForecastKeys, count: int) -> Spec:
    """Return the model with so many more years, in which blocks and weights are as filed, and covariates are 0."""
    assert spec.years is not None
    (first, last), n_years = spec.years, spec.years[1] - spec.years[0] + 1

    def extended(table: Table, later: object) -> Table:
        future = np.asarray(later, float)
        past, future = table["values"], future[np.arange(count).clip(max=len(future) - 1)]
        shape = np.broadcast_shapes(past.shape[1:], future.shape[1:])
        past = past[:n_years] if len(past) > 1 else past
        return grid(
            np.concatenate([np.broadcast_to(past, (n_years, *shape)), np.broadcast_to(future, (count, *shape))])
        )

    def as_filed(node: object) -> object:
        if isinstance(node, VariationKeys) and node.form in ("covariate", "threshold"):
            return node.replace(data=extended(node.data, np.zeros((1, 1, 1))))
        return (
            node.replace(years=node.forecast_years) if isinstance(node, VariationKeys) and node.forecast_years else node
        )

    spec = transform(over_years(spec, first, last + count), as_filed)
    if (weights := keys.weights) is None:
        return spec
    biology, eggs = spec.biology, extended(spec.biology.fecundity, weights.fecundity)
    biology = biology.replace(weight=extended(biology.weight, weights.stock), fecundity=eggs)
    fleets = {
        name: fleet.replace(weight=extended(fleet.weight, weights.fleets[name])) if name in weights.fleets else fleet
        for name, fleet in spec.fleets.items()
    }
    return spec.replace(biology=biology.replace(maturity=grid(eggs["values"] > 0)), fleets=fleets)


class Future(NamedTuple):
    """What a filed forecast rests on."""

    rates: Rates
    """Those of the last year and of each to come, with the fleets' Fs summing to 1."""
    benchmarks: dict[str, Benchmark]
    curve: Curve
    """The stock-recruit curve of the last year."""
    virgin_ssb: Array
    virgin_recruits: Array


class RatePlan(NamedTuple):
    """The years behind the rates of the benchmarks and of each forecast year, and the fleets' shares of F in them."""

    benchmark_years: Averaging
    benchmark_f: Floats  # [fleet, sex, 1]
    forecast_years: Averaging
    forecast_f: Floats
    last_year: int


@compiled(2)
def future(form: BenchmarkForm, rescaled: bool, parts: Parts, x: Floats, plan: RatePlan) -> Future:
    """Work out the future of a model that has been taken `through_forecast`.

    A `rescaled` curve keeps its R0 and steepness under the biology of the benchmarks.
    """
    structure, values, recruits = parts.structure, parts.values(x), parts.stock_recruit
    parts = with_plus_group_lengths(parts, values)
    r0, curves, virgin_per_recruit = recruits.curves(structure, parts.timeline, values, parts.rates(values))
    rates = mean_rates(parts, values, plan.benchmark_years)._replace(f=jnp.asarray(plan.benchmark_f))
    curve = steady = in_year(curves, plan.last_year)
    if rescaled and recruits.scale is not None and not isinstance(curve, Mean):
        shape = {
            name: in_year(values.by_year(slot), plan.last_year) for name, slot in zip(curve.defaults, recruits.shape)
        }
        steady = curve.through(in_year(r0, plan.last_year), unfished_per_recruit(structure, rates).parents[0], **shape)
    virgin = r0[0] * virgin_per_recruit
    yearly = jax.lax.map(
        lambda years: mean_rates(parts, values, years)._replace(f=jnp.asarray(plan.forecast_f)), plan.forecast_years
    )
    return Future(
        rates=yearly,
        benchmarks=benchmarks(form, structure, rates, parts.reporting.f_classes, steady, virgin),
        curve=replace(curve, beta=0 * curve.beta) if isinstance(curve, Mean) else curve,
        virgin_ssb=virgin,
        virgin_recruits=r0[0],
    )


@compiled(2, brief=True)
def f_and_spr(
    scale: FScale, structure: Structure, rates: Rates, numbers: Floats, recruits: Floats
) -> tuple[Array, Array]:
    """Return each year's F on a `scale`, and the SPR of the equilibrium under that year's F and biology.

    The opening `numbers` hold those of the year's `recruits` that enter at once. The others enter in their seasons.
    """
    advanced = partial(flows_of_years, structure, rates, mortality_of(structure, rates), recruits=jnp.asarray(recruits))
    flows = advanced(jnp.subtract(numbers, advanced(jnp.zeros_like(numbers)).numbers))

    def spr(year: Rates) -> Array:
        return per_recruit(structure, year).ssb[0] / unfished_per_recruit(structure, year).ssb[0]

    return jax.vmap(lambda *year: scale.of(structure, *year))(rates, flows), jax.vmap(spr)(rates)
