"""Recordings on other channels, which are linear maps of their own."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import mne
import numpy as np
from numpy.typing import NDArray

from .averages import evoked_from, starting_at, trials_of
from .overlap import rate_of_events, without_dropped


class MappedRaw:
    """As much of a ``Raw`` as the routes use. Data are mapped as they are read.

    ``operator`` is a sparse array, (n_new_channels, n_channels), so that the NaN of an
    unused channel do not spread.
    """

    def __init__(self, raw: mne.io.BaseRaw, info: mne.Info, operator: Any) -> None:
        self._raw, self._operator = raw, operator
        self.info, self.ch_names = info, info.ch_names
        self.annotations, self.n_times = raw.annotations, raw.n_times
        self.first_samp, self.first_time = raw.first_samp, raw.first_time

    def get_data(self, rows: NDArray, start: int, stop: int, verbose: str) -> NDArray:
        """Return some channels from one sample to before another."""
        operator = self._operator[rows]
        used = np.unique(operator.indices)
        values = self._raw.get_data(used, start, stop, verbose=verbose)
        return operator[:, used] @ values


Continuous: TypeAlias = "mne.io.BaseRaw | MappedRaw"


def mapped_evoked(
    evoked: mne.Evoked, info: mne.Info, read: Callable[[NDArray], NDArray]
) -> mne.Evoked:
    """Return an average on the channels of ``info``, which ``read`` makes of it."""
    labels = dict(comment=evoked.comment, nave=evoked.nave, kind=evoked.kind)
    result = evoked_from(read(evoked.data), info, evoked.times[0], **labels)
    result.baseline = evoked.baseline
    return result


def mapped_epochs(
    epochs: mne.BaseEpochs, info: mne.Info, read: Callable[[NDArray], NDArray]
) -> mne.EpochsArray:
    """Return epochs on the channels of ``info``, which ``read`` makes of each trial."""
    trials: Iterable[NDArray] = trials_of(epochs) if epochs.preload else ()
    if not epochs.preload:
        epochs = without_dropped(epochs)
        # Iterating would test the stored limits again, which a selection does not.
        trials = (epochs.get_data(item=i)[0] for i in range(len(epochs)))
    if not len(epochs):
        raise ValueError("All epochs were dropped. See epochs.drop_log for why.")
    result = mne.EpochsArray(
        np.array([read(trial) for trial in trials]),
        info,
        epochs.events.copy(),
        epochs.times[0],
        event_id=dict(epochs.event_id),
        proj=False,
        on_missing="ignore",
        metadata=None if epochs.metadata is None else epochs.metadata.copy(),
        selection=epochs.selection.copy(),
        drop_log=epochs.drop_log,
        raw_sfreq=rate_of_events(epochs),
    )
    starting_at(result, epochs.times[0])
    result.baseline = epochs.baseline
    if epochs.annotations is not None:
        result.set_annotations(of_all_channels(epochs.annotations))
    return result


def of_all_channels(annotations: mne.Annotations) -> mne.Annotations:
    """Copy annotations without their sensors' names, which other channels lack."""
    copied = annotations.copy()
    copied.ch_names.fill(())
    return copied
