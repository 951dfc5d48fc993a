"""FOCUSS: minimum norm, reweighted until few sources are left."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from .blocks import block_norms, correlate, energy, flat
from .solution import Solution, Stopping

P=dict(p=.5,k=1,prune=1e-4,std=1)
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
    reference = energy(data) / float(weights @ block_norms(gain) ** 2)
    variances = weights * reference
    sizes, change = np.zeros(len(gain)), np.inf
    ridge = P['k']*noise * gain.shape[1]
    for it in range(stop.max_iter):
        scaled = gain * np.sqrt(variances)[:, None, None]
        inverse = _regularised(flat(scaled), ridge)
        before, sizes = sizes, np.sqrt(variances) * block_norms(inverse(data).reshape(*gain.shape[:2], -1))
        change = float(np.linalg.norm(sizes - before) / (np.linalg.norm(sizes) or 1.0))
        if change <= stop.tol or it == stop.max_iter-1:
            break
        fields = sizes * block_norms(gain)
        kept = fields > max(P['prune'] * fields.max(), 1e-3 * np.sqrt(ridge) * (it>3))
        if not kept.any():
            return Solution.empty(gain.shape[1], data.shape[1]), gain[:0]
        variances = sizes ** (2 - P['p']) * sizes.max() ** P['p']
        if not kept.all():
            active, gain, sizes, variances = active[kept], gain[kept], sizes[kept], variances[kept]
    operator = inverse(np.eye(len(data))).reshape(gain.shape) * np.sqrt(variances)[:, None, None]
    operator = standard[active] @ operator
    return Solution(active, correlate(operator, data), change, change <= stop.tol), operator


def _regularised(columns: NDArray, ridge: float):
    """Return the ridge inverse of ``columns.T``, through the smaller Gram matrix."""
    tall = len(columns) > columns.shape[1]
    gram = columns.T @ columns if tall else columns @ columns.T
    gram.flat[:: len(gram) + 1] += ridge + _LEAST_RIDGE * gram.trace()
    factor = cho_factor(gram, check_finite=False)
    if tall:
        return lambda data: columns @ cho_solve(factor, data, check_finite=False)
    return lambda data: cho_solve(factor, columns @ data, check_finite=False)


def _standardisation(gain: NDArray, noise_share: float, isotropic: bool) -> NDArray:
    """Return a matrix per source that gives all the same chance in the first step."""
    sample = flat(gain[:: max(1, len(gain) // 1000)])
    gram = sample.T @ sample
    gram.flat[:: len(gram) + 1] += (P['std']*noise_share + 1e-10) * gram.trace() / len(gram)
    rows = correlate(gain, np.linalg.inv(np.linalg.cholesky(gram)).T)
    if not isotropic:
        return np.eye(gain.shape[1]) / block_norms(rows)[:, None, None]
    values, vectors = np.linalg.eigh(rows @ rows.transpose(0, 2, 1))
    values = np.maximum(values, 1e-3 * values[:, -1:])
    return (vectors / np.sqrt(values)[:, None]) @ vectors.transpose(0, 2, 1)
