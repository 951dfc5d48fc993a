"""Checks of the limits in time and in frequency that a user gives."""

from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import check_number

_FEWEST_CYCLES = 3


def window_of(times: NDArray, sfreq: float, tmin: Any, tmax: Any) -> slice:
    """Return the samples nearest the limits, and those between."""
    first, last = float(times[0]), float(times[-1])
    start = max(first, 0.0) if tmin is None else check_number("tmin", tmin, -1e9, 1e9)
    end = last if tmax is None else check_number("tmax", tmax, -1e9, 1e9)
    assert start is not None and end is not None
    if not first - 1 / sfreq <= start <= end <= last + 1 / sfreq:
        raise ValueError(
            f"tmin and tmax must lie in order within the data, {first:.4g} to "
            f"{last:.4g} seconds; got {start:g} and {end:g}."
        )
    begin, stop = (int(np.abs(times - limit).argmin()) for limit in (start, end))
    return slice(begin, stop + 1)


def check_pair(
    name: str, pair: Any, unit: str, open_ends: bool = False
) -> tuple[Any, Any]:
    """Require two rising numbers."""
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
        raise TypeError(f"{name} must be a pair of numbers in {unit}, got {pair!r}.")
    low, high = (
        None if v is None and open_ends else check_number(name, v, -1e9, 1e9)
        for v in pair
    )
    if low is not None and high is not None and low >= high:
        raise ValueError(f"{name} must rise, got {pair!r}. Give the lower end first.")
    return low, high


def check_rhythm_band(band: Any) -> tuple[float, float]:
    """Require two rising frequencies."""
    low, high = check_pair("band", band, "Hz")
    if low <= 0:
        raise ValueError(f"band must lie above 0 Hz, got {(low, high)}.")
    return low, high


def check_band(
    info: mne.Info, low: float, high: float, duration: float, name: str
) -> None:
    """Require frequencies that the filters have left, and a window of a few cycles."""
    lowest = info["highpass"] or 0.0
    highest = min(info["lowpass"] or np.inf, info["sfreq"] / 2)
    if low < lowest - 1e-6 or high > highest + 1e-6 or high >= info["sfreq"] / 2:
        raise ValueError(
            f"{name} must lie within the {lowest:g} to {highest:g} Hz that the data's "
            f"filters and sampling rate have left; got {low:g} to {high:g} Hz. Use "
            "other frequencies, or data that were filtered less."
        )
    if duration * (low + high) / 2 < _FEWEST_CYCLES or duration * low < 1:
        needed = max(2 * _FEWEST_CYCLES / (low + high), 1 / low)
        raise ValueError(
            f"A window of {duration:.3g} s is too short for {low:g} to {high:g} Hz. "
            f"Use one of {needed:.2g} s or more."
        )
