"""The dipole model on real responses, and on noise alone."""

from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi

from . import harness, textbook
from .textbook import mni_of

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
    "the trials in another order",
    "Cz as the reference",
)
HALVES = ("odd", "even")
CZ = ("Cz", "CZ", "MiCe")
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
    elif change == "the trials in another order":
        epochs = epochs[rng.permutation(count)]
    elif change == "Cz as the reference":
        row = next(i for i, name in enumerate(epochs.ch_names) if name in CZ)
        epochs.apply_function(lambda x: x - x[:, [row]], channel_wise=False)
    elif change in HALVES:
        epochs = epochs[HALVES.index(change) :: 2]
    return epochs, tmax


def sources_run(data, name, tmax, change, seed):
    """Return the sources' places, (n, 3) in MNI, and their probabilities."""
    rng = np.random.default_rng([seed, list(EXPECTED).index(name), round(1e3 * tmax)])
    epochs, tmax = changed(real(data, name), tmax, change, rng)
    rows = msi.fit_sources(epochs, tmax=tmax).table()
    return mni_of(rows), np.array([row["probability"] for row in rows])


def recurring(pairs, reach, least=0.0):
    """Return the share of sources, from a probability on, in the other fit too."""
    both = [each for pair in pairs for each in (pair, pair[::-1])]
    apart = [
        cdist(a[0][a[1] >= least], b[0]).min(axis=1, initial=np.inf) for a, b in both
    ]
    return np.mean(np.concatenate(apart) < reach)


def empty_run(data, name):
    """Return how many fits of a clear response are empty, by any method and route."""
    epochs = real(data, name)
    inputs = three_arguments(epochs, 0.3)
    fits = [msi.fit_sources(epochs, tmax=0.3, method=m).dipoles for m in METHODS]
    fits += [msi.apply_sparse_inverse(*inputs, m, output="dipoles") for m in METHODS]
    return sum(not each for each in fits), len(fits)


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


def main():
    options = harness.arguments(__doc__, runs=100, needs_data=True)
    data, percent = options.data, harness.percent
    cases = [(name, tmax) for name in EXPECTED for tmax in WINDOWS]
    keys = [(*case, change) for case in cases for change in (None, *CHANGES, *HALVES)]
    found = dict(
        zip(
            keys,
            harness.in_parallel(sources_run, [(data, *k, options.seed) for k in keys]),
        )
    )

    def pairs(first, second):
        return [(found[*case, first], found[*case, second]) for case in cases]

    rows = [
        [f"Within 15 mm after: {c} (%)", percent(recurring(pairs(None, c), 15))]
        for c in CHANGES
    ]
    n_sure = np.mean(
        [np.sum(found[*case, h][1] >= 0.8) for case in cases for h in HALVES]
    )
    empty = np.sum(
        harness.in_parallel(empty_run, [(data, name) for name in EXPECTED]), axis=0
    )
    rows += [
        [
            "Within 25 mm in the other half of the trials: all sources (%)",
            percent(recurring(pairs(*HALVES), 25)),
        ],
        ["The same: sure sources (%)", percent(recurring(pairs(*HALVES), 25, 0.8))],
        ["Sure sources in a fit of half the trials", f"{n_sure:.1f}"],
        [
            "Empty fits, over all methods, from epochs and from averages",
            "{} of {}".format(*empty),
        ],
    ]
    harness.report(
        options.out, "accuracy_steadiness", ["Real responses", "Result"], rows
    )

    rows = []
    for name, expected in EXPECTED.items():
        places, probabilities = found[name, WINDOWS[0], None]
        miss = cdist(expected, places).min(axis=1, initial=np.inf).max()
        rows.append([name, len(places), np.sum(probabilities >= 0.8), f"{miss:.0f}"])
    harness.report(
        options.out,
        "accuracy_responses",
        ["Response", "Sources", "Sure", "Miss (mm)"],
        rows,
    )

    report_noise(options)


def report_noise(options):
    percent = harness.percent
    each, runs = harness.seeded(options), (signs_run, own_baseline_run, average_run)
    rows = [
        ["{} to {} Hz".format(*band) if band else "broad", options.runs]
        + [percent(np.mean(each(run, band))) for run in runs]
        for band in BANDS
    ]
    header = [
        "Band",
        "Runs",
        "Epochs",
        "An average with its baseline",
        "An average with a covariance",
    ]
    harness.report(options.out, "accuracy_noise", header, rows)


if __name__ == "__main__":
    main()
