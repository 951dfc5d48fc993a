"""The time-frequency mixed norm on a few sources, by Douglas-Rachford splitting."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import block_norms, correlate, energy, flat, predict
from ..core.gabor import GaborFrame, atom_sizes
from ..core.solution import Stopping
from .sparse_group import SparseGroupPenalty
from .subframe import Subframe

_RELAXATION = 1.8
MANY = 60  # sources
_MOST_WORK = 50_000  # iterations times sources
_CHECK_EVERY = 10
_SINGLE_PRECISION = 3e-6  # tolerances above this leave room for float32 iterates
_STEP, _FEW = 0.5, 6  # the step for up to so many sources
_NEAR = 0.9  # of its threshold: an atom that correlates so much is iterated on


class TFState(NamedTuple):
    """A primal and a dual point, from which the splitting can resume."""

    coefficients: NDArray  # (n_sources, 2 * n_orient, n_atoms)
    dual: NDArray  # (n_channels, n_times); at the optimum, the residual
    objective: float  # of the coefficients
    gap: float = np.inf


def precision(stop: Stopping) -> type[np.floating]:
    """Return the type of number that a tolerance leaves room for."""
    return np.float32 if stop.tol > _SINGLE_PRECISION else np.float64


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
    return 0.5 * misfit + penalty.value(atom_sizes(coefficients).astype(float))


def solve_near(
    gain: NDArray,
    data: NDArray,
    frame: GaborFrame,
    penalty: SparseGroupPenalty,
    start: TFState,
    stop: Stopping,
) -> TFState:
    """Solve on the atoms that are in use, or near their thresholds at the start.

    The gap counts those atoms alone, so the caller must check the others.
    """
    dtype = precision(stop)
    sizes = atom_sizes(frame.analyse(correlate(gain, start.dual).astype(dtype)))
    wanted = start.coefficients.any(axis=(0, 1))
    wanted |= sizes.max(axis=0) >= _NEAR * penalty.time
    part = Subframe(frame, wanted, len(flat(gain)), dtype)
    own = penalty._replace(time=penalty.time[part.atoms])
    start = start._replace(coefficients=start.coefficients.take(part.atoms, axis=2))
    # The more sources, the more alike their fields, and the smaller the best step.
    step_share = _STEP * min(_FEW / len(gain), 1) ** 0.5
    state = solve_split(gain, data, part, own, start, stop, step_share)
    return state._replace(coefficients=part.expanded(state.coefficients))


def solve_split(
    gain: NDArray,
    data: NDArray,
    part: Subframe,
    penalty: SparseGroupPenalty,
    start: TFState,
    stop: Stopping,
    step_share: float,
) -> TFState:
    r"""Minimise :math:`\frac12 \|M - G Z \Phi^H\|^2` plus the penalty, on some atoms.

    Notes
    -----
    Because the frame is tight, the proximal step of the data fit is exact, and
    costs one product with :math:`(G^T G + \rho)^{-1}`. So collinear lead fields
    do not slow it down, and an iteration takes one transform each way.
    ``step_share`` scales :math:`\rho`.
    """
    fields = flat(gain)
    gram, seen = fields @ fields.T, fields @ data

    def dual_norm(correlations: NDArray) -> float:
        signals = correlations.astype(part.dtype).reshape(*gain.shape[:2], -1)
        return penalty.largest_dual_norm(
            atom_sizes(part.analyse(signals)).astype(float)
        )

    # The best step balances the curvatures of the data fit and of the penalty, so it
    # follows the penalty's share of the one that would select nothing.
    rho = step_share / dual_norm(seen) * block_norms(gain) ** 2
    max_iter = stop.max_iter
    if len(gain) > MANY:  # only a tiny alpha gets here; it must end in bounded time
        max_iter = min(max_iter, _MOST_WORK // len(gain))
    push = correlate(gain, start.dual) / rho[:, None, None]
    for coefficients, fitted, smooth in _iterates(
        gram, seen, part, penalty, rho, start.coefficients, push, max_iter
    ):
        misfit = energy(data) - float(np.vdot(fitted, 2 * seen - gram @ fitted))
        primal = 0.5 * misfit + penalty.value(atom_sizes(coefficients).astype(float))
        dual = data - fields.T @ smooth
        gap = tf_gap(primal, data, dual, dual_norm(seen - gram @ smooth))
        if gap <= stop.tol:
            break
    return TFState(coefficients.astype(float), dual, primal, gap)


def _iterates(
    gram: NDArray,
    seen: NDArray,
    part: Subframe,
    penalty: SparseGroupPenalty,
    rho: NDArray,
    start: NDArray,
    push: NDArray,
    max_iter: int,
) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
    """Yield the coefficients, their signals, and the data fit's, now and then.

    ``gram`` is GᵀG and ``seen`` is GᵀM. ``push``, (n_sources, n_orient, n_times), is
    the correlation with the dual point at the start, over ``rho``.
    """
    dtype, shape = part.dtype, push.shape
    inverse = np.linalg.inv(gram + np.diag(rho.repeat(shape[1])))
    pull, coupling = inverse @ seen, inverse @ gram
    step = SparseGroupPenalty(
        (penalty.space / rho).astype(dtype), (penalty.time / rho[:, None]).astype(dtype)
    )
    point = start.astype(dtype)
    # The whole point's signals stand in for its coefficients on all other atoms.
    signals = flat(part.synthesise(point) + push)
    point += part.analyse(push.astype(dtype))
    for iteration in range(1, max_iter + 1):
        sparse = point * step.shrinkage(atom_sizes(point))[:, None]
        fitted = flat(part.synthesise(sparse))
        reflected = 2 * fitted - signals
        correction = pull - coupling @ reflected
        if iteration % _CHECK_EVERY == 0 or iteration == max_iter:
            yield sparse, fitted.astype(float), reflected + correction
        signals += _RELAXATION * (fitted + correction - signals)
        change = part.analyse(correction.astype(dtype).reshape(shape))
        change += sparse
        change -= point
        change *= _RELAXATION
        point += change
