"""The penalized negative log-likelihood, term by term, and its Fisher information."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from assess.backend.arrays import Floats
from assess.backend.cpu_code import unfused
from assess.backend.pytrees import parts_in
from assess.likelihoods import priors
from assess.likelihoods.normal import Terms
from assess.model.parameters.slots import Split
from assess.model.parts import Parts
from assess.model.population import history, observe
from assess.model.state import Scored, State

PRIORS = "priors"
_AT_ONCE = 4_000_000
"""The cells times parameters that the information works on at once. More would take gigabytes."""


def state_at(parts: Parts, x: Floats | Split) -> State:
    """Return the stock and its predicted data at free parameters `x`."""
    values = parts.values(x)
    stock, predicted = observe(parts, values, history(parts, values))
    return State(structure=parts.structure, values=values, stock=stock, observed=parts.observed, predicted=predicted)


def contributions(parts: Parts, state: State, with_priors: bool = True) -> list[Terms]:
    """Return what each part, variation and prior adds to the objective."""
    values, each_prior = state.values, parts.parameters.priors if with_priors else ()
    found = [part.terms(state) for part in parts_in(parts) if isinstance(part, Scored)]
    found += [variation.penalty(values) for variation in parts.parameters.variations]
    found += [{PRIORS: priors.score(prior.form, values[prior.parameters], prior.values)} for prior in each_prior]
    return found + [extra(parts, state) for extra in parts.extra_terms]


def joined(each: list[Terms]) -> Terms:
    """Join some terms, so that those with one label become one."""
    by_label = Terms()
    for label, term in (item for terms in each for item in terms.items()):
        by_label[label] = by_label[label].plus(term) if label in by_label else term
    return by_label


def terms_at(parts: Parts, state: State) -> Terms:
    """Return all the terms of the objective, by label."""
    return joined(contributions(parts, state))


def total(parts: Parts, terms: Terms) -> Array:
    """Return the sum of all the `terms`, plus the model's `objective_offset`."""
    return sum((term.value.sum() for term in terms.values()), jnp.asarray(parts.objective_offset))


def objective(parts: Parts, x: Floats) -> Array:
    """Return the penalized negative log-likelihood at free parameters `x`, which a penalized fit minimises."""
    return total(parts, terms_at(parts, state_at(parts, x)))


def _side_by_side(*slopes: Array) -> Array:
    """Flatten each of the `slopes` [parameter, ...] and join them into one Jacobian [parameter, residual]."""
    return lax.concatenate([slope.reshape(len(slope), slope.size // len(slope)) for slope in slopes], 1)


def information(parts: Parts, x: Floats) -> Array:
    """Return the Fisher information: a positive semi-definite stand-in for the Hessian, at a third of its cost."""

    def roots(point: Array) -> list[Array]:
        return [root.weighted for term in terms_at(parts, state_at(parts, point)).values() for root in term.roots]

    def along(tangent: Array) -> list[Array]:
        return jax.jvp(roots, (x,), (tangent,))[1]

    if (width := _AT_ONCE // parts.cells) >= len(x):
        jacobian = unfused(_side_by_side, *jax.vmap(along)(jnp.eye(len(x))))
        return jacobian @ jacobian.T
    width = max(width, 4)
    tangents = jnp.eye(-(-len(x) // width) * width, len(x)).reshape(-1, width, len(x))
    slopes = lax.map(jax.vmap(jax.linearize(roots, x)[1]), tangents)
    blocks = [slope.reshape(len(slope) * width, math.prod(slope.shape[2:])) for slope in slopes]
    return sum((block @ block.T for block in blocks), jnp.zeros(()))[: len(x), : len(x)]
