"""From responses at the sensors to the one record that all later steps read."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..dipoles.from_average import standardise_average
from ..dipoles.from_trials import Trials, standardise_trials
from ..dipoles.noise import Standardised
from ..solvers.core.solution import Whitened
from .channels import good_data
from .response import Response
from .sensors import Sensors


def whiten(
    sensors: Sensors, responses: Sequence[Response], weights: Sequence[float]
) -> Whitened:
    """Weigh responses, join them in time, whiten them and scale them to unit norm.

    The result's ``noise`` takes the dipole model's probes, and returns the data in
    units of their noise. It is called only if that model chooses the sources.
    """
    arrays = [good_data(response.evoked, sensors.names) for response in responses]
    joined = np.hstack([weight * data for weight, data in zip(weights, arrays)])
    peak = float(np.abs(joined).max()) or 1.0  # so that no square under- or overflows
    joined /= peak
    data = sensors.whitener @ joined
    norm = float(np.linalg.norm(data))
    # What the projectors remove leaves rounding behind, which is not data.
    loudest = np.abs(sensors.whitener) @ np.linalg.norm(joined, axis=1)
    if norm <= 1e-13 * np.linalg.norm(loudest):
        data[:], norm = 0.0, 1.0
    data /= norm
    first, lengths = responses[0], [each.shape[1] for each in arrays]
    sfreq = first.evoked.info["sfreq"]
    operator = sensors.whitener * (weights[0] / (norm * peak))
    if first.standardise is not None:
        noise = partial(first.standardise, operator)
    elif first.trials is not None:
        noise = partial(_from_trials, first.trials, operator)
    else:
        parts = np.split(data, np.cumsum(lengths)[:-1], axis=1)
        noise = partial(
            standardise_average, parts, sfreq, sensors.is_diagonal, first.n_loud
        )
    return Whitened(
        data, lengths, sfreq, norm * peak, None, noise, norm * peak / weights[0]
    )


def _from_trials(trials: Trials, operator: NDArray, probes: NDArray) -> Standardised:
    return standardise_trials(trials.whitened(operator), probes)
