"""The normal distribution, which on the log scale serves totals, indices and deviations."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import TINY, Floats

Number = TypeVar("Number", float, np.ndarray)


class Root(NamedTuple):
    """A root gives a part of the Fisher information as J'J, where J is `weight` times the Jacobian of `quantity`."""

    quantity: Array
    weight: ArrayLike

    @property
    def weighted(self) -> Array:
        """Return an array whose Jacobian is J."""
        return self.quantity * _held(jnp.asarray(self.weight, float))


class Term(NamedTuple):
    """One part of the objective."""

    value: Array
    """The negative log-likelihood of each observation, without terms that depend on data alone."""
    roots: tuple[Root, ...]
    """What gives this part's Fisher information."""
    normals: ArrayLike = 0.0
    """How many normal densities it holds. `value` lacks log(2 pi) / 2 for each, which a marginal likelihood needs."""
    guide: ArrayLike = 0.0
    """An amount that moves the mode of the random effects, but is no part of the likelihood."""

    def plus(self, other: "Term") -> "Term":
        """Return the sum of two terms, as one total value with the roots of both."""
        value, roots = self.value.sum() + other.value.sum(), self.roots + other.roots
        return Term(value=value, roots=roots, normals=self.normals + other.normals, guide=self.guide + other.guide)


Terms = dict[str, Term]
"""Terms under the labels that the summary of a fit lists them by."""


@jax.custom_jvp
def _held(weight: Array) -> Array:
    """Return a root's `weight`, held constant in the root's Jacobian but not in a derivative of that Jacobian."""
    return weight


_held.defjvp(lambda weights, _: (weights[0], jnp.zeros_like(weights[0])))


def score(deviation: Array, sd: ArrayLike, weight: ArrayLike) -> Term:
    """Return the normal negative log-likelihood, weight * (log sd + deviation^2 / (2 sd^2)).

    A weight of zero marks a missing value.
    """
    log_sd = jnp.log(sd)
    value = (log_sd + 0.5 * (deviation / sd) ** 2) * weight
    return Term(value, (Root(deviation, jnp.sqrt(weight) / sd),), jnp.broadcast_to(weight, value.shape).sum())


def with_heavy_tails(term: Term, z: Array, degrees: Floats, weight: ArrayLike) -> Term:
    """Turn a normal `score` into Student's t wherever `degrees` of freedom are positive. `z` is the errors in SDs."""
    nu = jnp.where(degrees > 0, degrees, 1.0)
    return term._replace(
        value=term.value + jnp.where(degrees > 0, (nu + 1) * jnp.log1p(z**2 / nu) - z**2, 0.0) * weight / 2
    )


def barrier(excess: Array, weight: ArrayLike) -> Term:
    """Return the penalty weight * excess^2 / 2 for passing a limit. It does not count as a normal density."""
    return score(excess, 1.0, weight)._replace(normals=0.0)


def with_spread(term: Term, sd: Array, weight: ArrayLike) -> Term:
    """Add the Fisher information on an estimated `sd` to a normal `score`."""
    return term._replace(roots=(*term.roots, spread_root(sd, weight)))


def spread_root(sd: Array, weight: ArrayLike) -> Root:
    """Return the root of the Fisher information on estimated log SDs, which is 2 for each unit of weight."""
    return Root(jnp.log(sd), jnp.sqrt(2 * weight))


def log_ratio(observed: Floats, predicted: Floats, offset: Floats | float) -> Array:
    """Return log((observed + offset) / (predicted + offset)), the residual that a lognormal likelihood scores."""
    return jnp.log((observed + offset + TINY) / (predicted + offset + TINY))


def sd_from_cv(cv: Number) -> Number:
    """Return the log-scale SD of a lognormal with this CV, sqrt(log(1 + CV^2))."""
    return np.sqrt(np.log1p(np.square(cv)))
