"""The penalized negative log-likelihood, term by term, and its Fisher information."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from assess.arrays import Floats
from assess.likelihoods import priors
from assess.likelihoods.normal import Terms
from assess.model.parameters.slots import Split
from assess.model.parts import Parts
from assess.model.population import population
from assess.model.state import Scored, State
from assess.parts import parts_in

PRIORS = "priors"


def state_at(parts: Parts, x: Floats | Split) -> State:
    """The stock and its predicted data at free parameters `x`."""
    values = parts.values(x)
    stock = population(parts, values)
    predicted = parts.sampling.predict(parts.structure, stock.rates, stock.numbers)
    return State(parts.structure, values, stock, parts.observed, predicted)


def terms_at(parts: Parts, state: State) -> Terms:
    """What every part adds to the objective. Terms with one label become one."""
    values, joined = state.values, Terms()
    found = [one.terms(state) for one in parts_in(parts) if isinstance(one, Scored)]
    found += [variation.penalty(values) for variation in parts.parameters.variations]
    found += [{PRIORS: priors.score(one.form, values[one.parameters], one.values)} for one in parts.parameters.priors]
    found += [extra(parts, state) for extra in parts.extra_terms]
    for label, term in (item for terms in found for item in terms.items()):
        joined[label] = joined[label].plus(term) if label in joined else term
    return joined


def total(parts: Parts, terms: Terms) -> Array:
    return sum((term.value.sum() for term in terms.values()), jnp.asarray(parts.objective_offset))


def objective(parts: Parts, x: Floats) -> Array:
    """What a penalized fit minimises."""
    return total(parts, terms_at(parts, state_at(parts, x)))


def information(parts: Parts, x: Floats) -> Array:
    """The Fisher information: a positive semi-definite stand-in for the Hessian, at a third of its cost."""

    def roots(point: Array) -> list[Array]:
        return [root.ravel() for term in terms_at(parts, state_at(parts, point)).values() for root in term.roots]

    jacobians = jax.vmap(lambda tangent: jax.jvp(roots, (x,), (tangent,))[1])(jnp.eye(len(x)))
    jacobian = jnp.concatenate(lax.optimization_barrier(jacobians), axis=1)
    return jacobian @ jacobian.T
