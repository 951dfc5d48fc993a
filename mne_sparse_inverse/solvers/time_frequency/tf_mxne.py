"""The convex time-frequency mixed-norm estimate over all sources."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import chunks, correlate, correlation_norms, largest
from ..core.gabor import GaborFrame, atom_sizes
from ..core.solution import Stopping
from ..core.threads import one_thread
from ..mixed_norm.mxne import diverse_violators
from .sparse_group import SparseGroupPenalty
from .tf_splitting import TFState, solve_split, tf_gap, tf_objective

_POOL = 300  # candidates watched between two passes over all sources
_FEWEST_ADDED = 8
_HEADROOM = 0.9  # bounds are taken this far below the limit, to outlive small changes
_ROUNDING = 1e-4  # the most that single precision can understate a bound
_MOST_NUMBERS = 2.5e7  # in the working set's coefficients, which exist several times
_MOST_SOURCES = 300


class TFSolution(NamedTuple):
    """The active sources' coefficients, and how well they are solved."""

    active: NDArray  # (n_active,) sorted indices into the gain
    state: TFState
    crowded: bool = False  # the working set reached its limit


def uniform_penalty(
    frame: GaborFrame, size: float, l1_ratio: float
) -> SparseGroupPenalty:
    """Return the penalty of the convex problem."""
    time = size * l1_ratio * frame.atom_weights
    return SparseGroupPenalty(np.array(size * (1 - l1_ratio)), time)


def largest_penalty(
    gain: NDArray, data: NDArray, frame: GaborFrame, l1_ratio: float
) -> float:
    """Return the size of the smallest penalty that selects nothing."""
    unit = uniform_penalty(frame, 1.0, l1_ratio)
    bounds = correlation_norms(gain, data)
    best = _dual_norms(gain[largest(bounds, 16)], data, frame, unit, 0.0).max()
    rivals = np.flatnonzero(bounds > best)
    rivals = rivals[_dual_bounds(gain, rivals, data, frame, unit, 0.99 * best) > best]
    return float(_dual_norms(gain[rivals], data, frame, unit, best).max(initial=best))


def solve_tf_mxne(
    gain: NDArray,
    data: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    stop: Stopping,
) -> TFSolution:
    """Solve with a growing working set, certified by the gap over all sources.

    Only the working set has coefficients. Of the other sources, only those are
    transformed that two cheap bounds cannot clear: the paper's Lemma 1, and the
    triangle inequality from the previous pass.
    """
    size = float(penalty.space + penalty.time.min())
    nothing = np.zeros((0, 2 * gain.shape[1], frame.n_atoms))
    solution = TFSolution(np.zeros(0, dtype=np.intp), TFState(nothing, data))
    bounds = correlation_norms(gain, data) / size
    start = _dual_norms(gain[largest(bounds, 16)], data, frame, penalty, 1.0).max()
    if start > 1:
        stop = stop.beyond((1 - 1 / start) ** 2)
    for _ in range(stop.max_iter):
        pool = np.union1d(largest(bounds, _POOL), solution.active)
        before = solution.state.dual
        with one_thread():
            solution = _solve_pool(gain, data, frame, penalty, pool, solution, stop)
        active, (coefficients, dual, pool_gap), crowded = solution
        bounds += correlation_norms(gain, dual - before) / size
        bounds = np.minimum(bounds, correlation_norms(gain, dual) / size)
        unsure = np.flatnonzero(bounds > 1)
        bounds[unsure] = _dual_bounds(gain, unsure, dual, frame, penalty, _HEADROOM)
        unsure = unsure[bounds[unsure] > 1]
        bounds[unsure] = _dual_norms(gain[unsure], dual, frame, penalty, _HEADROOM)
        primal = tf_objective(gain[active], data, frame, penalty, coefficients)
        gap = tf_gap(primal, data, dual, bounds.max())
        solution = TFSolution(active, TFState(coefficients, dual, gap), crowded)
        if gap <= stop.tol or pool_gap > stop.tol:
            break
    return solution


def _solve_pool(
    gain: NDArray,
    data: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    pool: NDArray,
    solution: TFSolution,
    stop: Stopping,
) -> TFSolution:
    active, state, _ = solution
    pool_gain = gain[pool]
    per_source = frame.n_atoms * 2 * gain.shape[1]
    capacity = int(np.clip(_MOST_NUMBERS // per_source, 20, _MOST_SOURCES))
    stalled, tol = False, 1e-2
    for turn in range(stop.max_iter + 1):
        norms = _dual_norms(pool_gain, state.dual, frame, penalty, 1.0)
        primal = tf_objective(gain[active], data, frame, penalty, state.coefficients)
        state = state._replace(gap=tf_gap(primal, data, state.dual, norms.max()))
        if state.gap <= stop.tol or stalled or turn == stop.max_iter:
            break
        if len(active) >= capacity:
            return TFSolution(active, state, crowded=True)
        norms[np.searchsorted(pool, active)] = 0
        count = min(max(_FEWEST_ADDED, len(active) // 2), capacity - len(active))
        added = pool[diverse_violators(pool_gain, state.dual, norms, count)]
        members = np.concatenate([active, added])
        padded = np.pad(state.coefficients, [(0, len(added)), (0, 0), (0, 0)])
        # Always tighter than before, or a rough solve could drop a source for ever.
        tol = max(0.7 * stop.tol, min(0.5 * tol, 0.02 * state.gap * bool(len(added))))
        state = solve_split(
            gain[members],
            data,
            frame,
            penalty,
            TFState(padded, state.dual),
            Stopping(tol, stop.max_iter),
        )
        stalled = state.gap > tol
        kept = np.flatnonzero(state.coefficients.any(axis=(1, 2)))
        kept = kept[np.argsort(members[kept])]
        active = members[kept]
        state = state._replace(coefficients=state.coefficients[kept])
    return TFSolution(active, state)


def _correlation_sizes(gain: NDArray, residual: NDArray, frame: GaborFrame) -> NDArray:
    signals = correlate(gain.astype(residual.dtype, copy=False), residual)
    return atom_sizes(frame.analyse(signals))


def _dual_norms(
    gain: NDArray,
    residual: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    floor: float,
) -> NDArray:
    norms = np.empty(len(gain))
    for part in _parts(len(gain), gain, frame):
        sizes = _correlation_sizes(gain[part], residual, frame)
        norms[part] = penalty.dual_norms(sizes, floor)
    return norms


def _dual_bounds(
    gain: NDArray,
    sources: NDArray,
    residual: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    floor: float,
) -> NDArray:
    """Bound the dual norms of many sources from above, in single precision."""
    bounds, single = np.empty(len(sources)), residual.astype(np.float32)
    with one_thread():
        for part in _parts(len(sources), gain, frame):
            sizes = _correlation_sizes(gain[sources[part]], single, frame)
            bounds[part] = penalty.dual_bound(sizes, floor)
    return bounds * (1 + _ROUNDING)


def _parts(n_sources: int, gain: NDArray, frame: GaborFrame) -> list[slice]:
    """Cut sources into chunks whose coefficients fit the cache."""
    return chunks(n_sources, frame.n_atoms * 2 * gain.shape[1])
