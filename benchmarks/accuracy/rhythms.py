"""Rhythms and steady states, simulated and real."""

from pathlib import Path

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi

from .. import induced
from ..textbook import is_exact, mni_of
from .scorecard import Study, distance, hits

HAND_AREAS = {"T1": (38, -24, 56), "T2": (-38, -24, 56)}  # opposite the moving fist


def induced_run(data, name, seed):
    epochs, places = induced.induced(data, name, seed)
    fit = msi.fit_rhythms(epochs, band=(15, 25), contrast=("high", "low"))
    return is_exact(mni_of(fit.table()), places)


def no_difference_run(data, seed):
    epochs = induced.induced(data, "two sources", seed, (15, 15))[0]
    return not msi.fit_rhythms(epochs, band=(15, 25), contrast=("high", "low")).dipoles


def seizure_run(data, seed):
    raw, where = induced.seizure(data, seed)
    rows = msi.fit_rhythms(raw, band=(4, 6), baseline=(0, 58), tmin=62).table()
    top = max(rows, key=lambda row: row["change_db"], default={})
    return (top.get("hemisphere"), top.get("lobe")) == where


def steady_run(data, seed):
    epochs, places = induced.steady(data, seed)
    found = mni_of(msi.fit_sources(epochs, freqs=[40]).table())
    return cdist(places, found).min(axis=1, initial=np.inf).max() < 30


def fists(data):
    """Return the trials of the two runs in which the fists really move."""
    raw = mne.io.read_raw_fif(Path(data) / "task64_raw.fif")
    events, names = mne.events_from_annotations(raw, dict(T1=1, T2=2))
    run = (events[:, 0] - raw.first_samp) // round(125 * raw.info["sfreq"])
    return mne.Epochs(
        raw, events[np.isin(run, (0, 4))], names, -2, 2.5, None, preload=True
    )


def fist_run(data, start, seed):
    """Return the distance from the opposite hand area to the nearest fall, in mm."""
    name = list(HAND_AREAS)[seed % 2]
    fit = msi.fit_rhythms(
        fists(data)[name], band=(8, 30), baseline=(start, 0), tmin=0.5, tmax=2.5
    )
    falls = mni_of([row for row in fit.table() if row["change_db"] < 0])
    return cdist([HAND_AREAS[name]], falls).min(initial=np.inf)


def alpha_run(data, seed=None):
    """Return MNI y of the largest rise with closed eyes, and of the strongest."""
    closed, rest = (
        mne.io.read_raw_fif(Path(data) / f"{n}64_raw.fif") for n in ("closed", "rest")
    )
    alone, end = msi.fit_rhythms(closed, band=(8, 13)).table(), closed.times[-1]
    both = mne.concatenate_raws([closed, rest])
    rises = msi.fit_rhythms(
        both, band=(8, 13), tmin=0, tmax=end, baseline=(end, None)
    ).table()
    tops = (
        max(rows, key=lambda r: r[key])
        for rows, key in ((rises, "change_db"), (alone, "amplitude_nAm"))
    )
    return [row["mni_y_mm"] for row in tops]


STUDIES = [
    *(
        Study(f"Induced, {name}", induced_run, (name,), 12, [hits("Exact")])
        for name in induced.RHYTHMS
    ),
    Study("No difference", no_difference_run, (), 24, [hits("Empty")]),
    Study(
        "5 Hz that begins in a continuous recording",
        seizure_run,
        (),
        12,
        [hits("Its lobe and side")],
    ),
    Study(
        "40 Hz of 5 nAm from both auditory cortices",
        steady_run,
        (),
        10,
        [hits("Both within 30 mm")],
    ),
    *(
        Study(
            title,
            fist_run,
            (start,),
            2,
            [distance("From the opposite hand area to a fall", 3)],
        )
        for title, start in (
            ("Real fists", -2),
            ("The same, with a baseline of 0.5 s", -0.5),
        )
    ),
    Study(
        "Real alpha",
        alpha_run,
        (),
        1,
        [
            distance("Closed against open eyes: MNI y of the largest rise", 5),
            distance("Closed eyes alone: MNI y of the strongest source", 5),
        ],
    ),
]
