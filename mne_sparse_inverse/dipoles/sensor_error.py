"""What each sensor's own faults make of a response.

Electrodes differ in gain, delay and place. Their errors are independent, and grow with
the response. The noise's whitener amplifies them most where the noise is least, so a
strong response is whitened for both together.
"""

import numpy as np
from numpy.typing import NDArray

from .space import Channels


def error_covariance(channels: Channels, maps: NDArray, share: float) -> NDArray:
    """Return the covariance, (rank, rank), of the sensors' error in one time course.

    ``maps``, (n_courses, rank), are the response, and ``share`` is the error's part of
    all their energy. Half of it follows the response at each sensor, as a wrong gain
    does; the rest is the same for all sensors of a type.
    """
    powers = np.sum((maps @ channels.colouring.T) ** 2, axis=0)
    for kind in np.unique(channels.kinds):
        own = channels.kinds == kind
        powers[own] = (powers[own] + powers[own].mean()) / 2
    return share * (channels.whitener * powers) @ channels.whitener.T


def corrected(data: NDArray, span: NDArray, error: NDArray) -> NDArray:
    """Return data whose plain fit is the generalised one, which allows for an error.

    ``data`` is (rank, n_times), and ``span`` an orthonormal basis of the fitted fields.
    Only the data's part within that span changes.
    """
    weighted = np.linalg.solve(np.eye(len(error)) + error, span)
    amplitudes = np.linalg.solve(weighted.T @ span, weighted.T @ data)
    return data + span @ (amplitudes - span.T @ data)
