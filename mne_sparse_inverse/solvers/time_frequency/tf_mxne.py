"""The convex time-frequency mixed-norm estimate over all sources."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import energy, largest
from ..core.gabor import GaborFrame
from ..core.rough import RoughGain
from ..core.solution import Stopping
from ..core.threads import one_thread
from ..mixed_norm.mxne import diverse_violators, watched
from .dual_norms import (
    dual_bounds,
    dual_estimates,
    dual_norms,
    euclidean_bounds,
    strongest_norm,
    watched_atoms,
)
from .sparse_group import SparseGroupPenalty
from .tf_splitting import TFState, precision, solve_near, tf_gap, tf_objective

_POOL = 300  # candidates watched between two passes over all sources
_SECOND_POOL = 600
_FEWEST_ADDED = 8
_FLOORS = (0.7, 0.9)  # bounds are taken below the limit, to outlive small changes
_FIRST_TOL = 3e-4
# The worst violators show which frequencies to watch in a pool. The pass over all
# sources notices if those are too few.
_LEADERS = 32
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
    gain: RoughGain, data: NDArray, frame: GaborFrame, l1_ratio: float
) -> float:
    """Return the size of the smallest penalty that selects nothing."""
    unit = uniform_penalty(frame, 1.0, l1_ratio)
    bounds = euclidean_bounds(gain, data)
    best = strongest_norm(gain, bounds, data, frame, unit)
    rivals = np.flatnonzero(bounds > best)
    rivals = rivals[
        dual_bounds(gain, rivals, data, frame, unit, (0.99 * best,), best) > best
    ]
    norms = dual_norms(gain.exact(rivals), data, frame, unit, best)
    return float(norms.max(initial=best))


def solve_tf_mxne(
    gain: RoughGain,
    data: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    stop: Stopping,
    start: float | None = None,
) -> TFSolution:
    """Solve with a growing working set, certified by the gap over all sources.

    Only the working set has coefficients. Of the other sources, only those are
    transformed that two cheap bounds cannot clear: the paper's Lemma 1, and the
    triangle inequality from the previous pass. ``start`` is the data's largest dual
    norm, if that is known.
    """
    size = float(penalty.space + penalty.time.min())
    nothing = np.zeros((0, 2 * gain.single.shape[1], frame.n_atoms))
    solution = TFSolution(
        np.zeros(0, dtype=np.intp), TFState(nothing, data, 0.5 * energy(data))
    )
    bounds = euclidean_bounds(gain, data) / size
    if start is None:
        start = strongest_norm(gain, bounds, data, frame, penalty)
    if start > 1:
        stop = stop.beyond((1 - 1 / start) ** 2)
    solve_pool = partial(_solve_pool, gain, data, frame, penalty)
    pool, goal = _pool(bounds), stop
    if start > 1.1 and len(bounds) > _POOL:
        # The first pool is only a guess, so a precise solution on it would be wasted.
        # So would a pass: plain norms rank the violators nearly as the dual ones do.
        solution = solve_pool(pool, solution, stop.loosened(_FIRST_TOL), is_guess=True)
        pool = largest(gain.norms([solution.state.dual])[0], _SECOND_POOL)
    for turn in range(stop.max_iter):
        before = solution.state.dual
        solution = solve_pool(pool, solution, goal)
        active, (coefficients, dual, _, pool_gap), _ = solution
        if turn:
            bounds += euclidean_bounds(gain, dual - before) / size
        else:
            bounds = euclidean_bounds(gain, dual) / size
        unsure = np.flatnonzero(bounds > 1)
        bounds[unsure] = dual_bounds(gain, unsure, dual, frame, penalty, _FLOORS)
        unsure = unsure[bounds[unsure] > 1]
        primal = tf_objective(gain.exact(active), data, frame, penalty, coefficients)
        # Exact norms of many sources are worth their time only if this may be the end.
        worst = 1.0
        if len(unsure) > _POOL // 2:
            worst = strongest_norm(gain, bounds, dual, frame, penalty)
        if tf_gap(primal, data, dual, worst) <= stop.tol:
            bounds[unsure] = dual_norms(
                gain.exact(unsure), dual, frame, penalty, _FLOORS[-1]
            )
        gap = tf_gap(primal, data, dual, bounds.max())
        solution = solution._replace(state=solution.state._replace(gap=gap))
        if gap <= stop.tol or pool_gap > goal.tol:
            break
        goal = stop._replace(tol=0.95 * stop.tol)  # the pool's gap is an estimate
        pool = _pool(bounds)
    return solution


def _pool(bounds: NDArray) -> NDArray:
    """Pick a pool, the worst first. It holds the violator that kept the gap open."""
    return np.concatenate([largest(bounds, _LEADERS), watched(bounds, _POOL)])


@one_thread()
def _solve_pool(
    gain: RoughGain,
    data: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    pool: NDArray,
    solution: TFSolution,
    stop: Stopping,
    is_guess: bool = False,
) -> TFSolution:
    """Solve on the active sources and a pool of others, the worst violators first."""
    active, state, _ = solution
    leaders = gain.single[np.union1d(pool[:_LEADERS], active)]
    wanted = watched_atoms(leaders, state.dual, frame, penalty)
    pool = np.union1d(pool, active)
    single = gain.single[pool]
    blocks = single if precision(stop) == np.float32 else gain.exact(pool)
    per_source = frame.n_atoms * 2 * single.shape[1]
    capacity = int(np.clip(_MOST_NUMBERS // per_source, 20, _MOST_SOURCES))
    stalled, tol = False, 1e-2
    for turn in range(stop.max_iter + 1):
        norms = dual_estimates(blocks, state.dual, frame, penalty, wanted)
        gap = tf_gap(state.objective, data, state.dual, norms.max())
        state = state._replace(gap=gap)
        if state.gap <= stop.tol or stalled or turn == stop.max_iter:
            break
        if len(active) >= capacity:
            return TFSolution(active, state, crowded=True)
        norms[np.searchsorted(pool, active)] = 0
        count = min(max(_FEWEST_ADDED, len(active) // 2), capacity - len(active))
        added = pool[diverse_violators(single, state.dual, norms, count)]
        if is_guess:  # a later pool takes up what this one drops
            near = (norms > 1) | np.isin(pool, active)
            pool, single, blocks = pool[near], single[near], blocks[near]
        members = np.concatenate([active, added])
        padded = np.pad(state.coefficients, [(0, len(added)), (0, 0), (0, 0)])
        # Always tighter than before, or a rough solve could drop a source for ever.
        tol = max(0.7 * stop.tol, min(0.5 * tol, 0.02 * state.gap * bool(len(added))))
        state = solve_near(
            gain.exact(members),
            data,
            frame,
            penalty,
            state._replace(coefficients=padded),
            Stopping(tol, stop.max_iter),
        )
        stalled = state.gap > tol
        kept = np.flatnonzero(state.coefficients.any(axis=(1, 2)))
        kept = kept[np.argsort(members[kept])]
        active = members[kept]
        state = state._replace(coefficients=state.coefficients[kept])
    return TFSolution(active, state)
