"""The dipole model on real responses, and on noise alone."""

from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi

from .. import textbook
from ..textbook import mni_of
from .scorecard import Measure, Study, distance, faults, hits

METHODS = ("irmxne", "irtf_mxne", "svb_sccd", "carss")
AUDITORY = np.array(textbook.AUDITORY.places)
OCCIPITO_TEMPORAL = np.array(textbook.pair(40, -65, -10))
EXPECTED = {
    "oddball, targets": AUDITORY,
    "oddball, standards": AUDITORY,
    "tones, subjects as trials": AUDITORY,
    "words, related": OCCIPITO_TEMPORAL,
    "words, unrelated": OCCIPITO_TEMPORAL,
}
CHANGES = (
    "two trials dropped",
    "one channel marked bad",
    "a window 20 ms shorter",
)
HALVES = ("odd", "even")
WINDOWS = (0.25, 0.5)  # s
BANDS = (None, (8, 12), (4, 6))  # Hz


@cache
def real(data, name):
    """Return the epochs of one of the responses in ``EXPECTED``."""
    recording, condition = name.split(", ")
    if recording != "tones":
        return mne.read_epochs(Path(data) / f"{recording}-epo.fif")[
            condition.rstrip("s")
        ]
    averages = mne.read_evokeds(Path(data) / "tones-ave.fif")
    trials, info = [evoked.data for evoked in averages], averages[0].info
    return mne.EpochsArray(trials, info, tmin=averages[0].tmin, baseline=(None, 0))


def three_arguments(epochs, tmax):
    noise_cov = mne.compute_covariance(epochs, tmax=0, verbose="error")
    evoked = epochs.average().crop(0, tmax).set_eeg_reference(projection=True)
    return evoked, msi.template_forward(epochs.info), noise_cov


def changed(epochs, tmax, change, rng):
    """Return the epochs and the window's end after one of ``CHANGES``, or a half."""
    epochs, count = epochs.copy(), len(epochs)
    if change == "two trials dropped":
        epochs = epochs[np.sort(rng.permutation(count)[2:])]
    elif change == "one channel marked bad":
        epochs.info["bads"] = [str(rng.choice(epochs.ch_names))]
    elif change == "a window 20 ms shorter":
        tmax -= 0.02
    elif change in HALVES:
        epochs = epochs[HALVES.index(change) :: 2]
    return epochs, tmax


def sources_run(data, name, tmax, change, seed):
    """Return the sources' places, (n, 3) in MNI, and their probabilities."""
    rng = np.random.default_rng([seed, list(EXPECTED).index(name), round(1e3 * tmax)])
    epochs, tmax = changed(real(data, name), tmax, change, rng)
    rows = msi.fit_sources(epochs, tmax=tmax).table()
    return mni_of(rows), np.array([row["probability"] for row in rows])


def recurring(first, second, reach, least=0.0):
    """Return which sources of two fits, from a probability on, the other has too."""
    apart = [
        cdist(a[0][a[1] >= least], b[0]).min(axis=1, initial=np.inf)
        for a, b in ((first, second), (second, first))
    ]
    return np.concatenate(apart) < reach


def empty_run(data, seed):
    """Return which fits of a clear response are empty, by any method and route."""
    epochs = real(data, ("oddball, standards", "words, unrelated")[seed % 2])
    inputs = three_arguments(epochs, 0.3)
    fits = [msi.fit_sources(epochs, tmax=0.3, method=m).dipoles for m in METHODS]
    fits += [msi.apply_sparse_inverse(*inputs, m, output="dipoles") for m in METHODS]
    return [not each for each in fits]


@cache
def _filtered(data, name, band):
    epochs = real(data, name)
    return epochs.copy().filter(*band, method="iir") if band else epochs


def _flipped(data, band, seed):
    epochs = _filtered(data, list(EXPECTED)[seed % len(EXPECTED)], band)
    signs = np.random.default_rng(seed).choice([-1, 1], (len(epochs), 1, 1))
    return mne.EpochsArray(epochs.get_data() * signs, epochs.info, tmin=epochs.tmin)


def signs_run(data, band, seed):
    """Return whether real trials with random signs give a source."""
    return bool(msi.fit_sources(_flipped(data, band, seed), tmax=0.5).dipoles)


def own_baseline_run(data, band, seed):
    """Return the same for their average, of which only its baseline shows the noise."""
    evoked = _flipped(data, band, seed).average().apply_baseline()
    return bool(msi.fit_sources(evoked, tmax=0.5).dipoles)


@cache
def _background(data, name, band):
    raw = mne.io.read_raw_fif(Path(data) / f"{name}_raw.fif", preload=True)
    return raw.filter(*band or (1, 40))


def average_run(data, band, seed):
    """Return whether an average of background EEG gives a source, warned or not."""
    rng = np.random.default_rng(seed)
    raw = _background(data, ("task64", "rest64", "rest19")[seed % 3], band)
    epochs = mne.make_fixed_length_epochs(raw, 0.7, preload=True).get_data()
    trials = rng.permutation(epochs)[:100]
    trials *= rng.choice([-1, 1], (len(trials), 1, 1))
    epochs = mne.EpochsArray(trials, raw.info, tmin=-0.2, baseline=(None, 0))
    return bool(msi.irmxne(*three_arguments(epochs, None), output="dipoles"))


def _case(seed):
    """Return one of the ten pairs of a response and a window's end."""
    return list(EXPECTED)[seed % len(EXPECTED)], WINDOWS[seed % len(WINDOWS)]


def steadiness_run(data, seed):
    """Return which sources recur after each change, and in the other half."""
    fits = {
        c: sources_run(data, *_case(seed), c, seed) for c in (None, *CHANGES, *HALVES)
    }
    halves = [fits[half] for half in HALVES]
    return (
        *(recurring(fits[None], fits[change], 15) for change in CHANGES),
        recurring(*halves, 25),
        recurring(*halves, 25, 0.8),
        [np.sum(probabilities >= 0.8) for _, probabilities in halves],
    )


def expected_run(data, name, seed):
    """Return the distance from the expected cortex to a source, on the worse side."""
    places = sources_run(data, name, WINDOWS[0], None, seed)[0]
    return cdist(EXPECTED[name], places).min(axis=1, initial=np.inf).max()


def noise_run(data, run, seed):
    return run(data, BANDS[seed // 3 % len(BANDS)], seed)


STUDIES = [
    Study(
        "Five real responses, in two windows",
        steadiness_run,
        (),
        10,
        [
            *(hits(f"Within 15 mm after: {change}") for change in CHANGES),
            hits("Within 25 mm in the other half of the trials"),
            hits("The same, of sure sources"),
            Measure("Sure sources in a fit of half the trials", 1),
        ],
    ),
    *(
        Study(name.capitalize(), expected_run, (name,), 1, [distance("Miss", 3)])
        for name in EXPECTED
    ),
    Study(
        "Those responses by every method, from epochs and averages",
        empty_run,
        (),
        2,
        [faults("Empty")],
    ),
    *(
        Study(f"Noise: {title}", noise_run, (run,), 72, [faults("A source")])
        for title, run in (
            ("epochs", signs_run),
            ("an average with its baseline", own_baseline_run),
            ("an average with a covariance", average_run),
        )
    ),
]
