"""From responses at the sensors to the one record that all later steps read."""

from collections.abc import Sequence

import numpy as np

from ..noise.average import Average
from ..noise.observation import Observation
from ..noise.standardised import Maps
from ..noise.trials import Trials
from ..recordings.channels import good_data
from ..solvers.core.solution import Whitened
from .response import Response
from .sensors import Sensors


def whiten(
    sensors: Sensors, responses: Sequence[Response], weights: Sequence[float]
) -> Observation:
    """Weigh responses, join them in time, whiten them and scale them to unit norm."""
    arrays = [good_data(response.evoked, sensors.names) for response in responses]
    joined = np.hstack([weight * data for weight, data in zip(weights, arrays)])
    peak = float(np.abs(joined).max()) or 1.0  # so that no square under- or overflows
    joined /= peak
    data = sensors.whiten(joined)
    norm = float(np.linalg.norm(data))
    # What the projectors remove leaves rounding behind, which is not data.
    loudest = np.abs(sensors.whitener) @ np.linalg.norm(joined, axis=1)
    if norm <= 1e-13 * np.linalg.norm(loudest):
        data[:], norm = 0.0, 1.0
    data /= norm
    first, lengths = responses[0], [each.shape[1] for each in arrays]
    sfreq = first.evoked.info["sfreq"]
    noise: Trials | Average | Maps
    if isinstance(first.noise, Trials | Maps):
        noise = first.noise.whitened(sensors.whitener * (weights[0] / (norm * peak)))
    else:
        parts = np.split(data, np.cumsum(lengths)[:-1], axis=1)
        info = first.evoked.info
        passband = (info["lowpass"] or sfreq / 2) - (info["highpass"] or 0.0)
        noise = Average(parts, sfreq, passband, sensors.is_diagonal, first.noise)
    whitened = Whitened(
        data, lengths, sfreq, norm * peak, unit=norm * peak / weights[0]
    )
    return Observation(whitened, noise)
