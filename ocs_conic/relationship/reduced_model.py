"""Linear systems in a pedigree's A, by the reduced animal model.

Those with no offspring are absorbed, so the one sparse factorisation is of the parents alone.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from ocs_conic.arrays import Floats, Ints
from ocs_conic.relationship.pedigree import Pedigree

# A parent has no residual of its own. It is lent this one, which iterative refinement takes back.
_LEAST_RESIDUAL = 1e-7


class ReducedModel:
    """Each individual is the mean of two parents, plus a residual; a parent is the mean of itself twice."""

    def __init__(self, pedigree: Pedigree) -> None:
        self._pedigree, place = pedigree, pedigree.place
        parents, self._childless = np.flatnonzero(pedigree.is_parent), ~pedigree.is_parent[place]
        # The last equation stands for the unknown parent, whose coefficients are all zero.
        self._size = size = len(parents) + 1
        index = np.append(np.cumsum(pedigree.is_parent) - 1, size - 1)
        first, second = (
            index[np.where(self._childless, side[place], place)] for side in (pedigree.sire, pedigree.dam)
        )
        self._family, keys = pd.factorize(first * size + second)
        self._residual = np.where(self._childless, pedigree.mendelian_variance[place], 0.0)

        pairs = np.column_stack(np.divmod(keys, size))
        halves = 0.5 * (pairs < size - 1)
        cells = halves[self._family].ravel(), pairs[self._family].ravel(), np.arange(0, 2 * len(place) + 1, 2)
        self._design = sparse.csr_array(cells, shape=(len(place), size))
        self._transposed = self._design.T

        # Henderson's rules: each parent's Mendelian sampling is itself less the mean of its own parents.
        trios = np.column_stack(
            [np.arange(size - 1), index[pedigree.sire[parents]], index[pedigree.dam[parents]]]
        )
        signs = np.array([1.0, -0.5, -0.5]) * (trios < size - 1)
        self._family_cells = _outer(halves)
        self._prior = np.append((_outer(signs) / pedigree.mendelian_variance[parents, None]).ravel(), 1.0)
        self._rows = np.concatenate([np.repeat(pairs, 2), np.repeat(trios, 3), [size - 1]])
        self._columns = np.concatenate([np.tile(pairs, 2).ravel(), np.tile(trios, 3).ravel(), [size - 1]])

    def solver(self, chosen: Ints, extra: Floats) -> Callable[[Floats], Floats]:
        """A function that solves (A[chosen][:, chosen] + diag(extra))·z = b, for columns b."""
        n = len(self._residual)
        weight, added = np.zeros((n, 1)), np.zeros((n, 1))
        weight[chosen, 0], added[chosen, 0] = (
            1 / np.maximum(self._residual[chosen] + extra, _LEAST_RESIDUAL),
            extra,
        )
        cells = np.append(self._family_cells * np.bincount(self._family, weight[:, 0])[:, None], self._prior)
        matrix = sparse.csc_array((cells, (self._rows, self._columns)), shape=(self._size, self._size))
        factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        refinements = 0 if self._childless[chosen].all() else 2

        def approximate(b: Floats) -> Floats:
            return weight * (b - self._design @ factor.solve(self._transposed @ (weight * b)))

        def solve(columns: Floats) -> Floats:
            b = np.zeros((n, columns.shape[1]))
            b[chosen] = columns
            z = approximate(b)
            for _ in range(refinements):
                z += approximate(b - self._pedigree.matvec(z) - added * z)
            return z[chosen]

        return solve


def _outer(rows: Floats) -> Floats:
    """Each row's outer product with itself, flattened."""
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), rows.shape[1] ** 2)
