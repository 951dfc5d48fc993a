"""The noise's colour in time, and the data with that colour removed."""

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import time_basis

_STOP_BAND = 0.02  # of the loudest frequency's power; quieter ones gain no more weight
_BANDS = 256  # a long window's spectrum is smoothed over this share of its length
_ROUNDS = 8  # each takes most of what is left of a misfit out of the spectrum


def cosines(data: NDArray, lengths: list[int]) -> list[NDArray]:
    """Return the cosine transform of each recording in (n_channels, n_times).

    Stationary noise has nearly independent coefficients, and the constant that
    baseline correction adds falls into the first alone.
    """
    from scipy.fft import dct

    parts = np.split(data, np.cumsum(lengths)[:-1], axis=1)
    return [dct(part, norm="ortho") for part in parts]


def levelled(spectra: list[NDArray], span: NDArray) -> NDArray:
    """Whiten in time, by the spectrum of what lies outside an orthonormal ``span``.

    Returns
    -------
    data : ndarray, shape (n_channels, n_columns)
        Of unit norm, and rotated to its principal time courses, strongest first.
    """
    data = np.hstack(spectra)
    fitted = span.T @ data
    left, ends = data - span @ fitted, np.cumsum([s.shape[1] for s in spectra])[:-1]
    least, noise = 1e-14 * float((data**2).sum()) + 1e-300, left
    for _ in range(_ROUNDS if 0 < len(fitted) < data.shape[1] else 1):
        spread = _spread(np.split((noise**2).sum(axis=0) + least, ends))
        # A wrong head leaves a misfit with the fit's time courses. That is no colour.
        courses = np.linalg.svd(fitted / spread, full_matrices=False)[2]
        along = left / spread @ courses.T
        excess = 1 - 1 / np.maximum(np.linalg.norm(along, axis=0), 1)
        noise = left - (along * excess) @ courses * spread
    data /= spread
    data /= np.abs(data).max()
    data = data @ time_basis(data).T
    return data / np.linalg.norm(data)


def _spread(powers: list[NDArray]) -> NDArray:
    """Return the root of each recording's smoothed spectrum, joined."""
    from scipy.ndimage import gaussian_filter1d

    for power in (power for power in powers if len(power) > 1):
        width = max(1.0, len(power) / _BANDS)
        power[1:] = np.exp(gaussian_filter1d(np.log(power[1:]), width))
    floor = _STOP_BAND * max(power[int(len(power) > 1) :].max() for power in powers)
    return np.sqrt(np.maximum(np.concatenate(powers), floor))
