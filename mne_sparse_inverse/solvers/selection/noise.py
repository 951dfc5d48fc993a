"""How much of the residual a source can explain by chance."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtri

from ..core.blocks import energy, smaller_gram
from .dipole_fit import DipoleFit, without

EXACT = 1e-11  # unexplained share of the data that single-precision gains leave
_FALSE_ALARM = 0.02  # allowed chance that noise alone yields a source
_SAMPLED = 300  # sites that measure the noise in the lead fields' own subspace
_DISTINCT = 1000  # no sensor array tells more sites apart than this
_ESTIMATED = 1.1  # allowance for a covariance that was itself estimated
_MOST_BRAINLIKE = 2.0
_MODEL_ERROR = 0.03  # share of the data


class NoiseLevel(NamedTuple):
    """What a residual says about the noise."""

    chance: float  # the most energy that one more source would explain by chance
    doubt: float  # at least 1: how much more that would be if all of it were noise


def noise_level(fit: DipoleFit, span: NDArray) -> NoiseLevel:
    """Measure what is left outside an orthonormal ``span`` as noise."""
    residual, n_used = without(span, fit.data), span.shape[1]
    white = fit.n_orient * energy(residual) / max(len(residual) - n_used, 1)
    ratio = chance_ratio(residual, n_used, fit.n_orient, min(len(fit.gain), _DISTINCT))
    # Real noise is never quite white: much of it looks like brain activity, and is
    # louder in some regions than in the typical one, hence the square.
    sample = fit.sample(_SAMPLED)
    brainlike = float(np.median(fit.explained(sample, span, residual))) / (white or 1.0)
    plain, total = ratio * white, energy(fit.data)
    # A very brain-like residual may be sources not yet found, so it raises the bar
    # only so far; or further, up to what an imperfect head model leaves anyway.
    ceiling = max(_MOST_BRAINLIKE * plain, _MODEL_ERROR * total)
    chance = max(
        min(_ESTIMATED * max(brainlike, 1) ** 2 * plain, ceiling), EXACT * total
    )
    return NoiseLevel(chance, max(brainlike / _MOST_BRAINLIKE, 1))


def chance_ratio(residual: NDArray, n_used: int, n_new: float, n_tests: float) -> float:
    r"""Return how far above its mean the best of many chance fits can lie.

    Parameters
    ----------
    residual : ndarray, shape (n_channels, n_times)
        Spatially white noise, of any level and any colour in time.
    n_used : int
        Spatial dimensions that the model has already taken from the residual.
    n_new : float
        Spatial dimensions that one trial fit adds.
    n_tests : float
        The number of trial fits.

    Notes
    -----
    The rows of the residual are independent samples of the noise's time course,
    so they reveal its temporal eigenvalues :math:`\kappa_i`. A chance fit
    explains :math:`\sum_i \kappa_i \chi^2_{n_{new}}`. Its tail comes from an F
    distribution with three matched moments, at the Bonferroni level.
    """
    n_rows = max(len(residual) - n_used, 1)
    gram = smaller_gram(residual)
    if not gram.trace() > 0:
        return 1.0
    gram = gram / gram.trace()
    second, third = float(np.vdot(gram, gram)), float(np.vdot(gram @ gram, gram))
    n_skew = second**3 / third**2  # independent samples, as the tail sees them
    level = 1 - _FALSE_ALARM / max(n_tests, 1)
    quantile = float(fdtri(n_new * n_skew, n_rows * n_skew, level))
    return 1 + (quantile - 1) * float(np.sqrt(n_skew * second))
