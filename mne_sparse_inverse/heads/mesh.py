"""Which sources are neighbours, and how much tissue each stands for."""

import numpy as np
from numpy.typing import NDArray

from .._messages import warn
from ..solvers.core.graph import Mesh, adjacency, weighted_graph
from .geometry import ordered_spaces
from .model import Model

_GRID_REACH = 1.2  # times the spacing: faces of a voxel touch, its corners do not
_SCATTERED = 1.8  # pairs per source; a solid grid has nearly three


def source_mesh(model: Model) -> Mesh:
    """Connect the model's sources. No edge joins two hemispheres or volumes."""
    edges, areas, offset = [], [], 0
    for (space, index), own in zip(
        ordered_spaces(model.forward), model.geometry.spaces
    ):
        if space["type"] == "surf" and len(index):
            pairs, sizes = _surface_cells(space)
        else:
            pairs, sizes = grid_cells(own.positions)
            if own.kind == "discrete" and len(pairs) < _SCATTERED * (len(index) - 20):
                warn(
                    "The sources are bare points that fill no grid, so neighbours are "
                    "guessed: patches will be too small, and their size is no area. On "
                    "a surface, pass its triangles to forward_from_leadfield."
                )
        edges.append(pairs + offset)
        areas.append(sizes)
        offset += len(index)
    renumbered = np.full(offset, -1)
    renumbered[model.sources] = np.arange(len(model.sources))
    pairs = renumbered[np.concatenate(edges)]
    return Mesh(pairs[(pairs >= 0).all(axis=1)], np.concatenate(areas)[model.sources])


def grid_cells(points: NDArray) -> tuple[NDArray, NDArray]:
    """Return the neighbouring pairs of scattered points, and each one's volume."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return np.zeros((0, 2), dtype=np.intp), np.zeros(len(points))
    distances, nearest = KDTree(points).query(points, k=min(7, len(points)))
    spacing = np.minimum(distances[:, 1], 2 * np.median(distances[:, 1]))
    first, rank = np.nonzero(distances <= _GRID_REACH * spacing[:, None])
    pairs = _distinct(np.column_stack([first, nearest[first, rank]]))
    return pairs, np.full(len(points), np.median(spacing) ** 3)


def _surface_cells(space: dict) -> tuple[NDArray, NDArray]:
    """Give each vertex of the full surface to the source nearest along it."""
    from scipy.sparse.csgraph import dijkstra

    points, triangles, vertices = space["rr"], space["tris"], space["vertno"]
    sides = triangle_sides(triangles)
    lengths = np.linalg.norm(points[sides[:, 0]] - points[sides[:, 1]], axis=1)
    graph = weighted_graph(sides, lengths + 1e-12, len(points))
    coarse = space["use_tris"]
    decimated = coarse is not None and np.size(coarse) > 0
    # Sources that were dropped keep their cells, which become holes.
    seeds = np.union1d(coarse, vertices) if decimated else vertices
    distance, _, owner = dijkstra(
        graph, directed=False, indices=seeds, min_only=True, return_predecessors=True
    )
    if decimated:
        touching = triangle_sides(coarse)
    else:
        # A restricted forward has lost its triangles. Its cells must not spread over
        # the rest of the cortex, so they end within one typical spacing.
        across = owner[sides[:, 0]] != owner[sides[:, 1]]
        spans = (distance[sides].sum(axis=1) + lengths)[across]
        closest = np.full(len(points), np.inf)
        np.minimum.at(closest, owner[sides[across]].ravel(), np.repeat(spans, 2))
        spacing = np.median(closest[vertices]) if across.any() else lengths.mean()
        owner[distance > 0.9 * spacing] = -1
        touching = owner[sides]
    number = np.full(len(points) + 1, -1)  # the extra entry serves owner -1
    number[vertices] = np.arange(len(vertices))
    pairs, cell = number[touching.clip(-1)], number[owner.clip(-1)]
    first, second, third = points[triangles].transpose(1, 0, 2)
    thirds = np.linalg.norm(np.cross(second - first, third - first), axis=1) / 6
    areas = np.bincount(
        cell[triangles].ravel() + 1, thirds.repeat(3), len(vertices) + 1
    )
    return _distinct(pairs[(pairs >= 0).all(axis=1)]), areas[1:]


def nearest_site(triangles: NDArray, n_points: int, seats: NDArray) -> NDArray:
    """Return each point's nearest site along a mesh; -1 in a hole.

    ``seats``, (n_sites,), are the points at which the sites lie.
    """
    from scipy.sparse.csgraph import dijkstra

    site_at = np.full(n_points, -1)
    if not len(seats):
        return site_at
    steps, _, origin = dijkstra(
        adjacency(triangle_sides(triangles), n_points),
        indices=seats,
        unweighted=True,
        min_only=True,
        return_predecessors=True,
    )
    site_at[seats] = np.arange(len(seats))
    reach = min(np.sqrt(n_points / len(seats)), 8) - 0.1
    return np.where(steps <= reach, site_at[origin.clip(0)], -1)


def triangle_sides(triangles: NDArray) -> NDArray:
    """Return each pair of vertices that a side joins, (n_sides, 2)."""
    return _distinct(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))


def _distinct(pairs: NDArray) -> NDArray:
    """Return each unordered pair of different items once."""
    ends = pairs.T[:, pairs[:, 0] != pairs[:, 1]].astype(np.int64)
    base = ends.max(initial=0) + 1
    codes = np.sort(np.minimum(*ends) * base + np.maximum(*ends))  # np.unique is slower
    return np.column_stack(np.divmod(codes[np.diff(codes, prepend=-1) > 0], base))
