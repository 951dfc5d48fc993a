"""Operators on the graph of neighbouring sources."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


class Mesh(NamedTuple):
    """The sources' neighbourhood."""

    edges: NDArray  # (n_edges, 2) source indices
    areas: NDArray  # (n_sources,) in m², or m³ in a volume


def median_spacing(tree: Any, every: int = 1) -> float:
    """Return the usual distance between nearest neighbours of a ``KDTree``'s points.

    It is measured from one point in ``every``, and is infinite for a single point.
    """
    return float(np.median(tree.query(tree.data[::every], k=[2])[0]))


def differences(edges: NDArray, n_nodes: int) -> sparse.csr_array:
    """Return the variation operator V, (n_edges, n_nodes): first end minus second."""
    signs = np.tile([1.0, -1.0], len(edges))
    starts = 2 * np.arange(len(edges) + 1, dtype=np.int32)
    ends = edges.ravel().astype(np.int32)
    return sparse.csr_array((signs, ends, starts), (len(edges), n_nodes))


def weighted_graph(edges: NDArray, weights: NDArray, n_nodes: int) -> sparse.csr_array:
    """Return the matrix with each edge's weight, in one direction."""
    ends = edges.T.astype(np.int32)  # the only indices that older SciPy's graphs take
    return sparse.csr_array((weights, tuple(ends)), (n_nodes,) * 2)


def adjacency(edges: NDArray, n_nodes: int) -> sparse.csr_array:
    """Return the symmetric matrix with a one for each pair of neighbours."""
    half = weighted_graph(edges, np.ones(len(edges)), n_nodes)
    return half + half.T


def edge_lengths(edges: NDArray, positions: NDArray) -> sparse.csr_array:
    """Return the symmetric matrix of distances between neighbours."""
    lengths = np.linalg.norm(np.subtract(*positions[edges.T]), axis=1)
    both_ways = np.vstack([edges, edges[:, ::-1]])  # a sum would drop lengths of zero
    return weighted_graph(both_ways, np.tile(lengths, 2), len(positions))


def subgraph(edges: NDArray, inside: NDArray) -> tuple[NDArray, NDArray]:
    """Return which edges lie within a mask of nodes, and those edges renumbered."""
    within = np.flatnonzero(inside[edges[:, 0]] & inside[edges[:, 1]])
    return within, (np.cumsum(inside) - 1).take(edges.take(within, axis=0))


def components(edges: NDArray, n_nodes: int) -> NDArray:
    """Return the number of each node's connected component."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(adjacency(edges, n_nodes), directed=False)[1]
