"""Solving with a weighted graph Laplacian, for few or many right-hand sides."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from .graph import differences

_WIDE = 150_000  # unknowns times columns, from which solving level by level pays
_DENSE_TAIL = 800  # the last unknowns depend on each other in a chain


def laplacian_solver(
    edges: NDArray, edge_weights: NDArray, node_weights: NDArray, n_columns: int = 1
) -> Callable[[NDArray], NDArray]:
    """Factor ``Vᵀ diag(edge_weights) V + diag(node_weights)``; return its solver.

    ``n_columns`` is how many right-hand sides it will get at a time, many times over.
    """
    from scipy.sparse.linalg import splu

    variation = differences(edges, len(node_weights))
    matrix = variation.T @ sparse.diags(edge_weights) @ variation
    matrix = (matrix + sparse.diags(node_weights)).tocsc().astype(node_weights.dtype)
    options = dict(SymmetricMode=True)
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    if n_columns * len(node_weights) >= _WIDE and n_columns > 4:
        return _by_levels(factors)
    return lambda right: np.ascontiguousarray(factors.solve(right))


def _by_levels(factors: Any) -> Callable[[NDArray], NDArray]:
    """Substitute for all columns at once, where SuperLU takes them one by one.

    The matrix is ``L D Lᵀ``. Unknowns at one height of the elimination tree do not
    depend on each other, so each height is one sparse product.
    """
    strict = sparse.tril(factors.L, -1, "csc")
    size = strict.shape[0]
    heights = np.zeros(size, dtype=np.intp)
    for column in range(size):
        above = strict.indices[strict.indptr[column] : strict.indptr[column + 1]]
        heights[above] = np.maximum(heights[above], heights[column] + 1)
    order = np.argsort(heights, kind="stable")
    lower = strict[order][:, order].tocsr()
    upper = lower.T.tocsr()
    tail = max(size - _DENSE_TAIL, 0)
    bounds = np.unique([*np.unique(heights[order][:tail], return_index=True)[1], tail])
    levels = [slice(start, end) for start, end in zip(bounds, bounds[1:])]
    forward = [(rows, lower[rows]) for rows in levels[1:]]
    backward = [(rows, upper[rows]) for rows in levels[::-1]]
    into_tail = lower[tail:, :tail]
    pivots = factors.U.diagonal()[order, None]
    block = lower[tail:, tail:].toarray() + np.eye(size - tail)
    root = linalg.solve_triangular(block, np.eye(size - tail), lower=True)
    tail_inverse = (root.T @ (root / pivots[tail:])).astype(pivots.dtype)
    gather = np.argsort(factors.perm_c)[order]
    scatter = np.argsort(gather)

    def solve(right: NDArray) -> NDArray:
        x = right[gather]
        for rows, part in forward:
            x[rows] -= part @ x
        x[tail:] = tail_inverse @ (x[tail:] - into_tail @ x[:tail])
        x[:tail] /= pivots[:tail]
        for rows, part in backward:
            x[rows] -= part @ x
        return x[scatter]

    return solve
