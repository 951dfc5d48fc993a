"""Cholesky's method on thousands of tiny matrices at once."""

import numpy as np
from numpy.typing import NDArray


def half_solve(grams: NDArray, right: NDArray) -> tuple[NDArray, NDArray]:
    """Return ``L⁻¹ right`` and the determinants, where ``L Lᵀ`` is each Gram matrix.

    Sources come last: ``grams`` is (k, k, n_sources) and ``right`` (k, m, n_sources).
    Each step then is one operation on long rows, where LAPACK would be called once
    for every source.
    """
    size = len(grams)
    rows = np.concatenate([grams, right], axis=1)
    determinants = np.ones(grams.shape[2])
    for i in range(size):
        # Rounding can take all of a pivot, if a source is nearly silent in one axis.
        pivot = np.maximum(rows[i, i], 1e-15 * grams[i, i])
        determinants *= pivot
        rows[i] /= np.sqrt(pivot)
        rows[i + 1 :] -= rows[i, i + 1 : size, None] * rows[i]
    return rows[:, size:], determinants
