"""How strongly sources correlate with a residual, as the penalty measures it."""

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import chunks, correlate, flat, largest, row_energies
from ..core.gabor import GaborFrame, atom_sizes
from ..core.rough import RoughGain
from ..core.threads import for_each
from .sparse_group import SparseGroupPenalty

_ROUNDING = 1e-4  # the most that single precision can understate a bound
_FIRST = 16  # sources whose exact norms show how large the largest is, at least
_SIDE_BY_SIDE = 32  # sources transformed at a time
_WATCHED = 0.7  # of an atom's threshold
_SAMPLED = 4  # sources that show where in frequency the energy lies
_LOW_SHARES = (0.75, 0.92)  # of that energy, in the first and second bounds
_MOST_NUMBERS = 1 << 21  # in their coefficients


def euclidean_bounds(gain: RoughGain, residual: NDArray) -> NDArray:
    """Bound each source's plain correlation norm from above."""
    return gain.norms([residual])[0] + gain.errors(residual)


def dual_norms(
    blocks: NDArray,
    residual: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    floor: float,
) -> NDArray:
    """Return some sources' dual norms, or ``floor`` where that is more."""
    norms, every = np.empty(len(blocks)), np.ones(frame.n_atoms, dtype=bool)

    def fill(part: slice) -> None:
        sizes = frame.sizes_of_many(_signals(blocks[part], residual), every)
        norms[part] = penalty.dual_norms(sizes, floor)

    for_each(fill, _parts(len(blocks), blocks.shape[1], every))
    return norms


def dual_estimates(
    blocks: NDArray,
    residual: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    wanted: NDArray,
) -> NDArray:
    """Estimate some sources' dual norms from the ``wanted`` atoms; at least one."""
    own, norms = penalty._replace(time=penalty.time[wanted]), np.empty(len(blocks))

    def fill(part: slice) -> None:
        sizes = frame.sizes_of_many(_signals(blocks[part], residual), wanted)
        norms[part] = own.dual_estimate(sizes)

    for_each(fill, _parts(len(blocks), blocks.shape[1], wanted))
    return norms


def watched_atoms(
    blocks: NDArray, residual: NDArray, frame: GaborFrame, penalty: SparseGroupPenalty
) -> NDArray:
    """Mark all atoms up to the highest frequency at which a source nears its limit."""
    peaks, every = [np.zeros(frame.n_atoms)], np.ones(frame.n_atoms, dtype=bool)

    def fill(part: slice) -> None:
        sizes = frame.sizes_of_many(_signals(blocks[part], residual), every)
        peaks.append(sizes.max(axis=0))

    for_each(fill, _parts(len(blocks), blocks.shape[1], every))
    return frame.lowest(np.max(peaks, axis=0) > _WATCHED * penalty.time)


def strongest_norm(
    gain: RoughGain,
    bounds: NDArray,
    residual: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
) -> float:
    """Return the largest exact dual norm among the few with the largest ``bounds``."""
    blocks = gain.exact(largest(bounds, _FIRST))
    return float(dual_norms(blocks, residual, frame, penalty, 0.0).max())


def dual_bounds(
    gain: RoughGain,
    sources: NDArray,
    residual: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    floors: tuple[float, ...],
    limit: float = 1.0,
) -> NDArray:
    """Bound many dual norms from above; most tightly just over each of ``floors``.

    Most energy lies at low frequencies, so those are transformed first. Higher ones
    follow only for the sources whose bound still exceeds ``limit``.
    """
    bounds, tiers = np.full(len(sources), np.inf), []
    if len(sources) > _SIDE_BY_SIDE:
        some = gain.single[sources[:: len(sources) // _SAMPLED]]
        sizes = atom_sizes(frame.analyse(correlate(some, residual.astype(np.float32))))
        lows = (frame.lowest(np.sum(sizes**2, axis=0), share) for share in _LOW_SHARES)
        tiers = [low for low in lows if low.mean() < 0.5]
    for wanted in [*tiers, np.ones(frame.n_atoms, dtype=bool)]:
        unsure = np.flatnonzero(bounds > limit)
        bounds[unsure] = _bounds(
            gain, sources[unsure], residual, frame, penalty, floors, wanted
        )
    return bounds


def _bounds(
    gain: RoughGain,
    sources: NDArray,
    residual: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    floors: tuple[float, ...],
    wanted: NDArray,
) -> NDArray:
    """Bound dual norms by the sizes of the wanted atoms, and the energy of the rest."""
    bounds, own = np.empty(len(sources)), penalty._replace(time=penalty.time[wanted])
    is_partial = not wanted.all()

    def bound(part: slice) -> None:
        signals = _signals(gain.single[sources[part]], residual)
        sizes, rest = frame.sizes_of_many(signals, wanted), 0.0
        if is_partial:  # the frame is tight, so all atoms hold the signals' energy
            total = np.einsum("tos,tos->s", signals, signals)
            rest = ((1 + _ROUNDING) * total - row_energies(sizes)).clip(0)
        bounds[part] = np.min([own.dual_bound(sizes, f, rest) for f in floors], axis=0)

    for_each(bound, _parts(len(sources), gain.single.shape[1], wanted))
    return bounds * (1 + _ROUNDING)


def _signals(blocks: NDArray, residual: NDArray) -> NDArray:
    """Return correlations with a residual, (n_times, n_orient, n_sources)."""
    products = residual.T.astype(blocks.dtype) @ flat(blocks.swapaxes(0, 1)).T
    return products.reshape(len(products), blocks.shape[1], len(blocks))


def _parts(n_sources: int, n_orient: int, wanted: NDArray) -> list[slice]:
    budget = min(_SIDE_BY_SIDE * 6 * len(wanted), _MOST_NUMBERS)
    return chunks(n_sources, 2 * n_orient * int(wanted.sum()), budget)
