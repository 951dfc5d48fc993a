"""Telling a strong response's own variation between trials from their noise."""

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import flat
from .spectrum import spatial_scatter
from .trials import Trials

_VARYING = 2  # time courses of each strong map: for its size, and for its latency
_WEAKEST = 1e-6  # of the strongest map's power: less is rounding


def without_variation(trials: Trials, scale: NDArray) -> Trials:
    """Take out of the residuals a strong response's maps, where they vary most.

    Its size and latency differ between trials, so the residuals hold its maps.
    Whitening those away would leave only the head's error. A response is strong if
    single trials show it. The test against chance reads the trials' values, which keep
    all their variation. ``scale``, (n_channels,), is the size of each sensor type.
    """
    residuals = trials.residuals / scale[:, None]
    mean = np.tensordot(trials.weights, trials.values, 1) / scale[:, None]
    values, vectors = np.linalg.eigh(
        spatial_scatter(residuals[..., : trials.n_slow])[0]
    )
    whitener = (vectors / np.sqrt(values.clip(0) + 0.01 * values.mean() + 1e-300)).T
    maps, sizes, _ = np.linalg.svd(whitener @ mean, full_matrices=False)
    along = maps.T @ whitener @ residuals
    is_strong = sizes**2 > np.mean(np.sum(along**2, axis=2), axis=0)
    is_strong &= sizes**2 > _WEAKEST * sizes[0] ** 2
    count = min(_VARYING * int(is_strong.sum()), mean.shape[1] // 4)
    if not count:
        return trials
    courses = np.linalg.svd(flat(along[:, is_strong]), full_matrices=False)[2][:count]
    colouring = scale[:, None] * np.linalg.inv(whitener)
    variation = (
        colouring @ maps[:, is_strong] @ along[:, is_strong] @ courses.T @ courses
    )
    return trials._replace(residuals=trials.residuals - variation)
