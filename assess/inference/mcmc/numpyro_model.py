"""A model's parameters as NumPyro sites."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.distributions import Distribution, constraints, transforms

from assess.backend.arrays import Floats
from assess.model.parameters.scales import estimated, like, natural


class _Near(constraints.Constraint):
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


@transforms.biject_to.register(_Near)
def _to_near(near: _Near) -> transforms.Transform:
    """Return the logistic map from NumPyro's unconstrained space to the interval, on the natural scale."""
    width = near.upper - near.lower
    margin = jnp.minimum(near.spread / width, 0.25)
    share = jnp.clip((near.centre - near.lower) / width, margin, 1 - margin)
    inward = transforms.AffineTransform(jax.scipy.special.logit(share), margin / (share * (1 - share)))
    outward = transforms.AffineTransform(near.lower, width, constraints.unit_interval)
    return transforms.ComposeTransform([inward, transforms.SigmoidTransform(), outward, _Natural(near.logged)])


class _Flat(Distribution):
    """This distribution is uniform between the bounds, on the scale on which each parameter is estimated."""

    arg_constraints: dict[str, constraints.Constraint] = {}
    pytree_data_fields = ("_near",)

    def __init__(self, support: _Near) -> None:
        self._near = support
        super().__init__(batch_shape=np.shape(support.lower))

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> _Near:
        """Return the interval between the bounds."""
        return self._near

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw uniformly on the estimated scale, and return the values on the natural scale."""
        near, share = self._near, jax.random.uniform(key, sample_shape + self.batch_shape)
        return natural(like(near.lower, share) + share * like(near.upper - near.lower, share), near.logged)

    def log_prob(self, value: Array) -> Array:
        """Return the log density of natural-scale values, with the Jacobian of any logarithm."""
        near = self._near
        x = estimated(value, near.logged)
        return -like(jnp.log(near.upper - near.lower), x) - jnp.where(like(near.logged, x), x, 0.0)


def sample_site(name: str, lower: Floats, upper: Floats, centre: Floats, spread: Floats, logged: Floats) -> Array:
    """Declare one parameter or vector as a NumPyro site with a flat prior, and return it on its natural scale."""
    flat = _Flat(_Near(lower=lower, upper=upper, centre=centre, spread=spread, logged=logged))
    return numpyro.sample(name, flat.to_event(np.ndim(lower)))
