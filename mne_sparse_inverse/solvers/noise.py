"""How much of the residual a source can explain by chance."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtri

FALSE_ALARM = 0.02  # allowed chance that noise alone yields a source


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
    wide = residual.shape[0] < residual.shape[1]
    gram = residual @ residual.T if wide else residual.T @ residual
    if not gram.trace() > 0:
        return 1.0
    gram = gram / gram.trace()
    second, third = float(np.vdot(gram, gram)), float(np.vdot(gram @ gram, gram))
    n_skew = second**3 / third**2  # independent samples, as the tail sees them
    level = 1 - FALSE_ALARM / max(n_tests, 1)
    quantile = float(fdtri(n_new * n_skew, n_rows * n_skew, level))
    return 1 + (quantile - 1) * float(np.sqrt(n_skew * second))
