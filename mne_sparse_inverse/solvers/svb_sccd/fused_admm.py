"""ADMM for the fused penalty on one graph, with a step of its own for each term."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import energy, flat, halves
from ..core.solution import Stopping
from ..core.threads import for_each
from .fused_penalty import FusedPenalty
from .laplacian import laplacian_solver

_RELAXATION = 1.7
_CHECK_EVERY = 5
_FIRST_SPELL = 20  # iterations before the steps are set anew; then twice as many
_STALLED = 80  # if spells this long gain little, single precision is in the way
_COLD_STEP = 50.0  # times a lead field's energy, while there are no amplitudes yet
_LARGEST_STEP = 1e3  # times that
_CURVATURE = 0.3  # the share of a term's curvature that makes the best step
_SMALL = 0.05  # of a typical term's size: smaller ones count as this large
_LEAST_NODE_WEIGHT = 1e-2  # of its edges' weights; keeps K definite without sparsity
_IMBALANCE = 3.0  # ratio of the two residuals at which all steps are scaled
_MOST_ADAPTATIONS = 10  # in a spell; then they stay fixed, so that ADMM converges


class FusedState(NamedTuple):
    """A primal and a dual point, from which ADMM can resume."""

    amplitudes: NDArray  # (n_nodes, n_columns)
    duals: NDArray  # (n_edges + n_nodes, n_columns), edges first
    residual: float = np.inf  # the larger of the relative primal and dual residuals


def solve_admm(
    gain: NDArray,
    data: NDArray,
    penalty: FusedPenalty,
    start: FusedState,
    stop: Stopping,
) -> FusedState:
    r"""Minimise :math:`\frac12 \|M - GS\|^2` plus the penalty.

    The split variable stacks the differences and the amplitudes, :math:`A = [V; I]`.

    Notes
    -----
    A term :math:`w \|z\|` has the curvature :math:`w / \|z\|` across :math:`z`, and
    ADMM is fastest with a step near it. Sizes span orders of magnitude, so one step
    for all terms takes ten times the iterations. New steps need a new factorisation,
    so they are set from the last iterate after spells of doubling length.
    """
    edges, duals = penalty.edges, start.duals
    jumps = np.subtract(*start.amplitudes.take(edges.T, axis=0))
    terms = np.vstack([jumps, start.amplitudes], dtype=duals.dtype)
    spell = _FIRST_SPELL if terms.any() else _FIRST_SPELL // 2
    n_left, before, residual = stop.max_iter, np.inf, np.inf
    while n_left > 0 and residual > stop.tol:
        if spell >= _STALLED and residual > 0.5 * before:
            gain, terms, duals = (part.astype(float) for part in (gain, terms, duals))
        steps = _steps(gain, penalty, terms).astype(terms.dtype)
        before, limit = residual, stop._replace(max_iter=min(spell, n_left))
        terms, duals, residual = _iterate(
            gain, data, penalty, steps, terms, duals, limit
        )
        n_left, spell = n_left - spell, 2 * spell
    # Copies of the amplitudes that went through the threshold have exact zeros.
    return FusedState(terms[len(edges) :], duals, residual)


def _steps(gain: NDArray, penalty: FusedPenalty, terms: NDArray) -> NDArray:
    """Return the step of each edge and each node, from the sizes of their terms."""
    edges, on_edges = penalty.edges, penalty.edge_weights
    around = np.bincount(edges.ravel(), on_edges.repeat(2), len(gain))
    on_nodes = np.maximum(penalty.node_weights, _LEAST_NODE_WEIGHT * around)
    weights = np.concatenate([on_edges, on_nodes])
    usual = np.median(weights[weights > 0])
    weights[weights == 0] = _LEAST_NODE_WEIGHT * usual
    cold = _COLD_STEP * energy(gain) / len(gain) * weights / usual
    sizes = penalty.sizes(terms).max(axis=1).astype(float)
    jumps, amplitudes = np.split(sizes, [len(edges)])  # views: they change sizes
    if not amplitudes.any():
        return cold
    # These means are weighted by size, so that zeros do not count.
    typical = amplitudes @ amplitudes / amplitudes.sum()
    jumps += _SMALL * max(jumps @ jumps / (jumps.sum() or 1.0), 0.1 * typical)
    amplitudes += _SMALL * typical
    if not penalty.node_weights.any():
        amplitudes[:] = typical
    return np.minimum(_CURVATURE * weights / sizes, _LARGEST_STEP * cold)


def _iterate(
    gain: NDArray,
    data: NDArray,
    penalty: FusedPenalty,
    steps: NDArray,
    terms: NDArray,
    duals: NDArray,
    stop: Stopping,
) -> tuple[NDArray, NDArray, float]:
    r"""Run ADMM with steps ``rho * steps``; return terms, duals and the residual.

    :math:`K = A^T D A` is sparse and factored once. By Woodbury's identity, the rest
    of the amplitude update needs only the eigenvectors of the channel-sized
    :math:`G K^{-1} G^T`, which do not change with :math:`\rho`. So :math:`\rho` can
    follow the balance of the residuals at no cost.
    """
    from .loops import add_flows, update_terms

    solve = laplacian_solver(penalty.edges, *np.split(steps, [len(penalty.edges)]))
    fields = flat(gain)
    smoothed, inner = np.empty_like(gain), np.empty((gain.shape[2],) * 2)
    exact = fields.astype(float)

    def smooth(channels: slice) -> None:
        own = gain[..., channels]
        own = solve(own.reshape(len(own), -1)).reshape(own.shape)
        smoothed[..., channels] = own
        inner[channels] = flat(own).T.astype(float) @ exact

    for_each(smooth, halves(len(inner)))
    values, vectors = np.linalg.eigh(inner)
    radii = np.concatenate([penalty.edge_weights, penalty.node_weights]) / steps

    rho, n_adapted, residual = 1.0, 0, np.inf
    edges, dtype = np.ascontiguousarray(penalty.edges, np.intp), steps.dtype
    terms, scaled_dual = terms.copy(), duals / steps[:, None]
    gathered = np.zeros((len(gain) + 1, terms.shape[1]), dtype)  # with a spare row

    def gather() -> None:
        weighted = steps[:, None] * (terms - scaled_dual)
        gathered[:-1] = weighted[len(edges) :]
        add_flows(edges, weighted[: len(edges)], gathered)

    gather()
    for iteration in range(1, stop.max_iter + 1):
        amplitudes = solve(gathered[:-1])
        columns = amplitudes.reshape(len(fields), -1)
        misfit = vectors.T @ (data - fields.T @ columns)
        pull = vectors @ (misfit / (rho + values.clip(0))[:, None])
        columns += flat(smoothed) @ pull.astype(steps.dtype)
        gathered[:] = 0
        size, dual_size, mismatch, change = update_terms(
            amplitudes,
            edges,
            terms,
            scaled_dual,
            (radii / rho).astype(dtype),
            steps,
            dtype.type(_RELAXATION),
            penalty.n_groups(terms),
            gathered,
        )
        if iteration % _CHECK_EVERY and iteration < stop.max_iter:
            continue
        # Amplitudes are measured against a floor, or a zero solution would never end.
        primal = np.sqrt(mismatch / (max(size, 1e-4 * dual_size) or 1.0))
        dual = np.sqrt(change / (dual_size or 1.0))
        residual = float(max(primal, dual))
        if residual <= stop.tol:
            break
        ratio = 0.5 * (primal + 1e-12) / (dual + 1e-12)
        if max(ratio, 1 / ratio) > _IMBALANCE and n_adapted < _MOST_ADAPTATIONS:
            factor = float(np.clip(np.sqrt(ratio), 0.2, 5))
            rho, n_adapted = rho * factor, n_adapted + 1
            scaled_dual /= factor
            gather()
    scaled_dual *= rho * steps[:, None]
    return terms, scaled_dual, residual
