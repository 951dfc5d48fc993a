"""Reading trials, and making MNE's averages of arrays."""

from collections.abc import Iterable, Sequence
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray


def trials_of(data: mne.BaseEpochs | mne.Evoked) -> Iterable[NDArray]:
    """Return each trial's array in turn, (n_channels, n_times), to be read only."""
    if isinstance(data, mne.Evoked):
        return [data.data]
    # Iterating advances the object and may drop epochs; an unloaded copy is cheap.
    return data.get_data(copy=False, verbose="error") if data.preload else data.copy()


def name_of_average(data: mne.BaseEpochs | mne.Evoked) -> str:
    """Return the comment of an average, or of the one that epochs will give."""
    return data.comment if isinstance(data, mne.Evoked) else " + ".join(data.event_id)


def combined(averages: Sequence[mne.Evoked], weights: NDArray, name: str) -> mne.Evoked:
    """Return a weighted sum of averages that share their channels and times."""
    with np.errstate(invalid="ignore"):  # a bad channel may hold anything
        values = np.tensordot(weights, [evoked.data for evoked in averages], 1)
    variance = sum(w**2 / max(e.nave, 1) for w, e in zip(weights, averages))
    evoked = as_evoked(values, averages[0], name, max(round(1 / variance), 1))
    evoked.info["bads"] = sorted({n for each in averages for n in each.info["bads"]})
    return evoked


def as_evoked(
    values: NDArray, like: mne.BaseEpochs | mne.Evoked, name: str, nave: int
) -> mne.Evoked:
    """Wrap values, (n_channels, n_times), in the channels and times of other data."""
    return evoked_from(values, like.info, like.times[0], comment=name, nave=nave)


def evoked_from(
    values: NDArray, info: mne.Info, tmin: float, **labels: Any
) -> mne.Evoked:
    """Return an average that begins at ``tmin``, even if that is between samples."""
    return starting_at(
        mne.EvokedArray(values, info, tmin, **labels, verbose="error"), tmin
    )


def starting_at(data: Any, tmin: float) -> Any:
    """Undo MNE's rounding of a new average's or new epochs' start to a whole sample."""
    if abs(data.times[0] - tmin) * data.info["sfreq"] > 1e-6:
        data.shift_time(tmin, relative=False)
    return data
