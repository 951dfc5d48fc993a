"""The few time courses that carry the signal."""

import numpy as np
from numpy.typing import NDArray

from .blocks import time_basis
from .gabor import GaborFrame

_MOST = 8  # coloured noise has many strong components; patches seldom need more
_FEWEST_TO_SMOOTH = 32  # samples


def count_components(singular: NDArray, shape: tuple[int, ...]) -> int:
    """Count singular values above Gavish and Donoho's threshold for unknown noise."""
    aspect = min(shape) / max(shape)
    factor = np.polyval([0.56, -0.95, 1.82, 1.43], aspect)
    floor = max(factor * np.median(singular), 1e-6 * singular[0])
    return int((singular > floor).sum())


def signal_basis(data: NDArray) -> NDArray:
    """Return orthonormal time courses of the signal, (n_components, n_times).

    White noise is filtered out first. That cleans the time courses, and can lift
    one more component above the noise, so one more is kept than was counted.
    """
    singular = np.linalg.svd(data, compute_uv=False)
    count = min(max(count_components(singular, data.shape) + 1, 2), _MOST)
    if len(singular) <= _MOST:  # too few values for their median to be noise
        return time_basis(data)
    if data.shape[1] >= _FEWEST_TO_SMOOTH:
        data = _without_white_noise(data, float((singular[count:] ** 2).sum()))
    return time_basis(data)[:count]


def _without_white_noise(data: NDArray, noise_energy: float) -> NDArray:
    """Apply a Wiener filter in time and frequency, the same to every channel."""
    frame = GaborFrame([data.shape[1]], [_FEWEST_TO_SMOOTH], [_FEWEST_TO_SMOOTH // 4])
    energies = frame.atom_weights**2

    def gains(power: NDArray) -> NDArray:
        power = power / energies
        # Coloured noise is no floor: its quiet frequencies pull the median down.
        noise = min(noise_energy / energies.sum(), np.median(power))
        return (1 - noise / (power + 1e-300)).clip(0)

    return frame.filtered(data, gains)
