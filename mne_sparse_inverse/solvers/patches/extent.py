"""How large each patch could be, and where its centre could lie."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..core.blocks import correlate, energy, largest
from ..core.graph import Mesh
from ..core.solution import Group
from ..selection.dipole_fit import without
from ..selection.noise import BURSTINESS
from ..selection.placement import ERROR_DIMENSIONS, weighted_quantile
from .patch_model import Patches
from .significance import N_SHAPES, PatchJudge

_CENTRES = 80  # sites around a patch on which discs are centred
_AROUND = 0.02  # m: those sites are spread over this distance, at least
_WIDEST = 0.045  # m along the mesh: the radius of the largest disc
_SIZES = 32  # of discs at each centre
_SHAPE = 0.15  # spread of the log area, because no real patch is a uniform disc


def measured(
    judge: PatchJudge, mesh: Mesh, patches: Patches, reshape: bool
) -> list[Group]:
    """Compare each patch with discs of all sizes around it, to get its error bars.

    With ``reshape``, a patch whose area is unlikely gives way to the likeliest disc.
    """
    model = judge.model
    positions, patches, groups = model.fit.positions, list(patches), []
    lengths = np.linalg.norm(np.subtract(*positions[mesh.edges.T]), axis=1)
    graph = sparse.csr_matrix((lengths, tuple(mesh.edges.T)), (len(positions),) * 2)
    noise = judge.noise(patches)
    for i, patch in enumerate(patches):
        others = patches[:i] + patches[i + 1 :]
        span = model.span(others)
        residual = without(span, judge.dipoles.data)
        explained = energy(residual) - energy(noise.residual)
        own = model.fields([patch])[0] @ residual
        course = np.linalg.svd(own, full_matrices=False)[2][:1]
        shapes = [patch, *_discs(graph, positions, patch, others)]
        members = _indicator(shapes, len(positions))
        areas = members @ mesh.areas
        gains = _explained(model.fit.gain, members, span, residual @ course.T)
        left = noise.misfit(course, 0)[0] - max(gains.max() - gains[0], 0)
        variance = BURSTINESS * noise.variance + max(left, 0) / ERROR_DIMENSIONS
        weights = np.exp(np.maximum((gains - gains.max()) / (2 * variance), -50))
        low, middle, high = (
            weighted_quantile(areas, weights, q) for q in (0.05, 0.5, 0.95)
        )
        chosen = 0
        if (
            reshape
            and middle > 0
            and (weights[0] < 0.05 or not low <= areas[0] <= high)
        ):
            chosen = int((weights * np.exp(-8 * np.log(areas / middle) ** 2)).argmax())
            patches[i] = shapes[chosen]
        centres = members @ positions / np.diff(members.indptr)[:, None]
        offsets = np.linalg.norm(centres - centres[chosen], axis=1)
        # A misfit that no disc removes shows that the head or the shape is wrong.
        slack = np.exp(
            _SHAPE + 3 * np.sqrt(max(left, 0) / max(explained, left, 1e-300))
        )
        area = float(areas[chosen])
        chance = weights @ members / weights.sum()  # that each source belongs
        core = patches[i][chance[patches[i]] > 0.9]
        rim = np.setdiff1d(np.union1d(np.flatnonzero(chance > 0.05), patches[i]), core)
        groups.append(
            Group(
                patches[i],
                area,
                weighted_quantile(offsets, weights, 0.9),
                noise.p_value(explained, N_SHAPES),
                (min(low, area) / slack, max(high, area) * slack),
                core,
                rim,
            )
        )
    return groups


def _discs(
    graph: sparse.csr_matrix, positions: NDArray, patch: NDArray, others: Patches
) -> Patches:
    """Return discs along the mesh, evenly spread in the logarithm of their size."""
    from scipy.sparse.csgraph import dijkstra

    free = np.ones(len(positions), dtype=bool)
    free[np.concatenate([patch[:0], *others])] = False
    apart = np.linalg.norm(positions - positions[patch].mean(axis=0), axis=1)
    near = largest(-apart, max(_CENTRES, int((apart < _AROUND).sum())))
    near = near[free[near]]
    # Half of the centres are the very nearest, and the rest a sample of the others.
    half = _CENTRES // 2
    centres = np.append(near[:half], near[half :: max(1, len(near) // half - 1)])
    discs = []
    for distances in dijkstra(graph, directed=False, indices=centres, limit=_WIDEST):
        reached = np.flatnonzero(np.isfinite(distances) & free)
        reached = reached[np.argsort(distances[reached], kind="stable")]
        sizes = np.geomspace(1, len(reached), _SIZES).round().astype(int)
        discs += [np.sort(reached[:size]) for size in sizes]
    return discs


def _indicator(shapes: Patches, n_sources: int) -> sparse.csr_matrix:
    starts = np.cumsum([0, *map(len, shapes)])
    entries = np.ones(starts[-1]), np.concatenate(shapes), starts
    return sparse.csr_matrix(entries, (len(shapes), n_sources))


def _explained(
    gain: NDArray, members: sparse.csr_matrix, span: NDArray, target: NDArray
) -> NDArray:
    """Return the energy of a topography, (n_channels, 1), that each shape explains."""
    fields = (members @ gain.reshape(len(gain), -1)).reshape(-1, *gain.shape[1:])
    shared = correlate(fields, span)
    grams = fields @ fields.transpose(0, 2, 1)
    floor = 1e-9 * np.trace(grams, axis1=1, axis2=2)[:, None, None] + 1e-300
    grams += floor * np.eye(gain.shape[1]) - shared @ shared.transpose(0, 2, 1)
    along = correlate(fields, target)
    return np.einsum("sot,sot->s", along, np.linalg.solve(grams, along))
