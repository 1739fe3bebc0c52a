"""The penalized negative log-likelihood, term by term, and its Fisher information."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import optimization_barrier, stop_gradient

from assess.arrays import in_year, ratio
from assess.likelihoods import compositions, normal, priors
from assess.likelihoods.normal import Term
from assess.model import year
from assess.model.observation import Predictions, predict, total_sd
from assess.model.parameters import Values
from assess.model.population import Population, deviation_years, population
from assess.model.rates import growth_of, q_step_years
from assess.model.structure import Inputs, Structure
from assess.processes import growth
from assess.processes.mortality import survival


def evaluate(structure: Structure, inputs: Inputs, x: Array) -> tuple[Population, Predictions, dict[str, Term]]:
    """The population, the predicted data and the objective's terms at free parameters `x`."""
    values = Values(structure, x, inputs.declared.fixed)
    stock = population(structure, inputs, values)
    predicted = predict(
        structure, inputs.constants, inputs.yearly["coverage"], stock.rates, stock.lasting, stock.numbers
    )
    terms = {
        **_data(structure, inputs, values, stock, predicted),
        **_growth_data(structure, inputs, values, stock),
        **_stock_penalties(structure, inputs, values, stock),
        **_gear_penalties(structure, inputs, values, stock),
    }
    for form, declared in zip(structure.prior_forms, inputs.declared.priors):
        terms[f"prior.{form}"] = priors.score(form, values[f"prior.{form}"], declared)
    return stock, predicted, terms


def total(inputs: Inputs, terms: dict[str, Term]) -> Array:
    """The sum of the terms."""
    return sum((term.value.sum() for term in terms.values()), inputs.constants["objective_offset"])


def objective(structure: Structure, inputs: Inputs, x: Array) -> Array:
    """What a penalized fit minimises."""
    return total(inputs, evaluate(structure, inputs, x)[2])


def information(structure: Structure, inputs: Inputs, x: Array) -> Array:
    """The Fisher information: a positive semi-definite stand-in for the Hessian, at a third of its cost."""

    def roots(point: Array) -> list[Array]:
        return [root.ravel() for term in evaluate(structure, inputs, point)[2].values() for root in term.roots]

    jacobians = jax.vmap(lambda tangent: jax.jvp(roots, (x,), (tangent,))[1])(jnp.eye(len(x)))
    jacobian = jnp.concatenate(optimization_barrier(jacobians), axis=1)
    return jacobian @ jacobian.T


def _data(
    structure: Structure, inputs: Inputs, values: Values, stock: Population, predicted: Predictions
) -> dict[str, Term]:
    observed, active = inputs.observed, inputs.active(structure.n_years)[:, None]
    weight, sd = observed.weight * active, total_sd(observed, stock.lasting)
    deviation = normal.log_ratio(observed.totals, predicted.totals, inputs.constants["offset"][None])
    terms = {"totals": _with_spread(normal.score(deviation, sd, weight), sd, weight, values.is_estimated("sd"))}
    for number, group in enumerate(structure.compositions):
        size = observed.sizes[number] * active
        present, inside = (size > 0) * 1.0, inputs.yearly["coverage"].bins[number]
        arguments = (
            observed.proportions[number],
            predicted.proportions[number],
            size + 1 - present,
            inside[0] if len(inside) == 1 else inside,
            stock.lasting.dispersion[number],
        )
        score, root = (
            jax.vmap(jax.vmap(function), (0, 0, 0, None if len(inside) == 1 else 0, None))(*arguments)
            for function in (group.distribution.score, group.distribution.root)
        )
        emphasis = present * inputs.constants["composition_emphasis"][number][None]
        root = root * stop_gradient(jnp.sqrt(emphasis))[..., None]
        terms[f"compositions.{number}"] = Term(emphasis * score, (root,))
    return terms


def _with_spread(term: Term, sd: Array, weight: Array, estimated: bool) -> Term:
    return term._replace(roots=(*term.roots, normal.spread_root(sd, weight))) if estimated else term


def increment_moments(inputs: Inputs, values: Values) -> tuple[Array, Array]:
    """The expected mean and variance of each measured growth increment."""
    sex = inputs.constants["increment_sex"]
    by_fish = jax.tree.map(lambda p: p[0] if len(p) == 1 else jnp.where(sex == 0, p[0], p[1]), growth_of(values))
    return growth.increment(by_fish, inputs.constants["increment_size"])


def recaptures(structure: Structure, inputs: Inputs, stock: Population) -> Array:
    """P(bin at recapture | bin at release) as [years at liberty, sex, release, recapture].

    A fleet that makes the recaptures sees them through its first year's selectivity, averaged over sexes.
    """
    powers = [stock.lasting.transition]
    for _ in range(structure.longest_liberty - 1):
        powers.append(powers[-1] @ stock.lasting.transition)
    grown = jnp.stack(powers)
    if "recaptured_by" in inputs.constants:
        grown = grown * stock.rates.selectivity[0, inputs.constants["recaptured_by"]].mean(axis=0)[None, None, None]
        grown = ratio(grown, grown.sum(axis=-1, keepdims=True))
    return grown + compositions.FLOOR


