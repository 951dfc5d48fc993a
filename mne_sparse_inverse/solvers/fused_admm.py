"""ADMM for the fused penalty on one graph."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .blocks import energy, flat
from .fused_penalty import FusedPenalty
from .graph import differences
from .laplacian import laplacian_solver
from .solution import Stopping

_RELAXATION = 1.7
_CHECK_EVERY = 10
_IMBALANCE = 3.0  # ratio of the two residuals at which the step is adapted
_MOST_ADAPTATIONS = 30  # then it stays fixed, which guarantees convergence


class FusedState(NamedTuple):
    """A primal and a dual point, from which ADMM can resume."""

    amplitudes: NDArray  # (n_nodes, n_columns)
    duals: NDArray  # (n_edges + n_nodes, n_columns), edges first
    rho: float
    residual: float = np.inf  # the larger of the relative primal and dual residuals


def solve_admm(
    gain: NDArray,
    data: NDArray,
    penalty: FusedPenalty,
    metric: NDArray,
    start: FusedState,
    stop: Stopping,
) -> FusedState:
    r"""Minimise :math:`\frac12 \|M - GS\|^2` plus the penalty.

    The split variable stacks the differences and the amplitudes, :math:`A = [V; I]`,
    and its rows have steps ``rho * metric``.

    Notes
    -----
    :math:`K = A^T D A` is sparse and factored once. By Woodbury's identity, the rest
    of the amplitude update needs only the eigenvectors of the channel-sized
    :math:`G K^{-1} G^T`, which do not change with :math:`\rho`. So :math:`\rho` can
    follow the balance of the residuals at no cost.
    """
    n_nodes, n_edges, dtype = len(gain), len(penalty.edges), start.duals.dtype
    metric = metric.astype(dtype)
    solve = laplacian_solver(
        penalty.edges, metric[:n_edges], metric[n_edges:], start.duals.shape[1]
    )
    fields = flat(gain).astype(dtype)
    smoothed = solve(fields.reshape(n_nodes, -1)).reshape(fields.shape)
    values, vectors = np.linalg.eigh(fields.T.astype(float) @ smoothed)
    split = sparse.vstack(
        [differences(penalty.edges, n_nodes), sparse.identity(n_nodes)], "csr", dtype
    )
    gather = (split.T @ sparse.diags(metric)).tocsr()
    radii = np.concatenate([penalty.edge_weights, penalty.node_weights]) / metric
    root = np.sqrt(metric)[:, None]

    rho, n_adapted, residual = start.rho, 0, np.inf
    sparse_part = split @ start.amplitudes.astype(dtype)
    scaled_dual = start.duals / (rho * metric[:, None])
    for iteration in range(1, stop.max_iter + 1):
        amplitudes = solve(gather @ (sparse_part - scaled_dual))
        columns = amplitudes.reshape(len(fields), -1)
        misfit = vectors.T @ (data - fields.T @ columns)
        pull = vectors @ (misfit / (rho + values.clip(0))[:, None])
        columns += smoothed @ pull.astype(dtype)
        stacked = split @ amplitudes
        point = stacked - sparse_part
        point *= _RELAXATION
        point += sparse_part
        point += scaled_dual
        before, scaled_dual = sparse_part, penalty.clipped(point, radii / rho)
        sparse_part = np.subtract(point, scaled_dual, out=point)
        if iteration % _CHECK_EVERY and iteration < stop.max_iter:
            continue
        # Amplitudes are measured against a floor, or a zero solution would never end.
        dual_size = energy(root * scaled_dual)
        size = max(energy(root * stacked), 1e-4 * dual_size)
        primal = np.sqrt(energy(root * (stacked - sparse_part)) / (size or 1.0))
        dual = np.sqrt(energy(root * (sparse_part - before)) / (dual_size or 1.0))
        residual = float(max(primal, dual))
        if residual <= stop.tol:
            break
        ratio = 0.5 * (primal + 1e-12) / (dual + 1e-12)
        if max(ratio, 1 / ratio) > _IMBALANCE and n_adapted < _MOST_ADAPTATIONS:
            factor = float(np.clip(np.sqrt(ratio), 0.2, 5))
            rho, n_adapted = rho * factor, n_adapted + 1
            scaled_dual /= factor
    duals = scaled_dual * (rho * metric[:, None])
    # Copies of the amplitudes that went through the threshold have exact zeros.
    return FusedState(sparse_part[n_edges:], duals, rho, residual)
