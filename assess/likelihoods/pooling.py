"""Pooling the sparse bins of a composition, alike in what was observed and what is predicted."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import TINY, Floats


class Pooling(NamedTuple):
    """Each is [sample, series, ...], or None if no series has it."""

    mixed: Floats | None
    """[..., class]: 1 where males are counted with females."""
    tails: Floats | None
    """Each tail of each sex is folded inward while it holds at most this share of the fish observed."""
    added: Floats | None
    """A share that is then added to every bin."""

    def apply(self, observed: Floats, predicted: Floats, inside: Floats, sexes: int) -> tuple[Floats, Floats, Floats]:
        """Proportions [sample, series, bin], and which bins are in use. It serves NumPy arrays on the host too."""
        xp, shape = jnp if isinstance(predicted, Array) else np, observed.shape
        observed, predicted, inside = (
            xp.broadcast_to(a, shape).reshape(*shape[:2], sexes, -1) for a in (observed, predicted, inside)
        )
        if self.mixed is not None:
            moved = self.mixed[:, :, None] * np.array([1.0, -1.0])[None, None, :, None]
            observed, predicted = (own + moved * own[:, :, 1:] for own in (observed, predicted))
            inside = inside * (moved >= 0)
        if self.tails is not None:
            limit, upto = self.tails[..., None, None], np.triu(np.ones((observed.shape[-1],) * 2))
            low, high = observed @ upto <= limit, observed @ upto.T <= limit
            folds = ((observed > 0).sum(axis=-1, keepdims=True) > 1) & (~low & ~high).any(axis=-1, keepdims=True)
            low, high = low & folds, high & folds
            kept = (~low & ~high) * 1.0
            first, last = (kept * (kept @ own == 1) for own in (upto, upto.T))
            observed, predicted = (
                own * kept
                + first * (own * low).sum(axis=-1, keepdims=True)
                + last * (own * high).sum(axis=-1, keepdims=True)
                for own in (observed, predicted)
            )
            inside = inside * kept
        observed, predicted, inside = (own.reshape(shape) for own in (observed, predicted, inside))
        if self.added is not None:
            added = self.added[..., None] * inside
            observed, predicted = (
                (own + added) / (1 + added.sum(axis=-1, keepdims=True)) for own in (observed, predicted)
            )
        return observed, predicted + TINY, inside
