"""The convex mixed-norm estimate over all sources, by a growing working set."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import block_norms, correlate, energy, largest, predict
from ..core.solution import Solution, Stopping
from ..core.threads import one_thread
from .group_newton import GroupLasso, relative_gap
from .screen import Screen

MAX_ACTIVE = 1000  # a Newton step costs the square of this in memory
_POOL = 1000  # candidates watched between two passes over all sources
_FEWEST_ADDED = 12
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
    gain : ndarray, shape (n_sources, n_orient, n_channels)
    data : ndarray, shape (n_channels, n_times)

    Attributes
    ----------
    largest_penalty : float
        The smallest :math:`\lambda` that selects nothing.
    """

    def __init__(self, gain: NDArray, data: NDArray) -> None:
        self.gain, self.data = gain, data
        self._screen = Screen(gain)
        self._norms = self._screen.norms(data)  # of the residual, for all sources
        self.largest_penalty = float(self._norms.max())
        self.best_source = int(self._norms.argmax())
        self._active = np.zeros(0, dtype=np.intp)
        self._amplitudes = np.zeros((0, gain.shape[1], data.shape[1]))
        self._variances = np.zeros(0)
        self._residual = data

    def hint(self) -> Hint:
        """Return the last solution as a start for similar data."""
        return Hint(self._active, self._variances)

    def start_from(self, hint: Hint) -> None:
        """Begin the first solve with another problem's sources."""
        self._active, self._variances = hint.active, hint.variances
        self._amplitudes = np.zeros((len(hint.active), *self._amplitudes.shape[1:]))

    def solve(self, penalty: float, stop: Stopping) -> Solution:
        """Return the solution, certified by the duality gap over all sources."""
        gap, asked = self._gap(penalty, self._norms), stop.tol
        if not len(self._active):
            stop = stop.beyond(gap)
        for _ in range(stop.max_iter):
            if gap <= stop.tol:
                break
            size = max(_POOL, 4 * len(self._active))
            pool = np.union1d(largest(self._norms, size), self._active)
            with one_thread():
                reached = self._solve_pool(pool, penalty, stop, gap)
            self._norms = self._screen.norms(self._residual, penalty)
            gap = self._gap(penalty, self._norms)
            if not reached:
                break
        heard = self._amplitudes.any(axis=(1, 2))  # a hint may have gone unused
        advice = ""
        if len(self._active) >= MAX_ACTIVE:
            advice = f"It stopped at {MAX_ACTIVE} active sources: raise alpha."
        return Solution(
            self._active[heard],
            self._amplitudes[heard],
            gap,
            gap <= asked,
            advice=advice,
        )

    def _solve_pool(
        self, pool: NDArray, penalty: float, stop: Stopping, outer_gap: float
    ) -> bool:
        """Solve on the pool alone, and say whether that went as far as was asked."""
        screen, norms = self._screen.of(pool), self._norms[pool]
        # While the pool is still changing, a precise solution on it is wasted.
        goal = stop.tol * 0.5 if outer_gap < 1e-2 else max(stop.tol * 0.5, 1e-3)
        gap = outer_gap
        for _ in range(stop.max_iter):
            inside = np.searchsorted(pool, self._active)
            norms[inside] = 0
            room = MAX_ACTIVE - len(inside)
            if room <= 0:
                return False
            count = min(max(_FEWEST_ADDED, len(inside) // 2), room)
            added = diverse_violators(
                screen.single, self._residual, norms / penalty, count
            )
            members = pool[np.concatenate([inside, added])]
            gain = self.gain[members]
            tol = max(0.5 * goal, 0.03 * gap) if len(added) else 0.5 * goal
            variances, amplitudes, inner_gap = GroupLasso(gain, self.data).solve(
                np.full(len(members), penalty),
                np.concatenate([self._variances, np.zeros(len(added))]),
                tol,
                stop.max_iter,
            )
            kept = np.flatnonzero(variances > 0)
            kept = kept[np.argsort(members[kept])]
            self._active = members[kept]
            self._variances, self._amplitudes = variances[kept], amplitudes[kept]
            self._residual = self.data - predict(gain[kept], self._amplitudes)
            norms = screen.norms(self._residual, penalty)
            before, gap = gap, self._gap(penalty, norms)
            if gap <= goal:
                return True
            if not len(added) and (inner_gap > tol or gap >= before):
                return False  # rounding, or max_iter, allows no more
        return False

    def _gap(self, penalty: float, norms: NDArray) -> float:
        return relative_gap(
            energy(self._residual),
            fitted=float(np.vdot(self._residual, self.data - self._residual)),
            penalty=penalty * float(block_norms(self._amplitudes).sum()),
            violation=float(norms.max()) / penalty,
        )


def diverse_violators(
    gain: NDArray, residual: NDArray, violation: NDArray, count: int
) -> NDArray:
    """Pick up to ``count`` sources whose violation exceeds one, unlike each other.

    The worst violators are neighbours, of which the solution needs only one.
    """
    ranked = largest(violation, 10 * count)
    ranked = ranked[violation[ranked] > 1]
    if len(ranked) <= count:
        return ranked
    correlations = correlate(gain[ranked], residual.astype(gain.dtype))
    directions = np.linalg.eigh(correlations @ correlations.transpose(0, 2, 1))[1]
    fields = np.einsum("so,son->sn", directions[:, :, -1], gain[ranked])
    fields /= np.linalg.norm(fields, axis=1, keepdims=True)
    waiting = np.ones(len(ranked), dtype=bool)
    picked: list[int] = []
    while waiting.any() and len(picked) < count:
        picked.append(int(waiting.argmax()))
        waiting &= np.abs(fields @ fields[picked[-1]]) < _ALIKE
    return ranked[picked]
