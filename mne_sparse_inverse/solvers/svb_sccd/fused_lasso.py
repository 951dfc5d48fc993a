"""The fused estimate over all sources, by a growing working set."""

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import correlate_all, largest, predict
from ..core.graph import subgraph
from ..core.solution import Stopping
from ..core.threads import one_thread
from .fused_admm import FusedState, solve_admm
from .fused_penalty import FusedPenalty

_FEWEST_ADDED = 300
_FULL = 0.7  # a working set with so large a share active must grow
_CROWDED = 0.3  # share of the sources from which one solve on all is cheaper
_FEWEST_CROWDED = 4000
_FLOODED = 0.95  # if so large a share overflows, the map will be dense
_ROUGH = 2e-2  # the tolerance while the working set still grows
_SINGLE_PRECISION = 5e-5  # tolerances from here up leave room for float32 iterates


class FusedLasso:
    r"""Solves :math:`\min_S \frac12 \|M - GS\|^2` plus a :class:`FusedPenalty`.

    Each call of :meth:`solve` starts from the previous one. Sources outside the
    working set are zero. That is optimal if their correlations with the residual can
    drain through the dual variables of the edges; where they cannot, the set grows.

    Parameters
    ----------
    gain : ndarray, shape (n_sources, n_orient, n_channels)
    data : ndarray, shape (n_channels, n_times)
    base : FusedPenalty
        The penalty of unit size, of which those to solve for are rescaled copies.
    tol : float
        The tightest tolerance that will be asked for.

    Attributes
    ----------
    amplitudes : ndarray, shape (n_sources, n_orient * n_times)
        The last solution.
    most_sources : float
        A solve gives up, with an infinite residual, if its map or its working set
        outgrows this.
    """

    def __init__(
        self, gain: NDArray, data: NDArray, base: FusedPenalty, tol: float
    ) -> None:
        dtype = np.float32 if tol >= _SINGLE_PRECISION else np.float64
        self.gain, self.data, self.base = gain.astype(dtype), data.astype(dtype), base
        n_columns = gain.shape[1] * data.shape[1]
        self.amplitudes = np.zeros((len(gain), n_columns), dtype)
        self._flows = np.zeros((len(base.edges), n_columns), dtype)
        self._drains = np.zeros_like(self.amplitudes)
        self._inside = np.zeros(len(gain), dtype=bool)
        self.most_sources = np.inf

    def solve(self, penalty: FusedPenalty, stop: Stopping) -> float:
        """Update :attr:`amplitudes`, and return the relative residual reached."""
        self._flows = penalty.clipped(self._flows, penalty.edge_weights)
        if not penalty.node_weights.any():  # then nothing is exactly zero
            self._inside[:] = True
        elif self._support().sum() > self.most_sources:
            return np.inf
        inside, goal = self._inside, max(stop.tol, _ROUGH)
        with one_thread():
            for _ in range(stop.max_iter):
                if inside.all():
                    return self._solve_inside(penalty, stop)
                reached = 0.0
                if inside.any():
                    reached = self._solve_inside(penalty, stop._replace(tol=goal))
                excess, spilt = self._overflow(penalty, goal)
                if spilt > goal:
                    if not self._grow(excess):
                        return np.inf
                elif max(reached, spilt) <= stop.tol or goal == stop.tol:
                    break
                else:
                    goal = stop.tol
        return max(reached, spilt)

    def snapshot(self) -> list[NDArray]:
        """Return a copy of the primal and dual variables and the working set."""
        parts = self.amplitudes, self._flows, self._drains, self._inside
        return [part.copy() for part in parts]

    def restore(self, snapshot: list[NDArray]) -> None:
        """Go back to a snapshot."""
        self.amplitudes, self._flows, self._drains, self._inside = snapshot

    def _support(self) -> NDArray:
        # With few columns, a product is much quicker than any().
        return np.abs(self.amplitudes) @ np.ones_like(self.amplitudes[0]) > 0

    def _grow(self, excess: NDArray) -> bool:
        """Add the worst overflows and a margin; False if that would be too many."""
        from .loops import dilate

        inside, edges = self._inside, self.base.edges
        flooded = inside.any() and (excess[~inside] > 0).mean() > _FLOODED
        worst = largest(excess, max(_FEWEST_ADDED, int(inside.sum()) // 2))
        wanted = self._support()
        wanted[worst[excess[worst] > 0]] = True
        inside |= wanted
        dilate(edges, wanted, ~inside, inside)
        if inside.sum() > self.most_sources:
            return False
        crowded = inside.sum() > max(_CROWDED * len(inside), _FEWEST_CROWDED)
        inside |= crowded or flooded and self.most_sources >= len(inside)
        return True

    def _solve_inside(self, penalty: FusedPenalty, stop: Stopping) -> float:
        inside = self._inside
        within, edges = subgraph(penalty.edges, inside)
        # An edge to a source that is zero penalises the inner end like a node.
        ends_inside = inside[penalty.edges]
        rim = np.flatnonzero(ends_inside[:, 0] != ends_inside[:, 1])
        inner = penalty.edges[rim][ends_inside[rim]]
        sign = np.where(ends_inside[rim, :1], 1, -1).astype(self._flows.dtype)
        folded = np.bincount(inner, penalty.edge_weights[rim], len(inside))
        totals = penalty.node_weights + folded
        local = FusedPenalty(
            edges,
            penalty.edge_weights[within],
            totals[inside],
            penalty.n_orient,
            penalty.over_time,
        )
        drains = self._drains.copy()
        np.add.at(drains, inner, sign * self._flows[rim])
        duals = np.vstack([self._flows[within], drains[inside]])
        start = FusedState(self.amplitudes[inside], duals)
        state = solve_admm(self.gain[inside], self.data, local, start, stop)
        self.amplitudes[inside] = state.amplitudes
        self._flows[within], drains[inside] = np.split(state.duals, [len(within)])
        drains /= np.maximum(totals, 1e-30)[:, None]
        self._flows[rim] = sign * penalty.edge_weights[rim, None] * drains[inner]
        self._drains[inside] = (penalty.node_weights[:, None] * drains)[inside]
        return state.residual

    def _overflow(self, penalty: FusedPenalty, goal: float) -> tuple[NDArray, float]:
        """Return what cannot drain at each source, and that as a relative residual."""
        inside, active = self._inside, self._support()
        amplitudes = self.amplitudes.reshape(*self.gain.shape[:2], -1)
        residual = self.data - predict(self.gain[active], amplitudes[active])
        correlations = correlate_all(self.gain, residual).reshape(len(inside), -1)
        # The dual variable of each active source has size one, in units of its weight.
        dual_size = float(np.sqrt(active.sum())) + 1e-12
        # A working set that is empty or nearly all active grows, whatever the flows.
        enough = goal * dual_size if active.sum() < _FULL * inside.sum() else np.inf
        excess = penalty.overflow(correlations, ~inside, self._flows, enough)
        return excess, float(np.linalg.norm(excess)) / dual_size
