"""Priors on single parameters.

In a penalized fit a lognormal prior is a normal penalty on the logarithm. The sampler adds
`log_jacobian`, which makes every prior a true density for the parameter.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betaln, gammaln

from assess.likelihoods import normal

ON_LOGARITHM = ("log_gamma", "log_lognormal")
"""The forms whose mean and SD are those of a prior on the parameter's logarithm."""


class Priors(NamedTuple):
    """Priors of one form, with an entry for each parameter that has one."""

    mean: Array
    sd: Array
    weight: Array
    lower: Array
    upper: Array


def beta_shapes(mean: Array, variance: Array) -> tuple[Array, Array]:
    """Return the two shape parameters of the beta distribution with this mean and variance."""
    size = mean * (1 - mean) / variance - 1
    return mean * size, (1 - mean) * size


def score(form: str, value: Array, prior: Priors) -> normal.Term:
    """Return the negative log of a prior at `value`, which is on the natural scale."""
    if form == "log_beta":
        logged = prior._replace(mean=jnp.log(prior.mean), lower=jnp.log(prior.lower), upper=jnp.log(prior.upper))
        return score("beta", jnp.log(value), logged)
    if form in ON_LOGARITHM:
        return score(form.removeprefix("log_"), jnp.log(value), prior)
    if form == "lognormal":
        return normal.score(normal.log_ratio(value, prior.mean, 0.0), prior.sd, prior.weight)
    gaussian = normal.score(value - prior.mean, prior.sd, prior.weight)
    if form == "normal":
        return gaussian
    if form == "gamma":
        shape, rate = (prior.mean / prior.sd) ** 2, prior.mean / prior.sd**2
        density = shape * jnp.log(rate) - gammaln(shape) + (shape - 1) * jnp.log(value + 1e-300) - rate * value
        return normal.Term(-prior.weight * density, gaussian.roots)
    width = prior.upper - prior.lower
    a, b = beta_shapes((prior.mean - prior.lower) / width, (prior.sd / width) ** 2)
    inside = 1e-12 + (1 - 2e-12) * (value - prior.lower) / width
    density = (a - 1) * jnp.log(inside) + (b - 1) * jnp.log1p(-inside) - betaln(a, b)
    return normal.Term(-prior.weight * density, gaussian.roots)


def log_jacobian(form: str, value: Array, estimated_as_log: Array) -> Array:
    """Return log(dx/du), where the prior is stated on the scale x and the parameter is estimated on the scale u."""
    power = estimated_as_log * 1.0 - (form in ("lognormal", "log_beta", *ON_LOGARITHM))
    of_logarithm = -jnp.log(jnp.log(value)) if form == "log_lognormal" else 0.0
    return power * jnp.log(jnp.where(power != 0, value, 1.0)) + of_logarithm
