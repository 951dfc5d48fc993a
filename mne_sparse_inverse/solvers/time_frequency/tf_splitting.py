"""The time-frequency mixed norm on a few sources, by Douglas-Rachford splitting."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import block_norms, correlate, energy, flat, predict
from ..core.gabor import GaborFrame, atom_sizes
from ..core.solution import Stopping
from .sparse_group import SparseGroupPenalty

_RELAXATION = 1.8
MANY = 60  # sources
_MOST_WORK = 50_000  # iterations times sources
_CHECK_EVERY = 10
_SINGLE_PRECISION = 3e-6  # tolerances above this leave room for float32 iterates
_STEP = 0.5


class TFState(NamedTuple):
    """A primal and a dual point, from which the splitting can resume."""

    coefficients: NDArray  # (n_sources, 2 * n_orient, n_atoms)
    dual: NDArray  # (n_channels, n_times); at the optimum, the residual
    gap: float = np.inf


def tf_gap(primal: float, data: NDArray, dual: NDArray, dual_norm: float) -> float:
    """Return the duality gap over the objective at zero, once the dual is feasible."""
    shrink = 1 / max(dual_norm, 1.0)
    lower = shrink * float(np.vdot(dual, data)) - 0.5 * shrink**2 * energy(dual)
    return max(primal - lower, 0.0) / (0.5 * energy(data))


def tf_objective(
    gain: NDArray,
    data: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    coefficients: NDArray,
) -> float:
    """Return the data fit plus the penalty."""
    misfit = energy(data - predict(gain, frame.synthesise(coefficients)))
    return 0.5 * misfit + penalty.value(atom_sizes(coefficients))


def solve_split(
    gain: NDArray,
    data: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    start: TFState,
    stop: Stopping,
    step_share: float = _STEP,
) -> TFState:
    r"""Minimise :math:`\frac12 \|M - G Z \Phi^H\|^2` plus the penalty.

    Notes
    -----
    Because the frame is tight, the proximal step of the data fit is exact, and
    costs one product with :math:`(G^T G + \rho)^{-1}`. So collinear lead fields
    do not slow it down, and an iteration takes one transform each way.
    ``step_share`` scales :math:`\rho`.
    """
    n_sources, n_orient = gain.shape[:2]
    shape, fields = (n_sources, n_orient, frame.n_times), flat(gain)
    gram, correlations = fields @ fields.T, correlate(gain, data)
    # The best step balances the curvatures of the data fit and of the penalty, so it
    # follows the penalty's share of the one that would select nothing.
    sizes = atom_sizes(frame.analyse(correlations))
    share = 1 / penalty.dual_norms(sizes, 1.0).max()
    rho = step_share * share * block_norms(gain) ** 2
    dtype = np.float32 if stop.tol > _SINGLE_PRECISION else np.float64
    inverse = np.linalg.inv(gram + np.diag(rho.repeat(n_orient)))
    pull, coupling = inverse @ flat(correlations), inverse @ gram
    step = SparseGroupPenalty(
        (penalty.space / rho).astype(dtype), (penalty.time / rho[:, None]).astype(dtype)
    )
    rho = rho[:, None, None]
    push = correlate(gain, start.dual) / rho
    point = (start.coefficients + frame.analyse(push)).astype(dtype)
    state, (sparse, spare) = start, np.empty((2, *point.shape), dtype)
    if n_sources > MANY:  # only a tiny alpha gets here; it must end in bounded time
        stop = stop._replace(max_iter=min(stop.max_iter, _MOST_WORK // n_sources))
    for iteration in range(1, stop.max_iter + 1):
        np.multiply(point, step.shrinkage(atom_sizes(point))[:, None], out=sparse)
        point -= sparse  # now what the threshold took away
        reflected = flat(frame.synthesise(np.subtract(sparse, point, out=spare)))
        correction = pull - coupling @ reflected
        if iteration % _CHECK_EVERY == 0 or iteration == stop.max_iter:
            dual = data - fields.T @ (reflected + correction)
            sizes = atom_sizes(frame.analyse(correction.reshape(shape) * rho))
            coefficients = sparse.astype(float)
            primal = tf_objective(gain, data, frame, penalty, coefficients)
            gap = tf_gap(primal, data, dual, penalty.dual_norms(sizes, 1.0).max())
            state = TFState(coefficients, dual, gap)
            if gap <= stop.tol:
                break
        point *= 1 - _RELAXATION
        point += sparse
        relaxed = (_RELAXATION * correction).astype(dtype)
        point += frame.analyse(relaxed.reshape(shape), out=spare)
    return state
