"""Continuous EEG of 19 people, in which nothing is locked to made-up events."""

from functools import cache
from pathlib import Path

import mne
import numpy as np

_MODERN = dict(T3="T7", T4="T8", T5="P7", T6="P8")
_OTHERS = ("rest19", "rest64", "closed64", "task64")


@cache
def arithmetic(folder):
    return sorted((Path(folder) / "arithmetic").rglob("*.edf"))


def count(folder):
    return len(arithmetic(folder)) + len(_OTHERS)


@cache
def read(path):
    raw = mne.io.read_raw(path, preload=True).set_annotations(None)
    raw.rename_channels(lambda name: _MODERN.get(name, name))
    return raw.set_channel_types(
        {name: "ecg" for name in raw.ch_names if "ECG" in name}, on_unit_change="ignore"
    )


def recording(folder, seed):
    """Return a minute or more of one person; consecutive seeds give different ones.

    Nine in ten have 19 electrodes and an ECG, and the others up to 64 electrodes.
    """
    paths = arithmetic(folder) + [Path(folder) / f"{n}_raw.fif" for n in _OTHERS]
    return read(paths[7 * seed % len(paths)]).copy()


def at_random_times(raw, rng, count, tmin, tmax, apart=0.0, **options):
    """Return up to ``count`` epochs, whose events lie at least ``apart`` s apart."""
    sfreq, length = raw.info["sfreq"], raw.times[-1] - (tmax - tmin) - 2
    count = min(count, int(0.9 * length / (apart or 0.1)))
    free = np.sort(rng.uniform(0, length - count * apart, count))
    starts = np.unique(np.round(sfreq * (1 - tmin + free + apart * np.arange(count))))
    codes = rng.permutation(len(starts)) % 2 + 1
    events = np.c_[raw.first_samp + starts, 0 * starts, codes].astype(int)
    return mne.Epochs(raw, events, dict(a=1, b=2), tmin, tmax, preload=True, **options)


def with_marks(raw, times):
    return raw.set_annotations(mne.Annotations(times, 0, "spike"))
