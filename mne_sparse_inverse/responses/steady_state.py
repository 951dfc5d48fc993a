"""The time courses of a steady state, and those that show the noise beside it."""

from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import check_number
from ..noise.trials import FEWEST_TRIALS
from ..recordings.filters import with_own_filters
from ..recordings.limits import check_band

_NEIGHBOURS = 8  # frequencies on each side


def check_freqs(freqs: Any) -> list[float]:
    """Return a steady state's frequencies in Hz, as the user listed them."""
    if not (each := np.ravel(freqs).tolist()):
        raise ValueError("freqs is empty. Give the steady state's frequencies in Hz.")
    return [check_number("freqs", freq, 0, above=True) or 0.0 for freq in each]


def steady_basis(data: Any, window: slice, freqs: Any) -> tuple[NDArray, int]:
    """Return orthonormal time courses, (n_times, n), and how many are the response's.

    Those come first, two for each frequency. An offset and a drift are in none.
    """
    if not isinstance(data, mne.BaseEpochs) or len(data.events) < FEWEST_TRIALS:
        raise ValueError(
            f"freqs needs at least {FEWEST_TRIALS} trials, which show the noise at "
            "those frequencies. Pass the epochs; a long recording can be cut into "
            "whole cycles."
        )
    times, sfreq = data.times[window], data.info["sfreq"]
    wanted = np.unique(check_freqs(freqs))
    info = with_own_filters(data, (wanted[0], wanted[-1]))
    check_band(info, wanted[0], wanted[-1], len(times) / sfreq, "freqs")
    return sinusoids(times, sfreq, wanted)


def sinusoids(times: NDArray, sfreq: float, freqs: Any) -> tuple[NDArray, int]:
    """Return the same for any times in s. The frequencies are not checked."""
    wanted, step = np.unique(freqs), sfreq / len(times)
    if np.diff(wanted).min(initial=np.inf) < step / 2:
        raise ValueError(
            f"A window of {1 / step:.3g} s cannot tell frequencies apart that are "
            f"closer than {step / 2:.2g} Hz. Use a longer one, or fewer freqs."
        )
    near = list(wanted)
    for offset in step * np.outer(np.arange(1, _NEIGHBOURS + 1), [1, -1]).ravel():
        for freq in wanted + offset:
            is_new = np.abs(np.subtract(near, freq)).min() > 0.9 * step
            if is_new and 2 * step < freq < sfreq / 2 - step and abs(offset) < freq / 2:
                near.append(freq)
    phases = 2 * np.pi * np.outer(times, near)
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=2).reshape(len(times), -1)
    basis = np.linalg.qr(np.column_stack([np.ones(len(times)), times, waves]))[0]
    return basis[:, 2:], 2 * len(wanted)


def steady_amplitudes(
    courses: NDArray, times: NDArray, sfreq: float, freqs: Any
) -> NDArray:
    """Return the amplitude of a steady state in (..., n_times), whatever its phase.

    The noise's power at the frequencies around is subtracted, so that fewer trials give
    no larger amplitude. Where that is the larger, the result is negative.
    """
    basis, count = sinusoids(times, sfreq, freqs)
    squares = (courses @ basis) ** 2
    power = squares[..., :count].sum(axis=-1)
    if basis.shape[1] > count:
        power -= count * squares[..., count:].mean(axis=-1)
    return np.sign(power) * np.sqrt(2 * np.abs(power) / len(times))
