"""Discs along the mesh, which stand for the shapes that a patch could have."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .patch_model import Patches, PatchModel

WIDEST = 0.045  # m along the mesh: the radius of the largest disc
SHAPE = 1.15  # the least uncertainty of an area: no real patch is a uniform disc
_CENTRES, _SIZES = 30, 8  # of the discs that are tried in place of a patch
_LEAST = (
    0.05  # of the widest: smaller ones lead the search to many points for one patch
)
_TURNS = 3


def make_discs(
    graph: sparse.csr_array,
    centres: NDArray,
    free: NDArray,
    n_sizes: int,
    least: float = 0.0,
) -> Patches:
    """Return ``n_sizes`` discs for each centre, evenly spread in their log size.

    They hold only the sources that are ``free``, (n_sources,), as the centres must be.
    The smallest has the share ``least`` of the largest one's sources, or one source.
    """
    from scipy.sparse.csgraph import dijkstra

    discs = []
    for distances in dijkstra(graph, directed=False, indices=centres, limit=WIDEST):
        reached = np.flatnonzero(np.isfinite(distances) & free)
        reached = reached[np.argsort(distances[reached], kind="stable")]
        sizes = (
            np.geomspace(max(least * len(reached), 1), len(reached), n_sizes)
            .round()
            .astype(int)
        )
        discs += [reached[:size] for size in sizes]
    return discs


def as_discs(
    model: PatchModel, others: Patches, patches: Patches, centres: list[NDArray]
) -> Patches:
    """Replace each patch in turn by the disc that fits best, beside all the rest.

    ``centres`` holds, for each patch, the sources on which its disc may be centred.
    """
    patches = list(patches)
    for i, sites in [*enumerate(centres)] * _TURNS:
        rest = others + patches[:i] + patches[i + 1 :]
        free = outside(rest, len(model.degrees))
        if len(sites := sites[free[sites]]):
            sites = sites[:: len(sites) // _CENTRES + 1]
            discs = make_discs(model.lengths, sites, free, _SIZES, _LEAST)
            best = np.sort(discs[int(model.costs_with(rest, discs).argmin())])
            patches[i] = max(model.connected(best), key=len)
    return patches


def outside(patches: Patches, n_sources: int) -> NDArray:
    """Return which sources belong to none of some patches."""
    free = np.ones(n_sources, dtype=bool)
    for patch in patches:
        free[patch] = False
    return free


def indicator(shapes: Patches, n_sources: int) -> sparse.csr_array:
    """Return which sources each shape holds, (n_shapes, n_sources)."""
    starts = np.cumsum([0, *map(len, shapes)])
    entries = np.ones(starts[-1]), np.concatenate(shapes), starts
    return sparse.csr_array(entries, (len(shapes), n_sources))


def core_and_rim(patch: NDArray, membership: NDArray) -> tuple[NDArray, NDArray]:
    """Return the sources that surely belong, and the others that may.

    ``membership``, (n_sources,), is the probability that each source belongs.
    """
    core = patch[membership[patch] > 0.9]
    return core, np.setdiff1d(np.union1d(np.flatnonzero(membership > 0.1), patch), core)
