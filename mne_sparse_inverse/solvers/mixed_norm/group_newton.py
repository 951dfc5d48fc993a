"""Newton's method for the group lasso on a few hundred sources."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.linalg import qr

from ..core.blocks import block_norms, correlate, correlate_shared, energy, flat
from ..core.nonnegative import nonnegative_minimum
from ..core.solution import Stopping
from ..core.triangular import cholesky, lower_gram, lower_solve, within_span

# By bytes per number: what keeps the Hessian definite when two sources have the same
# field, and the share of the objective that is rounding.
_DAMPING = {4: 2e-5, 8: 1e-10}
_ROUNDING = {4: 2e-6, 8: 1e-13}
_HALVINGS = 30
_LARGE = 10_000  # numbers in a gain


class Point(NamedTuple):
    """The smooth objective and its by-products at one set of variances."""

    variances: NDArray  # (n_sources,)
    value: float
    root: NDArray  # the lower Cholesky factor of I + G Γ Gᵀ
    whitened: NDArray  # root⁻¹ data


class GroupLasso:
    r"""The group lasso on a small set of sources, for any penalties.

    Parameters
    ----------
    gain : ndarray, shape (n_sources, n_orient, n_channels)
    data : ndarray, shape (n_channels, n_times)
        Large products are taken in the precision of these two.

    Attributes
    ----------
    root : ndarray, shape (n_channels, n_channels) | None
        The last solution's Cholesky factor, unless the work was in the gain's span.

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
        self.root: NDArray | None = None
        n_columns, self._n_channels = gain.shape[0] * gain.shape[1], len(data)
        if 0 < n_columns < 0.75 * gain.shape[2]:  # then work within the gain's span
            with suppress(np.linalg.LinAlgError):
                fields, inside = within_span(flat(gain), data)
                self.outside = max(energy(data) - energy(inside), 0.0)
                gain, data = fields.reshape(*gain.shape[:2], n_columns), inside
        # A solve in single precision ends too soon to gain by fewer samples.
        if data.shape[0] < 0.7 * data.shape[1] and data.itemsize > 4:
            self.time_basis, triangle = qr(data.T, mode="economic", check_finite=False)
            data = triangle.T
        self.gain, self.data = np.ascontiguousarray(gain), np.ascontiguousarray(data)

    def narrowed(self, kept: NDArray) -> "GroupLasso":
        """Return the problem of some of the sources; that is quicker than a new one."""
        part = GroupLasso(self.gain[kept], self.data)
        part.outside += self.outside
        if part.time_basis is None:
            part.time_basis = self.time_basis
        elif self.time_basis is not None:
            part.time_basis = self.time_basis @ part.time_basis
        return part

    def solve(
        self,
        penalties: NDArray,
        variances: NDArray,
        stop: Stopping,
        root: NDArray | None = None,
    ) -> tuple[NDArray, NDArray, float]:
        """Return the variances, the amplitudes and the relative duality gap.

        The amplitudes are in the problem's own basis of time; see :meth:`in_samples`.
        ``root`` is the :attr:`root` of an earlier solve that ended at ``variances``.
        """
        if root is not None and (len(root), root.dtype) != (
            len(self.data),
            self.data.dtype,
        ):
            root = None
        point, before = self._evaluate(variances, penalties, root), np.inf
        # A large Hessian may be in single precision, as long as its steps gain much.
        is_rough = self.gain.size > _LARGE
        for iteration in range(stop.max_iter + 1):
            residual = lower_solve(point.root, point.whitened, transposed=True)
            correlations = correlate_shared(self.gain, residual)
            norms = block_norms(correlations).astype(float)
            gap = relative_gap(
                energy(residual) + self.outside,
                fitted=float(point.variances @ norms**2),
                penalty=float(point.variances @ (norms * penalties)),
                violation=float((norms / penalties).max()),
            )
            if gap <= stop.tol or iteration == stop.max_iter:
                break
            is_rough &= gap < 0.5 * before
            dtype = np.float32 if is_rough else self.gain.dtype
            better = self._step(point, correlations, norms, penalties, dtype)
            if better is None and dtype == self.gain.dtype:
                break
            point, before = better or point, gap
        self.root = point.root if len(point.root) == self._n_channels else None
        amplitudes = point.variances[:, None, None] * correlations
        return point.variances * (block_norms(amplitudes) > 0), amplitudes, gap

    def in_samples(self, amplitudes: NDArray) -> NDArray:
        """Return amplitudes of :meth:`solve` at the samples of the given data."""
        if self.time_basis is None:
            return amplitudes
        return correlate(amplitudes, self.time_basis.T)

    def _root(self, variances: NDArray) -> NDArray:
        on = variances > 0
        scaled = self.gain[on]
        scaled *= np.sqrt(variances[on], dtype=scaled.dtype)[:, None, None]
        covariance = lower_gram(flat(scaled).T)
        np.fill_diagonal(covariance, covariance.diagonal() + 1)
        return cholesky(covariance)

    def _evaluate(
        self, variances: NDArray, penalties: NDArray, root: NDArray | None = None
    ) -> Point:
        root = self._root(variances) if root is None else root
        whitened = lower_solve(root, self.data)
        value = 0.5 * (energy(whitened) + float(penalties**2 @ variances))
        return Point(variances, value, root, whitened)

    def _step(
        self,
        point: Point,
        correlations: NDArray,
        norms: NDArray,
        penalties: NDArray,
        dtype: DTypeLike,
    ) -> Point | None:
        """Take one bound-constrained Newton step; None if rounding forbids progress."""
        moving = np.flatnonzero(
            (norms > 0) & ((point.variances > 0) | (norms > penalties))
        )
        hessian = self._hessian(
            point.root.astype(dtype, copy=False), correlations, moving
        )
        scale = np.sqrt(hessian.diagonal())
        hessian /= np.outer(scale, scale)
        hessian.flat[:: len(hessian) + 1] += _DAMPING[np.dtype(dtype).itemsize]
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
            rounding = _ROUNDING[self.gain.itemsize] * point.value
            for step in 0.5 ** np.arange(tries if descent < 0 else 0):
                variances = (1 - step) * point.variances + step * goal
                trial = self._evaluate(variances, penalties)
                if trial.value <= point.value + 0.05 * step * descent + rounding:
                    return trial if -descent > 1e-26 * point.value else None
        return None

    def _hessian(
        self, root: NDArray, correlations: NDArray, moving: NDArray
    ) -> NDArray:
        n_orient = self.gain.shape[1]
        # Orientation-major order makes the sum over each block a sum of slabs.
        gain = flat(self.gain[moving].swapaxes(0, 1).astype(root.dtype, "C"))
        signals = flat(correlations[moving].swapaxes(0, 1).astype(root.dtype, "C"))
        products = lower_gram(lower_solve(root, gain.T).T)
        products *= lower_gram(signals)
        np.fill_diagonal(products, 0.5 * products.diagonal())
        half = products.T.reshape(n_orient, len(moving), n_orient, -1).sum(0).sum(1)
        return np.add(half, half.T, dtype=float)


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
