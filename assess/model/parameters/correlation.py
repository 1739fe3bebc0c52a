"""The correlation of errors between classes, within a year."""

from collections.abc import Sequence
from typing import Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.pytrees import Static, part
from assess.errors import InputError
from assess.likelihoods import autoregression, correlated
from assess.model.parameters.by_class import ByClass, declare_by_class
from assess.model.parameters.registry import Registry
from assess.model.parameters.slots import Point, Slot, slot
from assess.model.parameters.variation import CORRELATION, OF_A_PROCESS, check_correlations
from assess.model.spec.document import Section
from assess.processes.default import LATE, Default

HIGHEST = 0.99999
"""The default bound on a correlation."""


class CorrelationKeys(Section):
    """These keys give the form of the correlation between classes, and its value."""

    form: Literal["independent", "equal", "ar1", "unstructured"]
    value: ByClass | None = None

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare name as the `form`."""
        return {"form": value} if isinstance(value, str) else value


@part
class ClassCorrelation:
    """This is the correlation of errors between ages or sizes within a year.

    `equal` has one correlation for all pairs. With `ar1`, a pair's is the product of those of the neighbours between.
    An `unstructured` one is L L', scaled to a unit diagonal, where L is unit lower triangular and filled by row.
    """

    form: Static[str]
    size: Static[int]
    values: Static[Slot]

    @classmethod
    def declare(cls, registry: Registry, name: str, keys: CorrelationKeys, labels: Sequence[float]) -> Self | None:
        """Declare the correlation's parameters and return it, or return None if the errors are independent."""
        if keys.form == "independent" and keys.value:
            raise InputError(f"{name}.value: independent errors have none. Remove it, or change `form`.")
        if keys.form == "independent" or len(labels) < 2:
            return None
        default = CORRELATION._replace(start=0.5, lower=-HIGHEST, upper=HIGHEST)
        if keys.form == "ar1":
            numbers = declare_by_class(registry, name, keys.value, default, labels[:-1])
        elif keys.value and (keys.value.each or keys.value.first_classes):
            raise InputError(f"{name}.value: only the form ar1 has groups of classes. Give a single parameter here.")
        elif keys.form == "equal":
            numbers = registry.declare(name, keys.value, default._replace(lower=-HIGHEST / (len(labels) - 1)), [""])
        else:
            pairs = [f"{row:g},{column:g}" for i, row in enumerate(labels) for column in labels[:i]]
            free = Default(start=0.0, lower=-10.0, upper=10.0, log=False, stage=LATE, steady=OF_A_PROCESS)
            return cls(keys.form, len(labels), slot(registry.declare(f"{name}_factor", keys.value, free, pairs)))
        check_correlations(registry, name, numbers)
        return cls(keys.form, len(labels), slot(numbers))

    def matrix(self, at: Point) -> Array:
        """Return the correlation matrix [class, class]."""
        values, place, identity = at[self.values], np.arange(self.size), np.eye(self.size)
        if self.form == "equal":
            return jnp.where(identity > 0, 1.0, values[0])
        if self.form == "ar1":
            between = (place[:, None, None] <= place[:-1]) != (place[None, :, None] <= place[:-1])
            return jnp.where(between, values[None, None], 1.0).prod(axis=-1)
        factor = jnp.asarray(identity).at[np.tril_indices(self.size, -1)].set(values)
        factor = factor / jnp.linalg.norm(factor, axis=1, keepdims=True)
        return factor @ factor.T

    def innovations(self, at: Point, errors: Array, sd: Array) -> tuple[Array, Array]:
        """Return what is new in each of `errors` [year, class], given the earlier classes, and its SD.

        No error may be missing.
        """
        if self.form != "ar1":
            return correlated.innovations(errors, sd, self.matrix(at)[None])
        rho = jnp.append(0.0, at[self.values])[:, None]
        new, spread = autoregression.innovations(errors.T, sd.T, rho, jnp.ones((self.size, 1)))
        return new.T, spread.T
