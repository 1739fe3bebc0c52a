"""A banded Hessian from a few products for each term of the objective.

States that never meet in a row of a term's Hessian can be moved together, by one seed. Catches and indices at age
need just two seeds, whatever the number of years and ages.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from assess.inference.laplace.hessians import Banded
from assess.inference.laplace.sparsity import Depends, colours


class BandSeeds:
    """This holds the vectors (seeds) to multiply each term's Hessian by, and where the products go in the band."""

    def __init__(self, band: Banded, patterns: Sequence[Depends | None]) -> None:
        """Plan from the sparsity pattern of each term's Hessian in the random effects, or None where it is unknown."""
        (blocks, width), to_effects = band.shape, band.as_matrix()
        near = (
            sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(blocks, blocks)) if blocks > 1 else np.ones((1, 1))
        )
        touches = abs(to_effects) > 0
        used = sparse.diags_array(1.0 * (touches.sum(axis=0) > 0))
        whole = used @ sparse.kron(near, np.ones((width, width))) @ used
        self.seeds, self._shape, entries = list[np.ndarray](), (2, blocks, width, width), []
        for pattern in patterns:
            nonzero = sparse.csr_array(
                (whole if pattern is None else whole.multiply(touches.T @ pattern @ touches)) > 0
            )
            colour, (rows, columns) = colours(nonzero), nonzero.nonzero()
            kept = columns // width >= rows // width
            rows, columns = rows[kept], columns[kept]
            targets = np.ravel_multi_index(
                (columns // width - rows // width, rows // width, rows % width, columns % width), self._shape
            )
            # A state's row of a product is that of one random effect, or the difference of two steps.
            by_effect = sparse.coo_array(to_effects.T.tocsr()[rows])
            seed = sum(map(len, self.seeds)) + colour[columns][by_effect.row]
            entries.append((targets[by_effect.row], seed * to_effects.shape[0] + by_effect.col, by_effect.data))
            self.seeds.append((to_effects @ (colour[:, None] == np.arange(colour.max() + 1))).T)
        self._targets, self._sources, self._signs = map(np.concatenate, zip(*entries))

    def blocks(self, products: Sequence[Array]) -> Array:
        """Assemble the banded Hessian, [2, block, n, n], from the products of each term's Hessian with its seeds."""
        entries = (
            jnp.concatenate([product.ravel() for product in products]).at[self._sources].get(mode="promise_in_bounds")
        )
        flat = jnp.zeros(math.prod(self._shape)).at[self._targets].add(entries * self._signs, mode="promise_in_bounds")
        return flat.reshape(self._shape)
