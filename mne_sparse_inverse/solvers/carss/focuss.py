"""FOCUSS: minimum norm, reweighted until few sources are left."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import block_norms, correlate, energy, flat
from ..core.solution import Solution, Stopping

_POWER = 0.5  # of the penalised norms; the paper's 0 stops in worse local minima
_RIDGE = 0.25  # times the noise energy of one source's orientations
_CLEAR = 30.0  # size, over the noise's, of a source that is beyond doubt
_NEGLIGIBLE = 1e-4  # of the strongest field: such a source never recovers
_LEAST_RIDGE = 1e-14  # of the trace: what double precision can factor


def focuss(
    gain: NDArray,
    data: NDArray,
    prior: NDArray,
    noise: float,
    isotropic: bool,
    stop: Stopping,
) -> tuple[Solution, NDArray]:
    r"""Run regularised FOCUSS, with all samples sharing their weights.

    Parameters
    ----------
    gain : ndarray, shape (n_sources, n_orient, n_channels)
    data : ndarray, shape (n_channels, n_times)
    prior : ndarray, shape (n_sources,)
        The first weights.
    noise : float
        The noise energy per channel, summed over the samples.
    isotropic : bool
        Whether orientations are free, so that they may be standardised too.
    stop : Stopping
        ``tol`` is the relative change of the amplitudes.

    Returns
    -------
    solution : Solution
    operator : ndarray, shape (n_active, n_orient, n_channels)
        The last linear inverse, which gives the amplitudes of any further samples.
    """
    standard = _standardisation(gain, noise * len(data) / energy(data), isotropic)
    gain = standard @ gain
    active, weights = np.arange(len(gain)), prior / prior.max()
    norms = block_norms(gain)
    variances = weights * energy(data) / float(weights @ norms**2)
    sizes, change = np.zeros(len(gain)), np.inf
    ridge = _RIDGE * noise * gain.shape[1]
    # The penalty follows the noise, or strong data would let in sources of noise.
    clear = _CLEAR * np.sqrt(ridge + _LEAST_RIDGE * energy(data)) / np.median(norms)
    for iteration in range(1, stop.max_iter + 1):
        spread = np.sqrt(variances)[:, None, None]
        inverse = _ridge_inverse(flat(gain * spread), ridge)
        amplitudes = spread * inverse(data).reshape(*gain.shape[:2], -1)
        before, sizes = sizes, block_norms(amplitudes)
        change = float(np.linalg.norm(sizes - before) / (np.linalg.norm(sizes) or 1.0))
        if change <= stop.tol or iteration == stop.max_iter:
            break
        fields = sizes * norms[active]
        kept = fields > max(
            _NEGLIGIBLE * fields.max(), 1e-3 * np.sqrt(ridge) * (iteration > 4)
        )
        if not kept.any():
            return Solution.empty(gain.shape[1], data.shape[1]), gain[:0]
        variances = sizes ** (2 - _POWER) * min(sizes.max(), clear) ** _POWER
        if not kept.all():
            active, gain, sizes, variances = (
                a[kept] for a in (active, gain, sizes, variances)
            )
    operator = spread * inverse(np.eye(len(data))).reshape(gain.shape)
    operator = standard[active] @ operator
    return Solution(
        active, correlate(operator, data), change, change <= stop.tol
    ), operator


def _ridge_inverse(columns: NDArray, ridge: float) -> Callable[[NDArray], NDArray]:
    """Return the ridge inverse of ``columns.T``, through the smaller Gram matrix."""
    tall = len(columns) > columns.shape[1]
    gram = columns.T @ columns if tall else columns @ columns.T
    gram.flat[:: len(gram) + 1] += ridge + _LEAST_RIDGE * gram.trace()
    # NumPy's solver, since SciPy's would wake a second thread pool in each step.
    if tall:
        return lambda data: columns @ np.linalg.solve(gram, data)
    return lambda data: np.linalg.solve(gram, columns @ data)


def _standardisation(gain: NDArray, noise_share: float, isotropic: bool) -> NDArray:
    """Return a matrix per source that gives all the same weight in the first step."""
    sample = flat(gain[:: max(1, len(gain) // 1000)])
    gram = sample.T @ sample
    gram.flat[:: len(gram) + 1] += (noise_share + 1e-10) * gram.trace() / len(gram)
    rows = correlate(gain, np.linalg.inv(np.linalg.cholesky(gram)).T)
    if not isotropic:
        return np.eye(gain.shape[1]) / block_norms(rows)[:, None, None]
    values, vectors = np.linalg.eigh(rows @ rows.transpose(0, 2, 1))
    values = np.maximum(values, 1e-3 * values[:, -1:])
    return (vectors / np.sqrt(values)[:, None]) @ vectors.transpose(0, 2, 1)
