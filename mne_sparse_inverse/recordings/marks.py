"""Filtered snippets of a continuous recording: at marked spikes, and away from them."""

from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import listed
from .channels import require_finite, rows_of
from .stretches import annotated, is_clear, unusable

BAND = (1.0, 45.0)  # Hz
HALF = 0.35  # s on each side of a mark, in a snippet
_PADDING = 0.65  # s more, which the filter needs
_SAME = 0.15  # s: marks this close could be aligned on the same peak
_AWAY = 1.0  # s from any mark to the background
_RATE = 200.0  # Hz: faster recordings are decimated towards this
_BACKGROUND = (8, 200)  # the fewest and the most snippets


class Snippets(NamedTuple):
    """The data around each usable mark, and stretches that hold no mark."""

    spikes: NDArray  # (n_marks, n_channels, n_times)
    background: NDArray  # (n, n_channels, n_times)
    marks: NDArray  # (n_marks,) in s from the first sample
    left_out: dict[str, list[float]]  # the other marks, by the reason


def mark_times(raw: mne.io.BaseRaw, events: Any) -> NDArray:
    """Return the distinct marks, in seconds from the first sample."""
    texts = [events] if isinstance(events, str) else events
    if (
        isinstance(texts, list | tuple)
        and texts
        and all(isinstance(t, str) for t in texts)
    ):
        spans = annotated(raw, texts)
        # A mark that is drawn over the spike has it in its middle.
        return np.unique(
            np.where(np.diff(spans)[:, 0] <= 0.25, spans.mean(axis=1), spans[:, 0])
        )
    array = np.asarray(events)
    if array.size == 0:
        known = listed(
            [repr(str(t)) for t in sorted(set(raw.annotations.description))], 30
        )
        raise ValueError(
            "events holds no marks. Give the text of the spikes' annotations; the "
            f"recording has {known or 'none'}."
        )
    if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "iu":
        raise TypeError(
            "events must be an annotation's text, a list of them, or MNE's array of "
            f"shape (n_events, 3), got {type(events).__name__} of shape {array.shape}."
        )
    return np.unique(array[:, 0] - raw.first_samp) / raw.info["sfreq"]


def decimation(sfreq: float) -> int:
    """Return the samples of a recording that make one of a snippet."""
    return max(int(sfreq / _RATE), 1)


def read_around(
    raw: mne.io.BaseRaw, times: NDArray, names: list[str], seconds: float = HALF
) -> NDArray:
    """Return filtered data so many seconds around some times, (n, n_names, n_times).

    The recording is never read whole. Beyond its ends the data are zero.
    """
    from scipy.signal import butter, sosfiltfilt

    sfreq, rows = raw.info["sfreq"], rows_of(names, raw.ch_names)
    step, reach = decimation(sfreq), round((seconds + _PADDING) * sfreq)
    half = round(seconds * sfreq / step)
    sections = np.vstack(
        [
            butter(2, BAND[0], "highpass", fs=sfreq, output="sos"),
            butter(6, min(BAND[1], 0.45 * sfreq), fs=sfreq, output="sos"),
        ]
    )
    snippets = np.zeros((len(times), len(rows), 2 * half + 1))
    for snippet, centre in zip(snippets, np.round(times * sfreq).astype(int)):
        start, stop = max(centre - reach, 0), min(centre + reach, raw.n_times)
        values = raw.get_data(rows, start, stop, verbose="error")
        filtered = sosfiltfilt(
            sections, values, padtype="even", padlen=round(HALF * sfreq)
        )
        samples = centre + step * np.arange(-half, half + 1)
        is_inside = (start <= samples) & (samples < stop)
        snippet[:, is_inside] = filtered[:, samples[is_inside] - start]
    return snippets


def read_snippets(raw: mne.io.BaseRaw, marks: NDArray, names: list[str]) -> Snippets:
    """Choose the usable marks and the background, and read both."""
    sfreq = raw.info["sfreq"]
    end, avoided = (raw.n_times - 1) / sfreq, unusable(raw)
    at_edge = (marks < HALF + 0.05) | (marks > end - HALF - 0.05)
    is_bad = ~at_edge & ~is_clear(marks - 0.1, 0.2, avoided)
    is_repeated, last = np.zeros(len(marks), dtype=bool), -np.inf
    for i in np.flatnonzero(~(at_edge | is_bad)):
        is_repeated[i] = marks[i] - last < _SAME
        last = last if is_repeated[i] else marks[i]
    reasons = {
        "further marks of a spike that has one": is_repeated,
        "at the recording's edge, or beyond it": at_edge,
        "in a bad stretch": is_bad,
    }
    left_out = {
        reason: marks[own].round(3).tolist()
        for reason, own in reasons.items()
        if own.any()
    }
    if (at_edge | is_bad).all():
        raise ValueError(
            f"No mark can be used: they are {', or '.join(left_out)}. A spike needs "
            f"{HALF + 0.05:g} s of clean data on each side; export a longer stretch."
        )
    centres = np.arange(2 * HALF, end - 2 * HALF, 2 * HALF)
    avoided = np.vstack([avoided, np.add.outer(marks, [-_AWAY, _AWAY])])
    centres = centres[is_clear(centres - HALF, 2 * HALF, avoided)]
    if len(centres) < _BACKGROUND[0]:
        raise ValueError(
            f"The noise cannot be measured: under {_BACKGROUND[0] * 2 * HALF:.0f} s of "
            f"the recording lie {_AWAY:g} s from every mark. Export a longer stretch, "
            "or cut epochs for fit_sources. Marks that come as steadily as a pulse may "
            "be the heart's beats."
        )
    chosen = np.unique(np.linspace(0, len(centres) - 1, _BACKGROUND[1]).astype(int))
    kept = marks[~(at_edge | is_bad | is_repeated)]
    spikes, background = (read_around(raw, t, names) for t in (kept, centres[chosen]))
    for values in (*spikes, *background):
        require_finite(values, names, "The data")
    return Snippets(spikes, background, kept, left_out)
