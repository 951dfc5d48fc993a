"""Epochs that share samples, and so are not independent."""

from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

_LONGEST = 3  # windows: a chain of overlapping epochs is cut into groups this long
_COMPARED = 5  # pairs of epochs


def overlap_groups(epochs: Any, rows: NDArray, length: int) -> NDArray | None:
    """Return each epoch's group, numbered in time; None if no windows overlap.

    ``length`` is the window's number of samples. Events may be made up, so the data on
    the channels ``rows`` must confirm an overlap.
    """
    if not isinstance(epochs, mne.BaseEpochs) or len(epochs.events) < 2:
        return None
    sfreq = epochs.info["sfreq"]
    factor = sfreq / (rate_of_events(epochs) or sfreq)
    if factor * np.diff(np.sort(epochs.events[:, 0])).min() >= length - 1:
        return None
    epochs = without_dropped(epochs)
    order = np.argsort(epochs.events[:, 0], kind="stable")
    starts = factor * epochs.events[order, 0]
    gaps = np.diff(starts)
    close = np.flatnonzero((0 < gaps) & (gaps < length - 1))
    pairs = close[np.argsort(gaps[close], kind="stable")[:_COMPARED]]
    shared = [_share_samples(epochs, order[i : i + 2], rows, gaps[i]) for i in pairs]
    if sum(shared) <= len(shared) / 2:
        return None
    groups, begun = np.zeros(len(order), dtype=int), starts[0]
    for i, (gap, start) in enumerate(zip(gaps, starts[1:]), start=1):
        is_new = gap >= length - 1 or start - begun >= _LONGEST * length
        groups[order[i]] = groups[order[i - 1]] + is_new
        begun = start if is_new else begun
    return groups


def without_dropped(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Return epochs whose events are those of the trials that can be read."""
    if not epochs.preload:
        epochs = epochs.copy()
        epochs.drop_bad(
            verbose="error"
        )  # MNE 1.12 returns None if that was done before
    return epochs


def _share_samples(
    epochs: mne.BaseEpochs, pair: NDArray, rows: NDArray, gap: float
) -> bool:
    """Say whether two trials are far more alike when shifted by their events' gap."""
    first, second = (
        epochs.get_data(item=int(i), verbose="error")[0, rows] for i in pair
    )
    lag = round(gap)
    count = first.shape[1] - lag
    with np.errstate(invalid="ignore"):  # a later check names what is not finite
        shifted, unshifted = (
            np.var(first[:, start : start + count] - second[:, :count], axis=1)
            for start in (lag, 0)
        )
    return not lag or bool(np.mean(shifted < unshifted / 2) > 0.5)


def rate_of_events(epochs: mne.BaseEpochs) -> float | None:
    """Return the rate at which events are counted, which decimation leaves as it was.

    MNE shows it only in how long before an epoch an annotation begins.
    """
    last = epochs[int(epochs.events[:, 0].argmax())]
    if (sample := int(last.events[0, 0])) <= 0:
        return None
    last.set_annotations(mne.Annotations(0.0, 1e12, "all"), verbose="error")
    marks = last.get_annotations_per_epoch()[0]
    return float(f"{sample / -marks[0][0]:.15g}") if marks else None
