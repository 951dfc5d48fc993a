"""How strongly sources correlate with a residual, as the penalty measures it."""

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import chunks, correlate, flat, largest
from ..core.gabor import GaborFrame, atom_sizes
from ..core.rough import RoughGain
from ..core.threads import for_each, one_thread
from .sparse_group import SparseGroupPenalty

_ROUNDING = 1e-4  # the most that single precision can understate a bound
_FIRST = 16  # sources whose exact norms show how large the largest is, at least
_EXACT_NUMBERS = 1 << 18  # coefficients held at a time for exact norms
_SIDE_BY_SIDE = 32  # sources transformed at a time
_MOST_NUMBERS = 1 << 21  # in their coefficients


def euclidean_bounds(gain: RoughGain, residuals: list[NDArray]) -> NDArray:
    """Bound the plain correlation norms from above, (n_residuals, n_sources)."""
    return gain.norms(residuals) + [gain.errors(each) for each in residuals]


def dual_norms(
    blocks: NDArray,
    residual: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    floor: float,
) -> NDArray:
    """Return the exact dual norms of some sources, or ``floor`` where that is more."""
    norms = np.empty(len(blocks))
    with one_thread():
        for part in chunks(
            len(blocks), frame.n_atoms * 2 * blocks.shape[1], _EXACT_NUMBERS
        ):
            sizes = atom_sizes(frame.analyse(correlate(blocks[part], residual)))
            norms[part] = penalty.dual_norms(sizes, floor)
    return norms


def strongest_norm(
    gain: RoughGain,
    sources: NDArray,
    bounds: NDArray,
    residual: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
) -> float:
    """Return the largest exact dual norm among the few with the largest ``bounds``."""
    blocks = gain.exact[sources[largest(bounds, _FIRST)]]
    return float(dual_norms(blocks, residual, frame, penalty, 0.0).max())


def dual_bounds(
    gain: RoughGain,
    sources: NDArray,
    residual: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    floors: tuple[float, ...],
) -> NDArray:
    """Bound many dual norms from above; most tightly just over each of ``floors``."""
    bounds, samples = np.empty(len(sources)), residual.T.astype(np.float32)
    n_orient = gain.single.shape[1]

    def bound(part: slice) -> None:
        fields = flat(gain.single[sources[part]].transpose(1, 0, 2))
        signals = (
            (samples @ fields.T).reshape(len(samples), n_orient, -1).swapaxes(0, 1)
        )
        sizes = frame.sizes_of_many(signals)
        bounds[part] = np.min([penalty.dual_bound(sizes, f) for f in floors], axis=0)

    per_source = frame.n_atoms * 2 * n_orient
    budget = min(_SIDE_BY_SIDE * 3 // n_orient * per_source, _MOST_NUMBERS)
    for_each(bound, chunks(len(sources), per_source, budget))
    return bounds * (1 + _ROUNDING)
