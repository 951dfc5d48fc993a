"""How large each patch could be."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..core.blocks import block_norms, correlate, energy, largest, without
from ..core.graph import Mesh
from ..core.solution import Extent
from .discs import SHAPE, WIDEST, core_and_rim, indicator, make_discs, outside
from .patch_model import Patches
from .significance import PatchSelector

_CENTRES = 80  # sites around a patch on which discs are centred
_AROUND = 0.02  # m: those sites are spread over this distance, at least
_SIZES = 32  # of discs at each centre
# Over how many dimensions what no disc fits is spread: when areas are compared, and
# when shapes are. A change of area alters the field so little that it mimics all of it.
_DIMENSIONS = np.array([0.7, 4.0])


def with_intervals(
    selector: PatchSelector,
    mesh: Mesh,
    patches: Patches,
    debias: bool,
) -> list[Extent]:
    """Compare each patch with discs of all sizes around it, to get its error bars.

    If debiased, a patch whose area is unlikely gives way to the likeliest disc.
    """
    if not patches:
        return []
    model = selector.model
    positions, patches, extents = model.fit.positions, list(patches), []
    remaining, norms = selector.residual_energies(patches), block_norms(model.fit.gain)
    for i, patch in enumerate(patches):
        others = patches[:i] + patches[i + 1 :]
        span = model.span(others)
        residual = without(span, selector.maps)
        explained = energy(residual) - remaining.sum()
        own = model.fields([patch])[0] @ residual
        course = np.linalg.svd(own, full_matrices=False)[2][:1]
        target = residual @ course.T
        alone = np.linalg.norm(correlate(model.fit.gain, target), axis=(1, 2)) / norms
        free = outside(others, len(positions))
        centres = _centres(positions, patch, free, alone)
        shapes = [patch, *make_discs(model.lengths, centres, free, _SIZES)]
        members = indicator(shapes, len(positions))
        areas = members @ mesh.areas
        gains = _explained(model.fit.gain, members, span, target)
        # What no disc removes shows that the head, or the patch's shape, is wrong.
        misfit = energy(target) - gains.max()
        left = max(misfit - selector.floor * (1 + np.sqrt(2 / len(target))), 0)
        weights, sharp = (
            np.exp(np.maximum((gains - gains.max()) / (2 * variance), -50))
            for variance in 1 + left / _DIMENSIONS
        )
        low, middle, higher, high = np.quantile(
            areas, [0.02, 0.5, 0.7, 0.95], weights=weights, method="inverted_cdf"
        )
        # A patch grows only if a disc fits clearly better, since noise favours none.
        is_likely = sharp[0] > 0.001 and areas[0] <= higher * SHAPE
        chosen = 0
        if debias and middle > 0 and not is_likely:
            chosen = int(np.where(areas <= middle * SHAPE, gains, -np.inf).argmax())
            patches[i] = np.sort(shapes[chosen])
        slack = SHAPE * np.exp(2 * np.sqrt(left / max(explained, left, 1e-300)))
        area = float(areas[chosen])
        extents.append(
            Extent(
                patches[i],
                area,
                (
                    min(low, area) / slack,
                    min(max(high, area) * slack, SHAPE * areas.max()),
                ),
                *core_and_rim(patches[i], weights @ members / weights.sum()),
                sharp @ members / (sharp @ members).sum(),
            )
        )
    return extents


def _centres(
    positions: NDArray, patch: NDArray, free: NDArray, alone: NDArray
) -> NDArray:
    """Return free sites around a patch, and those nearby that fit best ``alone``."""
    apart = np.linalg.norm(positions - positions[patch].mean(axis=0), axis=1)
    near = largest(-apart, max(_CENTRES, int((apart < _AROUND).sum())))
    near = near[free[near]]
    # Half of the centres are the very nearest, and the rest a sample of the others.
    half = _CENTRES // 2
    centres = np.append(near[:half], near[half :: max(1, len(near) // half - 1)])
    centres = np.union1d(centres, largest(alone * free * (apart < WIDEST), half // 2))
    return centres[free[centres]]


def _explained(
    gain: NDArray, members: sparse.csr_array, span: NDArray, target: NDArray
) -> NDArray:
    """Return the energy of a map, (n_channels, 1), in each shape."""
    fields = (members @ gain.reshape(len(gain), -1)).reshape(-1, *gain.shape[1:])
    shared = correlate(fields, span)
    grams = fields @ fields.transpose(0, 2, 1)
    floor = 1e-9 * np.trace(grams, axis1=1, axis2=2)[:, None, None] + 1e-300
    grams += floor * np.eye(gain.shape[1]) - shared @ shared.transpose(0, 2, 1)
    along = correlate(fields, target)
    fitted = np.linalg.solve(grams, along)
    return np.einsum("sot,sot->s", along, fitted)
