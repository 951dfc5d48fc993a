"""Newton's method for the group lasso on a few hundred sources."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, qr, solve_triangular

from ..core.blocks import block_norms, correlate, energy, flat
from ..core.nonnegative import nonnegative_minimum

_DAMPING = 1e-10  # keeps the Hessian definite when two sources have the same field
_HALVINGS = 30


class Point(NamedTuple):
    """The smooth objective and its by-products at one set of variances."""

    variances: NDArray  # (n_sources,)
    value: float
    lower: NDArray  # Cholesky factor of I + G Γ Gᵀ
    whitened: NDArray  # lower⁻¹ @ data


class GroupLasso:
    r"""The group lasso on a small set of sources, for any penalties.

    Parameters
    ----------
    gain : ndarray, shape (n_sources, n_orient, n_channels)
    data : ndarray, shape (n_channels, n_times)

    Notes
    -----
    The problem :math:`\min_X \frac12 \|M - GX\|^2 + \sum_s \lambda_s \|X_s\|`
    has a smooth convex form in one variance :math:`\gamma_s \ge 0` per source,

    .. math:: f(\gamma) = \tfrac12 \operatorname{tr}(M^T \Sigma^{-1} M)
              + \tfrac12 \sum_s \lambda_s^2 \gamma_s,
              \qquad \Sigma = I + G \Gamma G^T,

    with residual :math:`R = \Sigma^{-1} M` and :math:`X_s = \gamma_s G_s^T R`.
    Newton's method on it is indifferent to collinear lead fields, which stall
    coordinate descent.
    """

    def __init__(self, gain: NDArray, data: NDArray) -> None:
        self.outside = 0.0  # energy of the data that no source can reach
        self.time_basis: NDArray | None = None
        n_columns = gain.shape[0] * gain.shape[1]
        if n_columns < 0.7 * gain.shape[2]:  # then work within the span of the gain
            span, triangle = qr(flat(gain).T, mode="economic", check_finite=False)
            inside = span.T @ data
            self.outside = energy(data - span @ inside)
            gain, data = triangle.T.reshape(*gain.shape[:2], n_columns), inside
        if data.shape[0] < 0.5 * data.shape[1]:
            self.time_basis, triangle = qr(data.T, mode="economic", check_finite=False)
            data = triangle.T
        self.gain, self.data = gain, data

    def solve(
        self, penalties: NDArray, variances: NDArray, tol: float, max_iter: int
    ) -> tuple[NDArray, NDArray, float]:
        """Return the variances, the amplitudes and the relative duality gap."""
        point = self._evaluate(variances, penalties)
        for iteration in range(max_iter + 1):
            residual = _solve(point.lower, point.whitened, trans=True)
            correlations = correlate(self.gain, residual)
            norms = block_norms(correlations)
            gap = relative_gap(
                energy(residual) + self.outside,
                fitted=float(point.variances @ norms**2),
                penalty=float(point.variances @ (norms * penalties)),
                violation=float((norms / penalties).max()),
            )
            if gap <= tol or iteration == max_iter:
                break
            better = self._step(point, correlations, norms, penalties)
            if better is None:
                break
            point = better
        amplitudes = point.variances[:, None, None] * correlations
        if self.time_basis is not None:
            amplitudes = amplitudes @ self.time_basis.T
        return point.variances * (block_norms(amplitudes) > 0), amplitudes, gap

    def _evaluate(self, variances: NDArray, penalties: NDArray) -> Point:
        on = variances > 0
        scaled = flat(self.gain[on] * np.sqrt(variances[on])[:, None, None])
        covariance = scaled.T @ scaled
        covariance.flat[:: len(covariance) + 1] += 1
        lower = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        whitened = _solve(lower, self.data)
        value = 0.5 * (energy(whitened) + float(penalties**2 @ variances))
        return Point(variances, value, lower, whitened)

    def _step(
        self, point: Point, correlations: NDArray, norms: NDArray, penalties: NDArray
    ) -> Point | None:
        """Take one bound-constrained Newton step; None if rounding forbids progress."""
        moving = np.flatnonzero(
            (norms > 0) & ((point.variances > 0) | (norms > penalties))
        )
        hessian = self._hessian(point, correlations, moving)
        scale = np.sqrt(hessian.diagonal())
        hessian /= np.outer(scale, scale)
        hessian.flat[:: len(hessian) + 1] += _DAMPING
        start = point.variances[moving] * scale
        gradient = 0.5 * (penalties**2 - norms**2)
        # The condition 1/norm = 1/penalty is linear in the variance of a lone source,
        # so aiming at it saves steps. It need not descend; the true gradient does.
        linearised = norms**2 * (1 - norms / penalties)
        for slope, tries in ((linearised, 2), (gradient, _HALVINGS)):
            target = hessian @ start - slope[moving] / scale
            goal = np.zeros_like(norms)
            guess = np.ones(len(moving), dtype=bool)
            goal[moving] = nonnegative_minimum(hessian, target, guess) / scale
            descent = float(gradient @ (goal - point.variances))
            # Near the optimum the gap still shrinks when the value no longer can.
            rounding = 1e-13 * point.value
            for step in 0.5 ** np.arange(tries if descent < 0 else 0):
                variances = (1 - step) * point.variances + step * goal
                trial = self._evaluate(variances, penalties)
                if trial.value <= point.value + 0.05 * step * descent + rounding:
                    return trial if -descent > 1e-26 * point.value else None
        return None

    def _hessian(self, point: Point, correlations: NDArray, moving: NDArray) -> NDArray:
        n_orient = self.gain.shape[1]
        # Orientation-major order makes the sum over each block a sum of slabs.
        gain = flat(self.gain[moving].transpose(1, 0, 2))
        signals = flat(correlations[moving].transpose(1, 0, 2))
        whitened = _solve(point.lower, gain.T)
        products = whitened.T @ whitened
        products *= signals @ signals.T
        return products.reshape(n_orient, len(moving), n_orient, -1).sum(0).sum(1)


def relative_gap(
    residual_energy: float, fitted: float, penalty: float, violation: float
) -> float:
    """Return the duality gap of a penalised least-squares fit over its objective.

    The dual point is the residual, shrunk until it is feasible. ``fitted`` is the
    inner product of residual and model, and ``violation`` the dual norm of the
    residual's correlations in units of the penalty.
    """
    shrink = 1 / max(violation, 1.0)
    gap = 0.5 * (1 - shrink) ** 2 * residual_energy + penalty - shrink * fitted
    return max(gap, 0.0) / max(0.5 * residual_energy + penalty, 1e-300)


def _solve(lower: NDArray, right: NDArray, trans: bool = False) -> NDArray:
    return solve_triangular(
        lower, right, lower=True, trans=int(trans), check_finite=False
    )
