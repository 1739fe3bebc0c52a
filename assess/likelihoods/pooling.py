"""Pooling the sparse bins of a composition, alike in what was observed and what is predicted."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import TINY, Floats


class Pooling(NamedTuple):
    """How the bins of compositions are pooled. Each field is [sample, series, ...], or None if no series has it."""

    mixed: Floats | None
    """This is 1 for the classes, on the last axis, in which males are counted with females."""
    tails: Floats | None
    """Each tail of each sex is folded inward while it holds at most this share of the fish observed."""
    added: Floats | None
    """A share that is then added to every bin."""
    floor: Floats | None = None
    """A share that is last of all added to each prediction, which bounds the cost of a fish where none is expected."""

    def apply(self, observed: Floats, predicted: Floats, inside: Floats, sexes: int) -> tuple[Floats, Floats, Floats]:
        """Return the pooled observed and predicted proportions [sample, series, bin], and which bins are still in use.

        Sexes are combined, then the tails are compressed, and then the constant is added. NumPy arrays work too.
        """
        xp, shape = jnp if isinstance(predicted, Array) else np, observed.shape
        observed, predicted, inside = (
            xp.broadcast_to(a, shape).reshape(*shape[:2], sexes, -1) for a in (observed, predicted, inside)
        )
        if self.mixed is not None:
            moved = self.mixed[:, :, None] * np.array([1.0, -1.0])[None, None, :, None]
            observed, predicted = (shares + moved * shares[:, :, 1:] for shares in (observed, predicted))
            inside = inside * (moved >= 0)
        if self.tails is not None:
            limit, upto = self.tails[..., None, None], np.triu(np.ones((observed.shape[-1],) * 2))
            low, high = observed @ upto <= limit, observed @ upto.T <= limit
            folds = ((observed > 0).sum(axis=-1, keepdims=True) > 1) & (~low & ~high).any(axis=-1, keepdims=True)
            low, high = low & folds, high & folds
            kept = (~low & ~high) * 1.0
            first, last = (kept * (kept @ cumulate == 1) for cumulate in (upto, upto.T))
            observed, predicted = (
                shares * kept
                + first * (shares * low).sum(axis=-1, keepdims=True)
                + last * (shares * high).sum(axis=-1, keepdims=True)
                for shares in (observed, predicted)
            )
            inside = inside * kept
        observed, predicted, inside = (array.reshape(shape) for array in (observed, predicted, inside))
        if self.added is not None:
            added = self.added[..., None] * inside
            observed, predicted = (
                (shares + added) / (1 + added.sum(axis=-1, keepdims=True)) for shares in (observed, predicted)
            )
        return observed, predicted + TINY + (0.0 if self.floor is None else self.floor[..., None] * inside), inside
