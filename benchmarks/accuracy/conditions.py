"""Differences between conditions, single trials and ICA components."""

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi

from .. import harness, textbook
from ..textbook import PARADIGMS, S1, Person, mni_of
from .scorecard import Measure, Study, hits

CONTRAST = ("deviant", "standard")
GENERATORS = [
    wave._replace(places=(place,))
    for wave in [*PARADIGMS["oddball"], S1, PARADIGMS["faces"][0]]
    for place in wave.places
]


def drawn(seed, *sizes):
    """Return textbook generators of these sizes in nAm, at least 5 cm apart."""
    rng = np.random.default_rng(seed)
    while True:
        waves = [GENERATORS[i] for i in rng.permutation(len(GENERATORS))[: len(sizes)]]
        points = [wave.places[0] for wave in waves]
        if (cdist(points, points) + 99 * np.eye(len(sizes))).min() > 50:
            return [wave._replace(size=size) for wave, size in zip(waves, sizes)]


def difference_run(data, seed):
    """Return whether only the source that differs comes back."""
    person = Person(data, drawn(seed, 60, 40), seed)
    epochs = person.epochs(deviant=(100, np.array([1, 3])), standard=100)
    found = mni_of(msi.fit_sources(epochs, contrast=CONTRAST).table())
    return textbook.is_exact(found, person.places[1:])


def no_difference_run(data, counts, noisier, seed):
    """Return whether the result is empty; the second condition may be noisier."""
    person = Person(data, drawn(seed, 60, 120), seed)
    epochs = person.epochs(**dict(zip(CONTRAST, counts)))
    extra = np.sqrt(noisier**2 - 1) * person.stretches(counts[1])
    epochs.get_data(copy=False)[epochs.events[:, 2] == 2] += extra
    return not msi.fit_sources(epochs.apply_baseline(), contrast=CONTRAST).dipoles


def trials_run(data, seed):
    """Return how well a source's sizes are read: by us, and by the best filter.

    That filter knows the true field. A size is a trial's overlap with the average.
    """
    person = Person(data, drawn(seed, 150), seed)
    trials, sizes = person.trials(100)
    epochs = mne.EpochsArray(trials, person.info, tmin=textbook.TMIN)
    fit = msi.fit_sources(epochs)
    nearest = cdist(person.places, mni_of(fit.table())).argmin()
    noise = np.hstack(trials - person.fields @ person.courses * sizes[:, :, None])
    best = np.linalg.solve(np.cov(noise), person.fields[:, 0]) @ trials
    ours = fit.apply(epochs).get_data()[:, nearest]
    return [np.corrcoef(sizes[:, 0], c @ c.mean(axis=0))[0, 1] for c in (ours, best)]


def unmixed(data, seed, n_components=30):
    """Return an ICA of two minutes of EEG with four added sources, and the truth."""
    person = Person(data, drawn(seed, 1, 1, 1, 1), seed)
    noise, info = textbook.background(data)
    start, length = person.rng.integers(noise.shape[1] - 20_000), 20_000
    courses = 100e-9 * person.rng.laplace(size=(4, length))
    raw = mne.io.RawArray(
        noise[:, start : start + length] + person.fields @ courses, info
    )
    ica = mne.preprocessing.ICA(n_components, random_state=0, max_iter=100)
    with harness.quietly():  # FastICA may not converge on the weakest components
        ica.fit(raw.set_eeg_reference(), verbose="error")
    found = np.corrcoef(courses, ica.get_sources(raw).get_data())[:4, 4:]
    return ica, np.abs(found).argmax(axis=1), person.places


def components_run(data, seed):
    """Return which of four maps give one source within 25 mm."""
    ica, picks, places = unmixed(data, seed)
    fits = msi.fit_components(ica, picks=picks)
    return [textbook.is_exact(mni_of(f.table()), [p]) for f, p in zip(fits, places)]


STUDIES = [
    Study(
        "60 nAm in both conditions, another source 120 against 40 nAm",
        difference_run,
        (),
        24,
        [hits("Only that one")],
    ),
    *(
        Study(
            f"No difference, {title}", no_difference_run, arguments, 40, [hits("Empty")]
        )
        for title, arguments in (
            ("100 trials each", ((100, 100), 1)),
            ("170 against 30 trials", ((170, 30), 1)),
            ("170 against 30 with twice the noise", ((170, 30), 2)),
        )
    ),
    Study(
        "150 nAm that vary by 30 %",
        trials_run,
        (),
        12,
        [
            Measure("Correlation with the trials' sizes", 1),
            Measure("The same, by the best filter for the true field", 0),
        ],
    ),
    Study(
        "Four sources unmixed by ICA", components_run, (), 6, [hits("One within 25 mm")]
    ),
]
