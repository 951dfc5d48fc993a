"""The convex mixed-norm estimate over all sources, by a growing working set."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import (
    block_norms,
    correlate_shared,
    correlation_norms,
    energy,
    largest,
    predict,
    row_energies,
)
from ..core.rough import RoughGain
from ..core.screening import Screening, run_screenings
from ..core.solution import Solution, Stopping
from .group_newton import GroupLasso, relative_gap
from .screen import Screen

MAX_ACTIVE = 1000  # a Newton step costs the square of this in memory
_POOL = (100, 300)  # fewest and most candidates watched between two full passes
_FEWEST_ADDED = 24
_SETTLED_GAP = 3e-3  # from here on, the pool likely holds all of the solution
_SINGLE_TOL = 2e-5  # single precision serves down to this tolerance,
_SINGLE_PENALTY = 0.02  # and to this share of the largest penalty
_SINGLE_STEPS = 12  # if more are needed, rounding is in the way
_ALIKE = 0.9  # newcomers whose fields correlate more than this wait a round


class Hint(NamedTuple):
    """What irMxNE learnt on nearly the same data, which makes it quicker."""

    active: NDArray  # (n_active,) the convex problem's sources
    variances: NDArray  # (n_active,)


class MxNE:
    r"""Solves :math:`\min_X \frac12 \|M - GX\|^2 + \lambda \sum_s \|X_s\|`.

    Each call of :meth:`solve` starts from the previous one, so a path is cheap.

    Parameters
    ----------
    gain : RoughGain
    data : ndarray, shape (n_channels, n_times)
    norms : ndarray, shape (n_sources,) | None
        What ``gain.norms`` gives for the data, if that is known.

    Attributes
    ----------
    largest_penalty : float
        The smallest :math:`\lambda` that selects nothing.
    """

    def __init__(
        self, gain: RoughGain, data: NDArray, norms: NDArray | None = None
    ) -> None:
        self.gain, self.data = gain, data
        norms = gain.norms([data])[0] if norms is None else norms
        self._screen = Screen(gain, data, norms)
        self._norms = self._screen.of_data  # of the residual, for all sources
        self.largest_penalty = float(self._norms.max())
        self.best_source = int(self._norms.argmax())
        self._active = np.zeros(0, dtype=np.intp)
        self._amplitudes = np.zeros((0, gain.single.shape[1], data.shape[1]))
        self._variances = np.zeros(0)
        self._residual, self._is_rough = data, False
        self._root: NDArray | None = None  # for the next solve to start from

    def hint(self) -> Hint:
        """Return the last solution as a start for similar data."""
        return Hint(self._active, self._variances)

    def start_from(self, hint: Hint) -> None:
        """Begin the first solve with another problem's sources."""
        self._active, self._variances = hint.active, hint.variances
        self._amplitudes = np.zeros((len(hint.active), *self._amplitudes.shape[1:]))

    def solve(self, penalty: float, stop: Stopping) -> Solution:
        """Return the solution, certified by the duality gap over all sources."""
        return run_screenings(self.gain, [self.solving(penalty, stop)])[0]

    def solving(self, penalty: float, stop: Stopping) -> Screening[Solution]:
        """Solve, leaving the passes over all sources to the caller."""
        gap, asked = self._gap(penalty, self._norms), stop.tol
        if not len(self._active):
            stop = stop.beyond(gap)
        for n_left in reversed(range(stop.max_iter)):
            if gap <= stop.tol:
                break
            size = np.clip(4 * (self._norms > penalty).sum(), *_POOL)
            size = max(size, 3 * len(self._active))
            pool = np.union1d(watched(self._norms / penalty, size), self._active)
            # While the pool is still changing, a precise solution on it is wasted.
            goal = max(0.5 * stop.tol, 0.1 * gap * (gap > _SETTLED_GAP))
            reached = self._solve_pool(pool, penalty, stop._replace(tol=goal), gap)
            rough = None
            if reached and goal > stop.tol and n_left:
                # So are exact norms, as long as rough ones lead to progress.
                rough = yield self._residual
                estimate = self._gap(penalty, rough)
                if max(_SETTLED_GAP, stop.tol) < estimate < 0.7 * gap:
                    self._norms, gap = rough, estimate
                    continue
            if self._is_rough:
                # The gap needs an exact residual. Rough norms allow for such rounding.
                self._subtract(self.gain.exact(self._active))
            self._norms = yield from self._screen.norms(self._residual, penalty, rough)
            gap = self._gap(penalty, self._norms)
            if not reached:
                break
        is_used = self._amplitudes.any(axis=(1, 2))  # a hint may have gone unused
        advice = ""
        if len(self._active) >= MAX_ACTIVE:
            advice = f"It stopped at {MAX_ACTIVE} active sources: raise alpha."
        return Solution(
            self._active[is_used],
            self._amplitudes[is_used],
            gap,
            gap <= asked,
            advice=advice,
        )

    def _solve_pool(
        self, pool: NDArray, penalty: float, stop: Stopping, outer_gap: float
    ) -> bool:
        """Solve on the pool alone, and say whether that went as far as was asked."""
        single, norms = self.gain.single[pool], self._norms[pool]
        goal, gap = stop.tol, outer_gap
        for _ in range(stop.max_iter):
            inside = np.searchsorted(pool, self._active)
            norms[inside] = 0
            room = MAX_ACTIVE - len(inside)
            if room <= 0:
                return False
            count = min(max(_FEWEST_ADDED, len(inside) // 2), room)
            added = diverse_violators(single, self._residual, norms / penalty, count)
            members = pool[np.concatenate([inside, added])]
            tol = max(0.5 * goal, 0.3 * gap) if len(added) else 0.5 * goal
            is_rough = len(added) > 0 and tol >= _SINGLE_TOL
            is_rough &= penalty >= _SINGLE_PENALTY * self.largest_penalty
            inner_gap = self._solve_members(
                members, penalty, Stopping(tol, stop.max_iter), is_rough
            )
            norms = correlation_norms(single, self._residual.astype(np.float32))
            if not is_rough:  # rounding would hide so small a gap
                rivals = np.flatnonzero(norms > 0.999 * norms.max())
                blocks = self.gain.exact(pool[rivals])
                norms[rivals] = correlation_norms(blocks, self._residual)
            before, gap = gap, self._gap(penalty, norms)
            if gap <= goal:
                return True
            is_stuck = gap >= before and pool[norms.argmax()] in members
            if not len(added) and (inner_gap > tol or is_stuck):
                return False  # rounding, or max_iter, allows no more
        return False

    def _solve_members(
        self, members: NDArray, penalty: float, stop: Stopping, is_rough: bool
    ) -> float:
        """Solve on the active sources and some after them; return the gap on those."""
        gain = self.gain.single[members] if is_rough else self.gain.exact(members)
        lasso = GroupLasso(gain, self.data.astype(gain.dtype))
        start = np.zeros(len(members))
        start[: len(self._variances)] = self._variances
        n_steps = min(stop.max_iter, _SINGLE_STEPS) if is_rough else stop.max_iter
        variances, amplitudes, gap = lasso.solve(
            np.full(len(members), penalty),
            start,
            Stopping(stop.tol, n_steps),
            self._root,
        )
        self._root = lasso.root
        kept = np.flatnonzero(variances > 0)
        kept = kept[np.argsort(members[kept])]
        self._active = members[kept]
        self._variances = variances[kept]
        self._amplitudes = lasso.in_samples(amplitudes[kept])
        self._is_rough = is_rough
        self._subtract(gain[kept])
        return gap

    def _subtract(self, gain: NDArray) -> None:
        """Set the residual, in the precision of the active sources' ``gain``."""
        amplitudes = self._amplitudes.astype(gain.dtype, copy=False)
        self._residual = self.data - predict(gain, amplitudes)

    def _gap(self, penalty: float, norms: NDArray) -> float:
        return relative_gap(
            energy(self._residual),
            fitted=float(np.vdot(self._residual, self.data - self._residual)),
            penalty=penalty * float(block_norms(self._amplitudes).sum()),
            violation=float(norms.max()) / penalty,
        )


def watched(violation: NDArray, count: int) -> NDArray:
    """Pick ``count`` sources: the worst violators, and ever fewer of the lesser ones.

    The worst alone would crowd around a few places, and leave the rest unwatched.
    """
    ranked = largest(violation, max(count, int((violation > 1).sum())))
    if len(ranked) <= count:
        return ranked
    places = np.arange(count)
    return ranked[places + (len(ranked) - count) * places**2 // count**2]


def diverse_violators(
    gain: NDArray, residual: NDArray, violation: NDArray, count: int
) -> NDArray:
    """Pick up to ``count`` sources whose violation exceeds one, unlike each other.

    The worst violators are neighbours, of which the solution needs only one.
    """
    ranked = largest(violation, 6 * count)
    ranked = ranked[violation[ranked] > 1]
    if len(ranked) <= count:
        return ranked
    blocks = gain[ranked]
    correlations = correlate_shared(blocks, residual.astype(gain.dtype))
    # A few steps of the power method are enough for each source's main orientation.
    grams = correlations @ correlations.transpose(0, 2, 1)
    grams /= np.trace(grams, axis1=1, axis2=2)[:, None, None]
    start = grams[np.arange(len(grams)), np.einsum("soo->so", grams).argmax(axis=1)]
    fields = (start[:, None] @ grams @ grams @ blocks)[:, 0]
    fields /= np.sqrt(row_energies(fields))[:, None]
    unlike = np.abs(fields @ fields.T) < _ALIKE
    waiting = np.ones(len(ranked), dtype=bool)
    picked: list[int] = []
    while waiting[first := int(waiting.argmax())] and len(picked) < count:
        picked.append(first)
        waiting &= unlike[first]
    return ranked[picked]
