"""Data by frequency, and the weights that make noise equally loud in each."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .constants import RHYTHMS, STOP_BAND

_FEWEST_COSINES = 16  # a short window holds a fast response


def cosines(data: NDArray) -> NDArray:
    """Return the cosine transform along the last axis, which keeps energies.

    Stationary noise has nearly independent coefficients, and the constant that
    baseline correction adds falls into the first alone.
    """
    from scipy.fft import dct

    return dct(data, norm="ortho")


def n_slow(n_times: int, sfreq: float, highest: float = RHYTHMS) -> int:
    """Count the cosines up to a frequency in Hz."""
    return min(max(int(2 * highest * n_times / sfreq) + 1, _FEWEST_COSINES), n_times)


def telling(count: int, n_slow: int, is_heard: Callable[[slice], bool]) -> NDArray:
    """Mark the slow cosines, and each faster octave in which something is heard.

    Every further cosine raises the chance level, so those of pure noise are left out.
    """
    kept = np.arange(count) < n_slow
    while n_slow < count:
        octave = slice(n_slow, n_slow := 2 * n_slow)
        kept[octave] = is_heard(octave)
    return kept


def spread_of(power: NDArray) -> NDArray:
    """Return what to divide each cosine by, given the noise's power in each."""
    loudest = power[int(len(power) > 1) :].max()  # the first may hold an offset
    return np.sqrt(np.maximum(power, STOP_BAND * loudest) + 1e-300)
