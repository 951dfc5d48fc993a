"""The fused estimate over all sources, by a growing working set."""

import numpy as np
from numpy.typing import NDArray

from .blocks import block_norms, correlate, flat, largest
from .fused_admm import FusedState, solve_admm
from .fused_penalty import FusedPenalty
from .graph import dilated, subgraph
from .solution import Stopping
from .threads import one_thread

_FEWEST_ADDED = 300
_FULL = 0.7
_CROWDED = 0.3  # share of the sources
_FEWEST_CROWDED = 4000
_FIRST_RHO = 50.0
_ROUGH = 1e-2  # the tolerance while the working set still grows
_SINGLE_PRECISION = 5e-5  # tolerances from here up leave room for float32 iterates
_LEAST_NODE_STEP = 0.02  # keeps K definite where nodes have no penalty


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
        The graph, and weights that set the relative steps of ADMM.
    tol : float
        The tightest tolerance that will be asked for.

    Attributes
    ----------
    amplitudes : ndarray, shape (n_sources, n_orient * n_times)
        The last solution.
    most_sources : float
        A solve gives up, with an infinite residual, if its working set outgrows this.
    """

    def __init__(
        self, gain: NDArray, data: NDArray, base: FusedPenalty, tol: float
    ) -> None:
        dtype = np.float32 if tol >= _SINGLE_PRECISION else np.float64
        self.gain, self.data, self.base = gain.astype(dtype), data.astype(dtype), base
        n_columns = gain.shape[1] * data.shape[1]
        self.amplitudes = np.zeros((len(gain), n_columns), dtype)
        self._flows = np.zeros((len(base.edges), n_columns), dtype)
        self.most_sources = np.inf
        self._drains = np.zeros_like(self.amplitudes)
        self._rho = _FIRST_RHO * float(np.mean(block_norms(gain) ** 2))

    def solve(self, penalty: FusedPenalty, stop: Stopping) -> float:
        """Update :attr:`amplitudes`, and return the relative residual reached."""
        edges = penalty.edges
        with one_thread():
            self._flows = penalty.clipped(self._flows, penalty.edge_weights)
            if not penalty.node_weights.any():  # then nothing is exactly zero
                return self._solve_on(np.ones(len(self.gain), bool), penalty, stop)
            inside = dilated(edges, self._support())
            goal = max(stop.tol, _ROUGH)
            for _ in range(stop.max_iter):
                reached = 0.0
                if inside.any():
                    reached = self._solve_on(inside, penalty, stop._replace(tol=goal))
                excess = self._overflow(inside, penalty)
                if excess.any():
                    worst = largest(excess, max(_FEWEST_ADDED, int(inside.sum())))
                    inside[worst[excess[worst] > 0]] = True
                    inside |= dilated(edges, self._support())
                    if inside.sum() > self.most_sources:
                        return np.inf
                    # Then one solve on everything is cheaper than more growing.
                    inside |= inside.sum() > max(
                        _CROWDED * len(inside), _FEWEST_CROWDED
                    )
                elif reached <= stop.tol or goal == stop.tol:
                    return reached
                else:
                    goal = stop.tol
        return max(reached, float(excess.max()))

    def snapshot(self) -> tuple[NDArray, NDArray, NDArray, float]:
        """Return a copy of the primal and dual variables and the step."""
        return (
            self.amplitudes.copy(),
            self._flows.copy(),
            self._drains.copy(),
            self._rho,
        )

    def restore(self, snapshot: tuple[NDArray, NDArray, NDArray, float]) -> None:
        """Go back to a snapshot."""
        self.amplitudes, self._flows, self._drains, self._rho = snapshot

    def _support(self) -> NDArray:
        return np.asarray(self.amplitudes.any(axis=1))

    def _solve_on(
        self, inside: NDArray, penalty: FusedPenalty, stop: Stopping
    ) -> float:
        within, edges = subgraph(penalty.edges, inside)
        # An edge to a source that is zero penalises the inner end like a node.
        ends_inside = inside[penalty.edges]
        rim = np.flatnonzero(ends_inside[:, 0] != ends_inside[:, 1])
        inner = penalty.edges[rim][ends_inside[rim]]
        sign = np.where(ends_inside[rim, :1], 1, -1).astype(self._flows.dtype)

        def node_weights(source: FusedPenalty) -> NDArray:
            folded = np.bincount(inner, source.edge_weights[rim], len(inside))
            return source.node_weights + folded

        totals = node_weights(penalty)
        local = FusedPenalty(
            edges,
            penalty.edge_weights[within],
            totals[inside],
            penalty.n_orient,
            penalty.over_time,
        )
        node_steps = np.maximum(node_weights(self.base)[inside], _LEAST_NODE_STEP)
        drains = self._drains.copy()
        np.add.at(drains, inner, sign * self._flows[rim])
        duals = np.vstack([self._flows[within], drains[inside]])
        state = solve_admm(
            self.gain[inside],
            self.data,
            local,
            np.concatenate([self.base.edge_weights[within], node_steps]),
            FusedState(self.amplitudes[inside], duals, self._rho),
            stop,
        )
        self.amplitudes[inside] = state.amplitudes
        if state.amplitudes.any():  # at zero, the best step is infinite
            self._rho = state.rho
        self._flows[within], drains[inside] = np.split(state.duals, [len(within)])
        drains /= np.maximum(totals, 1e-30)[:, None]
        self._flows[rim] = sign * penalty.edge_weights[rim, None] * drains[inner]
        self._drains[inside] = (penalty.node_weights[:, None] * drains)[inside]
        return state.residual

    def _overflow(self, inside: NDArray, penalty: FusedPenalty) -> NDArray:
        if inside.all():
            return np.zeros(len(inside))
        blocks = flat(self.gain[inside])
        model = blocks.T @ self.amplitudes[inside].reshape(
            len(blocks), self.data.shape[1]
        )
        correlations = correlate(self.gain, self.data - model).reshape(len(inside), -1)
        # A working set that is nearly all active must grow, however flows are laid.
        improve = self._support().sum() <= _FULL * inside.sum()
        return penalty.overflow(correlations, ~inside, self._flows, improve)
