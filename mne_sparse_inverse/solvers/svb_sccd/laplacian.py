"""Solving with a weighted graph Laplacian, by dense products."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..core.graph import adjacency
from ..core.triangular import inverse_root

_NARROWEST = 48  # nodes in a ring; with fewer, Python's overhead outweighs the product


def laplacian_solver(
    edges: NDArray, edge_weights: NDArray, node_weights: NDArray
) -> Callable[[NDArray], NDArray]:
    """Factor ``Vᵀ diag(edge_weights) V + diag(node_weights)``; return its solver.

    The solver takes (n_nodes, n_columns), and works in the precision of
    ``node_weights``.

    Notes
    -----
    Nodes are sorted into rings that touch only the ring before and the one after.
    The matrix is then block tridiagonal. Its dense factors hold several times the
    numbers of SuperLU's, but BLAS applies them to all columns at once, several
    times faster.
    """
    n_nodes, dtype = len(node_weights), node_weights.dtype
    order, bounds = _rings(adjacency(edges, n_nodes))
    place = np.argsort(order)
    degrees = np.bincount(edges.ravel(), edge_weights.repeat(2), n_nodes)
    diagonal = (degrees + node_weights)[order]
    first, second = np.minimum(*place[edges.T]), np.maximum(*place[edges.T])
    by_ring = np.argsort(first)
    first, second, weights = first[by_ring], second[by_ring], edge_weights[by_ring]
    ranges = pairwise(np.searchsorted(first, bounds))

    steps, taken = [], np.zeros((bounds[1],) * 2)
    for start, end, beyond, (low, high) in zip(
        bounds, bounds[1:], [*bounds[2:], n_nodes], ranges
    ):
        size = end - start
        rows = np.zeros((size, beyond - start))  # the upper triangle of this ring
        rows[first[low:high] - start, second[low:high] - start] = -weights[low:high]
        np.fill_diagonal(rows, diagonal[start:end])
        inverse = _inverse(rows[:, :size] - taken)
        passed = inverse @ rows[:, size:]
        taken = rows[:, size:].T @ passed
        factors = np.hstack([_flushed(inverse, dtype), _flushed(-passed, dtype)])
        steps.append((slice(start, end), slice(end, beyond), factors))

    def solve(right: NDArray) -> NDArray:
        x = right.take(order, axis=0).astype(dtype, copy=False)
        for ring, following, factors in steps[:-1]:
            x[following] += factors[:, len(factors) :].T @ x[ring]
        for ring, following, factors in steps[::-1]:
            x[ring] = factors @ x[ring.start : following.stop]
        return x.take(place, axis=0)

    return solve


def _rings(graph: sparse.csr_array) -> tuple[NDArray, list[int]]:
    """Return an order of the nodes, and where its rings begin and end."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(graph, symmetric_mode=True)[::-1]
    place, furthest = np.argsort(order), np.arange(len(order))
    np.maximum.at(furthest, place.repeat(np.diff(graph.indptr)), place[graph.indices])
    reached = np.maximum.accumulate(furthest) + 1
    bounds = [0, min(_NARROWEST, len(order))]
    while (end := bounds[-1]) < len(order):
        bounds.append(min(max(int(reached[end - 1]), end + _NARROWEST), len(order)))
    return order, bounds


def _inverse(upper: NDArray) -> NDArray:
    """Invert a positive definite matrix, of which the upper triangle is given."""
    root = inverse_root(upper.T)
    return root.T @ root


def _flushed(block: NDArray, dtype: np.dtype) -> NDArray:
    """Cast, without the far-off entries: as subnormal numbers they would be slow."""
    floor = np.finfo(dtype).eps ** 2 * block.max(initial=0)
    return np.multiply(block, block > floor, dtype=dtype, casting="same_kind")
