"""Rhythms of groups: planted in real backgrounds, and the real fall of alpha."""

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi
from mne_sparse_inverse.heads.placement.electrodes import standard_montage

from .. import backgrounds, induced
from ..anatomies import person_of
from ..textbook import Person, Wave, mni_of
from .designs import is_significant
from .scorecard import Measure, Study, faults, hits

# The hand area, and occipital, auditory, frontal and parietal cortex.
PLACES = (-38, -24, 56), (32, -80, 12), (48, -22, 8), (-38, 30, 32), (36, -56, 46)
ALPHA, BETA = (8, 13), (15, 25)


def arithmetic(data):
    """Return each person's two recordings."""
    subjects = {}
    for path in backgrounds.arithmetic(data):
        person, task = (part.split("-")[1] for part in path.stem.split("_")[:2])
        subjects.setdefault(person, {})[task] = path
    return subjects


def planted(data, n_channels, band, seed, count=12, sizes=(20, 15)):
    """Return people in the real heads whose rhythm has two sizes in nAm; and its place.

    With 64 channels, each condition has 40 random stretches of 2 s of one background.
    With 19, each person has their own, and a condition is one half of their minute.
    """
    waves, group, places = [Wave((PLACES[seed % len(PLACES)],), 0, 1)], {}, []
    rests = [own["rest"] for own in arithmetic(data).values()]
    for i, rest in enumerate(np.random.default_rng(seed).permutation(rests)[:count]):
        if n_channels == 64:
            person = Person(data, waves, [seed, i], subject=person_of(i))
            trials, info = induced.background(data, person.rng, 80, 2.0), person.info
        else:
            raw = backgrounds.read(rest).copy().pick("eeg")
            known = standard_montage().get_positions()["ch_pos"]
            cap = np.array([known[name] for name in raw.ch_names])
            person, info = Person(data, waves, [seed, i], cap, person_of(i)), raw.info
            trials = raw.get_data().reshape(len(cap), 30, -1).swapaxes(0, 1)
            trials = trials[:: person.rng.choice([-1, 1])]
        shape, half = (len(trials), 1, trials.shape[2]), len(trials) // 2
        rhythm = induced.band_noise(person.rng, shape, band, info["sfreq"])
        trials = (
            trials
            + person.fields @ rhythm * 1e-9 * np.repeat(sizes, half)[:, None, None]
        )
        codes = np.repeat([1, 2], half)
        events = np.column_stack([400 * np.arange(len(codes)), 0 * codes, codes])
        group[f"{i:02}"] = mne.EpochsArray(trials, info, events, 0, dict(high=1, low=2))
        places.append(person.places)
    return group, np.mean(places, axis=0)


def planted_run(data, n_channels, band, seed):
    """Return whether the rise is found alone within 20 mm, and is then significant."""
    group, place = planted(data, n_channels, band, seed)
    study = msi.fit_study(group, band=band, contrast=("high", "low"))
    apart = cdist(place, mni_of(study.table()))[0]
    is_found = len(apart) == 1 and apart[0] < 20
    return is_found, [is_significant(study.compare("high", "low"))] * int(is_found)


def exchanged_run(data, seed):
    """Return whether any source is significant once half the people swap tasks."""
    subjects = arithmetic(data)
    for name in np.random.default_rng(seed).permutation(list(subjects))[::2]:
        subjects[name] = dict(zip(subjects[name], reversed(subjects[name].values())))
    contrast = ("arithmetic", "rest")
    study = msi.fit_study(subjects, band=ALPHA, contrast=contrast, max_iter=100)
    return is_significant(study.compare(*contrast))


def real_run(data, seed=None):
    """Return MNI y, the change in dB and the p-value of the largest fall of alpha."""
    study = msi.fit_study(arithmetic(data), band=ALPHA, contrast=("arithmetic", "rest"))
    row = min(study.compare("arithmetic", "rest"), key=lambda row: row["change_db"])
    return (
        study.table()[row["source"] - 1]["mni_y_mm"],
        row["change_db"],
        row["p_value"],
    )


_FOUND = [hits("Found alone, within 20 mm"), hits("Of those, significant")]
STUDIES = [
    Study("15 to 20 nAm at 15-25 Hz, 64 channels", planted_run, (64, BETA), 20, _FOUND),
    Study("The same, 19 channels and 30 s", planted_run, (19, BETA), 20, _FOUND),
    Study("At 8-13 Hz, 64 channels", planted_run, (64, ALPHA), 20, _FOUND),
    Study("At 8-13 Hz, 19 channels and 30 s", planted_run, (19, ALPHA), 20, _FOUND),
    Study(
        "Real arithmetic, labels exchanged in half",
        exchanged_run,
        (),
        40,
        [faults("A source is significant")],
    ),
    Study(
        "Real arithmetic against rest, the largest fall",
        real_run,
        (),
        1,
        [
            Measure("Its MNI y (mm)", -1, least_error=5),
            Measure("Its change (dB)", 0, least_error=0.1),
            Measure("Its p-value", -1, least_error=0.01),
        ],
    ),
]
