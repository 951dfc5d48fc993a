"""Cutting a continuous recording into epochs, with no cleaning but a limit."""

import re
from dataclasses import dataclass

import mne
import numpy as np

from ..._checks import suggest
from ..._messages import listed, warn
from ..conditions import matching
from ..stretches import excerpts_of, is_event

_BLINK = 100e-6  # V from peak to peak at the forehead, below 10 Hz
_MOST_BLINKS = 0.1  # the share of the trials that may have one
_FOREHEAD = re.compile(r"\b(fp[12z]|af[78])\b", re.IGNORECASE)


@dataclass(frozen=True)
class Cutting:
    """How epochs are cut."""

    window: tuple[float, float]  # s around each event
    band: tuple[float, float] | None  # Hz; 0 for no high-pass
    limit: float | None  # V from peak to peak, at any electrode
    has_baseline: bool  # the mean before zero is subtracted


def cut_epochs(
    raw: mne.io.BaseRaw, cutting: Cutting, wanted: list[str], preload: bool
) -> mne.Epochs:
    """Cut epochs at the events that are ``wanted``, or at all.

    ``raw`` is filtered in place. Without ``preload`` it is not, and no epoch is read.
    """
    names = sorted(str(t) for t in set(raw.annotations.description) if is_event(t))
    if not names:
        raise ValueError(
            "The recording has no events to cut epochs at. Add an events.tsv with a "
            "trial_type; for the power of a whole recording, give --band."
        )
    for name in (name for name in wanted if not matching(names, name)):
        raise ValueError(
            f"No event is of the type {name!r}. The recording has "
            f"{listed([*map(repr, names)], 30)}.{suggest(name, names)}"
        )
    used = [names[i] for name in wanted for i in matching(names, name)] or names
    codes = {name: code for code, name in enumerate(dict.fromkeys(used), start=1)}
    events = mne.events_from_annotations(raw, codes, regexp=None)[0]
    if n_repeated := len(events) - len(np.unique(events[:, 0])):
        warn(f"{n_repeated} events share an earlier one's sample, and are left out.")
    if preload and cutting.band is not None:
        low, high = cutting.band
        is_new = low > (raw.info["highpass"] or 0), high < raw.info["lowpass"]
        if any(is_new):
            raw.load_data().filter(
                low if is_new[0] else None, high if is_new[1] else None
            )
    has_limit = preload and cutting.limit and "eeg" in raw.get_channel_types()
    epochs = mne.Epochs(
        raw,
        events,
        codes,
        *cutting.window,
        baseline=(None, 0) if cutting.has_baseline and cutting.window[0] < 0 else None,
        reject=dict(eeg=cutting.limit) if has_limit else None,
        proj=False,
        preload=preload,
        event_repeated="drop",
        on_missing="ignore",
    )
    if preload and len(epochs) < (len(events) - n_repeated) / 2:
        problem = (
            f"Only {len(epochs)} of {len(events)} epochs are left; the others exceed "
            "--reject, or touch a bad stretch or the recording's end. Raise the limit, "
            "or mark the bad channels in channels.tsv."
        )
        if not len(epochs):
            raise ValueError(problem)
        warn(problem)
    return epochs


def check_eyes(data: mne.io.BaseRaw | mne.BaseEpochs) -> None:
    """Warn if many trials, or stretches, hold a large slow wave at the forehead."""
    from scipy.ndimage import gaussian_filter1d

    names = [data.ch_names[i] for i in mne.pick_types(data.info, eeg=True)]
    if len(names) < 8 or not len(values := excerpts_of(data, names)):
        return
    ahead = np.array(
        [data.info["chs"][data.ch_names.index(n)]["loc"][1] for n in names]
    )
    is_front = np.array([bool(_FOREHEAD.search(name)) for name in names])
    if not is_front.any() and np.isfinite(ahead).all() and np.ptp(ahead):
        is_front = ahead >= np.quantile(ahead, 0.93)
    values = gaussian_filter1d(values, 0.015 * data.info["sfreq"], mode="nearest")
    sizes = np.ptp(values - np.median(values, axis=1, keepdims=True), axis=2)
    front = sizes[:, is_front].max(axis=1, initial=0.0)
    if np.mean(front > np.maximum(_BLINK, 3 * np.median(sizes, axis=1))) > _MOST_BLINKS:
        warn(
            "Blinks or eye movements are left in the data, and can pass for frontal "
            "sources. Remove them first, as MNE-BIDS-Pipeline does with ICA, and name "
            "its output folder; or drop those epochs with --reject."
        )
