"""How large each patch could be."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..core.blocks import block_norms, correlate, energy, largest, without
from ..core.graph import Mesh, edge_lengths
from ..core.solution import Extent
from .patch_model import Patches
from .problem import PatchSettings
from .significance import PatchSelector

_CENTRES = 80  # sites around a patch on which discs are centred
_EVEN_CENTRES = 400
_AROUND = 0.02  # m: those sites are spread over this distance, at least
_WIDEST = 0.045  # m along the mesh: the radius of the largest disc
_SIZES = 32  # of discs at each centre
_DENSITY_SPREAD = 0.5  # of the logarithm of a patch's density
_SHAPE = 1.15  # the least uncertainty of an area: no real patch is a uniform disc
# Over how many dimensions what no disc fits is spread: when areas are compared, and
# when shapes are. A change of area alters the field so little that it mimics all of it.
_DIMENSIONS = np.array([0.7, 4.0])


def with_intervals(
    selector: PatchSelector,
    mesh: Mesh,
    patches: Patches,
    moments: list[float],
    settings: PatchSettings,
) -> list[Extent]:
    """Compare each patch with discs of all sizes around it, to get its error bars.

    If debiased, a patch whose area is unlikely gives way to the likeliest disc.
    ``moments`` are the patches' peaks in Am.
    """
    if not patches:
        return []
    model = selector.model
    positions, patches, extents = model.fit.positions, list(patches), []
    graph = edge_lengths(mesh.edges, positions)
    remaining, norms = selector.residual_energies(patches), block_norms(model.fit.gain)
    floor = len(selector.maps)  # the noise's energy in one map
    for i, patch in enumerate(patches):
        others = patches[:i] + patches[i + 1 :]
        span = model.span(others)
        residual = without(span, selector.maps)
        explained = energy(residual) - remaining.sum()
        own = model.fields([patch])[0] @ residual
        course = np.linalg.svd(own, full_matrices=False)[2][:1]
        target = residual @ course.T
        alone = np.linalg.norm(correlate(model.fit.gain, target), axis=(1, 2)) / norms
        shapes = [
            patch,
            *_discs(
                graph, positions, patch, others, alone, settings.density is not None
            ),
        ]
        members = _indicator(shapes, len(positions))
        areas = members @ mesh.areas
        gains, amplitudes = _explained(model.fit.gain, members, span, target)
        # What no disc removes shows that the head, or the patch's shape, is wrong.
        misfit = energy(target) - gains.max()
        left = max(misfit - floor * (1 + np.sqrt(2 / len(target))), 0)
        weights, sharp = (
            np.exp(np.maximum((gains - gains.max()) / (2 * variance), -50))
            for variance in 1 + left / _DIMENSIONS
        )
        if settings.density is not None and settings.debias:
            # A small deep patch has the field of a large one, but not its density.
            totals = amplitudes * np.diff(members.indptr)
            densities = moments[i] * totals / (totals[0] + 1e-300) / areas + 1e-300
            usual, largest_density = settings.density
            prior = np.exp(-0.5 * (np.log(densities / usual) / _DENSITY_SPREAD) ** 2)
            if (prior := prior * (densities <= largest_density)).max() > 0.01:
                weights, sharp = weights * prior, sharp * prior
                # The shape that shares most with the likely ones stands for them.
                overlaps = members @ (sharp @ members)
                gains = overlaps / (
                    np.diff(members.indptr)
                    + sharp @ np.diff(members.indptr) / sharp.sum()
                )
                sharp = np.append(0, sharp[1:])
        low, middle, higher, high = np.quantile(
            areas, [0.02, 0.5, 0.7, 0.95], weights=weights, method="inverted_cdf"
        )
        # A patch grows only if a disc fits clearly better, since noise favours none.
        is_likely = sharp[0] > 0.001 and areas[0] <= higher * _SHAPE
        chosen = 0
        if settings.debias and middle > 0 and not is_likely:
            chosen = int(np.where(areas <= middle * _SHAPE, gains, -np.inf).argmax())
            patches[i] = shapes[chosen]
        slack = _SHAPE * np.exp(2 * np.sqrt(left / max(explained, left, 1e-300)))
        area = float(areas[chosen])
        membership = weights @ members / weights.sum()  # that each source belongs
        core = patches[i][membership[patches[i]] > 0.9]
        rim = np.setdiff1d(
            np.union1d(np.flatnonzero(membership > 0.1), patches[i]), core
        )
        extents.append(
            Extent(
                patches[i],
                area,
                (
                    min(low, area) / slack,
                    min(max(high, area) * slack, _SHAPE * areas.max()),
                ),
                core,
                rim,
                sharp @ members / (sharp @ members).sum(),
            )
        )
    return extents


def _discs(
    graph: sparse.csr_array,
    positions: NDArray,
    patch: NDArray,
    others: Patches,
    alone: NDArray,
    evenly: bool,
) -> Patches:
    """Return discs along the mesh, evenly spread in the logarithm of their size.

    They lie around the patch, and on the sites that fit best ``alone``; or else
    ``evenly`` on all sides of it.
    """
    from scipy.sparse.csgraph import dijkstra

    free = np.ones(len(positions), dtype=bool)
    free[np.concatenate([patch[:0], *others])] = False
    apart = np.linalg.norm(positions - positions[patch].mean(axis=0), axis=1)
    near = largest(-apart, max(_CENTRES, int((apart < _AROUND).sum())))
    near = near[free[near]]
    # Half of the centres are the very nearest, and the rest a sample of the others.
    half = _CENTRES // 2
    centres = np.append(near[:half], near[half :: max(1, len(near) // half - 1)])
    centres = np.union1d(centres, largest(alone * free * (apart < _WIDEST), half // 2))
    if evenly:
        centres = np.flatnonzero(apart < _WIDEST)
        centres = centres[:: len(centres) // _EVEN_CENTRES + 1]
    centres, discs = centres[free[centres]], []
    for distances in dijkstra(graph, directed=False, indices=centres, limit=_WIDEST):
        reached = np.flatnonzero(np.isfinite(distances) & free)
        reached = reached[np.argsort(distances[reached], kind="stable")]
        sizes = np.geomspace(1, len(reached), _SIZES).round().astype(int)
        discs += [np.sort(reached[:size]) for size in sizes]
    return discs


def _indicator(shapes: Patches, n_sources: int) -> sparse.csr_array:
    starts = np.cumsum([0, *map(len, shapes)])
    entries = np.ones(starts[-1]), np.concatenate(shapes), starts
    return sparse.csr_array(entries, (len(shapes), n_sources))


def _explained(
    gain: NDArray, members: sparse.csr_array, span: NDArray, target: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the energy of a map, (n_channels, 1), in each shape, and its amplitude."""
    fields = (members @ gain.reshape(len(gain), -1)).reshape(-1, *gain.shape[1:])
    shared = correlate(fields, span)
    grams = fields @ fields.transpose(0, 2, 1)
    floor = 1e-9 * np.trace(grams, axis1=1, axis2=2)[:, None, None] + 1e-300
    grams += floor * np.eye(gain.shape[1]) - shared @ shared.transpose(0, 2, 1)
    along = correlate(fields, target)
    fitted = np.linalg.solve(grams, along)
    return np.einsum("sot,sot->s", along, fitted), block_norms(fitted)
