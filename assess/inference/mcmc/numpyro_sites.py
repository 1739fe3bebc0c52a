"""The distributions of a stock's NumPyro sites, and the supports of its parameters."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints, transforms

from assess.backend.arrays import Floats
from assess.model.parameters.scales import estimated, like, natural


class Near(constraints.Constraint):
    """This is an interval whose unconstrained zero is at `centre`, with a unit of about `spread`.

    NumPyro starts a chain within 2 of zero, and so starts here near the optimum. All four are on the estimated scale.
    """

    def __init__(self, lower: Floats, upper: Floats, centre: Floats, spread: Floats, logged: Floats) -> None:
        self.lower, self.upper, self.centre, self.spread, self.logged = lower, upper, centre, spread, logged

    def __call__(self, value: Array) -> Array:
        x = estimated(value, self.logged)
        return (x >= self.lower - 1e-12) & (x <= self.upper + 1e-12)

    def feasible_like(self, prototype: Array) -> Array:
        """Return the centre on its natural scale, as a valid value in the shape of `prototype`."""
        return jnp.broadcast_to(natural(self.centre, self.logged), jnp.shape(prototype))

    def tree_flatten(self) -> tuple[tuple[Floats, ...], tuple[tuple[str, ...], dict[str, object]]]:
        """Split the constraint into its arrays and their names, for JAX."""
        return tuple(vars(self).values()), (tuple(vars(self)), {})


class _Natural(transforms.Transform):
    """This transform takes parameters from the scale on which they are estimated to their natural scale."""

    def __init__(self, logged: Floats) -> None:
        self.logged = logged

    def __call__(self, x: Array) -> Array:
        return natural(x, self.logged)

    def _inverse(self, y: Array) -> Array:
        """Return natural values on the scale on which they are estimated."""
        return estimated(y, self.logged)

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: object = None) -> Array:
        """Return log |dy/dx|, which is x for a parameter estimated as a logarithm and 0 for any other."""
        return jnp.where(like(self.logged, x), x, 0.0)

    def tree_flatten(self) -> tuple[tuple[Floats, ...], tuple[tuple[str, ...], dict[str, object]]]:
        """Split the transform into its arrays and their names, for JAX."""
        return (self.logged,), (("logged",), {})


@transforms.biject_to.register(Near)
def _to_near(near: Near) -> transforms.Transform:
    """Return the logistic map from NumPyro's unconstrained space to the interval, on the natural scale."""
    width = near.upper - near.lower
    margin = jnp.minimum(near.spread / width, 0.25)
    share = jnp.clip((near.centre - near.lower) / width, margin, 1 - margin)
    inward = transforms.AffineTransform(jax.scipy.special.logit(share), margin / (share * (1 - share)))
    outward = transforms.AffineTransform(near.lower, width, constraints.unit_interval)
    return transforms.ComposeTransform([inward, transforms.SigmoidTransform(), outward, _Natural(near.logged)])


class _OfTheModel(Distribution):
    """This is a distribution whose draws and density come from a run of the model."""

    arg_constraints: dict[str, constraints.Constraint] = {}
    pytree_data_fields = ("_bounds",)
    pytree_aux_fields = ("_draw", "_density")

    def __init__(
        self,
        draw: Callable[[Array], Array],
        density: Callable[[Array], Array],
        bounds: Near | None,
        batch_shape: tuple[int, ...],
        event_shape: tuple[int, ...],
    ) -> None:
        self._draw, self._density, self._bounds = draw, density, bounds
        super().__init__(batch_shape, event_shape)

    @constraints.dependent_property(is_discrete=False)
    def support(self) -> constraints.Constraint:
        """Return the interval between any bounds."""
        each = constraints.real if self._bounds is None else self._bounds
        return constraints.independent(each, self.event_dim) if self.event_dim else each

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw one value, or an array of them."""
        if not sample_shape:
            return self._draw(key)
        return jax.vmap(self._draw)(jax.random.split(key, math.prod(sample_shape))).reshape(self.shape(sample_shape))

    def log_prob(self, value: Array) -> Array:
        """Return the log density of one value, or of an array of them."""
        if not (leading := np.shape(value)[: np.ndim(value) - len(self.shape())]):
            return self._density(value)
        return jax.vmap(self._density)(jnp.reshape(value, (-1, *self.shape()))).reshape(leading + self.batch_shape)


class Prior(_OfTheModel):
    """This is a parameter's prior within its bounds, or the density of a process's deviations."""


class NoPrior(_OfTheModel):
    """This is uniform between a parameter's bounds, on the scale on which it is estimated."""


class Likelihood(_OfTheModel):
    """This is the distribution of one series of data. A missing value has a log density of zero."""