def _growth_data(structure: Structure, inputs: Inputs, values: Values, stock: Population) -> dict[str, Term]:
    constants, terms = inputs.constants, {}
    if "increments" in constants:
        emphasis = constants["growth_emphasis"]
        mean, variance = increment_moments(inputs, values)
        sd = jnp.sqrt(variance)
        roots = (*normal.score(mean, sd, emphasis).roots, normal.spread_root(sd, emphasis))
        density = growth.gamma_log_density(constants["increments"], mean, variance)
        terms["growth increments"] = Term(-emphasis * density, roots)
    if "tags" in constants:
        counts = constants["growth_emphasis"] * constants["tags"]
        expected = recaptures(structure, inputs, stock)
        root = 2 * jnp.sqrt(expected) * jnp.sqrt(counts.sum(axis=-1, keepdims=True))
        terms["tag returns"] = Term(-(counts * jnp.log(expected)).sum(axis=-1), (root,))
    return terms


def _stock_penalties(structure: Structure, inputs: Inputs, values: Values, stock: Population) -> dict[str, Term]:
    constants, options, terms = inputs.constants, structure.options, {}
    if "recruitment_penalty" in options:
        weight = constants["recruitment_emphasis"] * deviation_years(structure, inputs)
        added = constants["recruitment_variance_ratio"] * values["recruitment_sd"] ** 2
        sd = jnp.sqrt(inputs.yearly["recruitment_sd"] ** 2 + added)
        term = normal.score(stock.deviations, sd, weight)
        if "add_log_recruits" in options:
            term = term._replace(value=term.value + weight * jnp.log(stock.expected_recruits))
        terms["recruitment deviations"] = _with_spread(term, sd, weight, values.is_estimated("recruitment_sd"))
    if "sum_to_zero" in options:
        # The mean of the raw deviations has no effect on the stock, so it is tied to zero here.
        counted = deviation_years(structure, inputs)
        terms["centring"] = normal.score(ratio(jnp.sum(values["deviations"] * counted), counted.sum() ** 0.5), 1.0, 1.0)
    if "initial_penalty" in options:
        expected = constants.get("initial_around")
        if expected is None:
            surviving = survival(stock.f[0], in_year(stock.rates.m, 0))
            shape = year.equilibrium(surviving, stock.lasting.transition, stock.lasting.entry)
            expected = stock.expected_recruits[0] * shape
        sd, weight = constants["initial_penalty"]
        term = normal.score(normal.log_ratio(stock.numbers[0], expected, 0.0), sd, weight)
        if "add_log_initial" in options:
            term = term._replace(value=term.value + weight * jnp.log(expected))
        terms["first-year numbers"] = term
    if "m_steps" in values:
        sd, weight = constants["m_walk"]
        steps = inputs.active(structure.n_years) * (np.arange(structure.n_years) > 0)
        terms["changes in M"] = normal.score(values["m_steps"], sd, weight * steps)
    return terms


def _gear_penalties(structure: Structure, inputs: Inputs, values: Values, stock: Population) -> dict[str, Term]:
    constants, terms = inputs.constants, {}
    active = inputs.active(structure.n_years)
    fished = jnp.moveaxis(inputs.yearly["fished"] * active[:, None, None], 0, -1)
    if "years_since_catch" in inputs.yearly:
        fished = fished * (inputs.yearly["years_since_catch"] == 0)[None, None]
    change, counted = jnp.diff(values.log("f"), axis=-1), fished[..., 1:] * fished[..., :-1] / fished.shape[1]
    if "f_walk" in constants:
        walk = constants["f_walk"][:, None, None]
        terms["changes in F"] = normal.score(change, walk[..., 0], walk[..., 1] * counted)
    if "max_log_f_change" in constants:
        excess = jnp.maximum(jnp.abs(change) - constants["max_log_f_change"], 0.0)
        terms["changes in F above their maximum"] = normal.score(excess, 1.0, 1e5 * counted)
    if "q_steps" in values:
        walk = constants["q_walk"]
        terms["changes in q"] = normal.score(values["q_steps"], walk[:, :1], walk[:, 1:] * q_step_years(inputs))
    if "max_f" in constants:
        peak = stock.rates.selectivity[:, : structure.n_fleets].max(axis=-1, keepdims=True)
        excess = jnp.maximum(stock.rates.f * peak - constants["max_f"], 0.0)
        terms["F above its maximum"] = normal.score(excess, 1.0, 2000 * active[:, None, None, None])
    return terms
