"""Automatic selection on textbook responses, on real ones, and on noise alone."""

from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi

from . import harness, textbook
from .textbook import ALONE, PARADIGMS, Person, mni_of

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


def textbook_run(data, name, seed):
    """Return which of ours, TRAP-MUSIC and plain irMxNE are exact, and our coverage."""
    kinds = PARADIGMS | ALONE
    person = Person(data, kinds[name], [seed, list(kinds).index(name)])
    epochs = person.epochs()
    rows, inputs = msi.fit_sources(epochs).table(), three_arguments(epochs, None)
    told = mne.beamformer.trap_music(*inputs, n_dipoles=len(person.places))
    to_mni = mne.transforms.invert_transform(inputs[1]["mri_head_t"])
    found = [
        mni_of(rows),
        1e3 * mne.transforms.apply_trans(to_mni, [dipole.pos[0] for dipole in told]),
        mni_of(msi.fit_sources(epochs, alpha=50).table()),
    ]
    covered = textbook.errors(found[0], person.places) <= [r["radius_mm"] for r in rows]
    return (
        *(textbook.is_exact(f, person.places) for f in found),
        covered.sum(),
        len(rows),
    )


def places(epochs, tmax):
    return mni_of(msi.fit_sources(epochs, tmax=tmax).table())


def recurring(some, others):
    return np.array(
        [(cdist(some, others).min(axis=1, initial=np.inf) < 25).sum(), len(some)]
    )


def real_run(data, name):
    """Return the miss in mm, recurrence in windows and in halves, and empty fits."""
    epochs = real(data, name)
    short, long = (places(epochs, tmax) for tmax in (0.3, 0.5))
    miss = cdist(EXPECTED[name], long).min(axis=1, initial=np.inf).max()
    halves = [[places(epochs[i::2], tmax) for i in (0, 1)] for tmax in (0.3, 0.5)]
    in_halves = sum(recurring(a, b) + recurring(b, a) for a, b in halves)
    counts = [len(half) for both in halves for half in both]
    for tmax in (0.3, 0.4, 0.5):
        inputs = three_arguments(epochs, tmax)
        for method in METHODS:
            counts.append(
                len(msi.fit_sources(epochs, tmax=tmax, method=method).dipoles)
            )
            counts.append(
                len(msi.apply_sparse_inverse(*inputs, method, output="dipoles"))
            )
    return (
        miss,
        len(long),
        *recurring(short, long),
        *in_halves,
        counts.count(0),
        len(counts),
    )


@cache
def _filtered(data, name, band):
    epochs = real(data, name)
    return epochs.copy().filter(*band, method="iir") if band else epochs


def signs_run(data, band, seed):
    """Return whether real trials with random signs give a source."""
    epochs = _filtered(data, list(EXPECTED)[seed % len(EXPECTED)], band)
    signs = np.random.default_rng(seed).choice([-1, 1], (len(epochs), 1, 1))
    flipped = mne.EpochsArray(epochs.get_data() * signs, epochs.info, tmin=epochs.tmin)
    return bool(msi.fit_sources(flipped, tmax=0.5).dipoles)


@cache
def _background(data, name, band):
    raw = mne.io.read_raw_fif(Path(data) / f"{name}_raw.fif", preload=True)
    return raw.filter(*band or (1, 40))


def average_run(data, band, seed):
    """Return whether an average of background EEG gives a source and no warning."""
    rng = np.random.default_rng(seed)
    raw = _background(data, ("task64", "rest64", "rest19")[seed % 3], band)
    epochs = mne.make_fixed_length_epochs(raw, 0.7, preload=True).get_data()
    trials = rng.permutation(epochs)[:100]
    trials *= rng.choice([-1, 1], (len(trials), 1, 1))
    epochs = mne.EpochsArray(trials, raw.info, tmin=-0.2, baseline=(None, 0))
    fit = msi.irmxne(*three_arguments(epochs, None), output="fit")
    return bool(fit.dipoles) and not any("pass for sources" in c for c in fit.cautions)


def percent(part, whole=1):
    return f"{100 * part / whole:.0f}"


def main():
    options = harness.arguments(__doc__, runs=50, needs_data=True)
    each, runs = harness.seeded(options), options.runs
    textbook.anatomy(options.data)  # fills the cache before workers start
    rows = []
    for kind, names in (("paradigms", PARADIGMS), ("generators alone", ALONE)):
        totals = {name: np.sum(each(textbook_run, name), axis=0) for name in names}
        totals[f"**Mean of the {kind}**"] = np.mean(list(totals.values()), axis=0)
        for name, total in totals.items():
            rows.append(
                [name, *(percent(t, runs) for t in total[:3]), percent(*total[3:])]
            )
    header = ["Response", "fit_sources", "TRAP-MUSIC", "alpha=50", "Radius covers"]
    harness.report(options.out, "accuracy_textbook", header, rows)

    results = np.array(
        harness.in_parallel(real_run, [(options.data, n) for n in EXPECTED])
    )
    rows = [
        [
            name,
            f"{r[1]:.0f}",
            f"{r[0]:.0f}",
            percent(*r[2:4]),
            percent(*r[4:6]),
            f"{r[6]:.0f} of {r[7]:.0f}",
        ]
        for name, r in zip([*EXPECTED, "**All**"], [*results, results.sum(axis=0)])
    ]
    rows[-1][1:3] = "", ""
    header = ["Response", "Sources", "Miss (mm)", "Recur in the longer window (%)"]
    header += ["Recur in the other half (%)", "Empty fits"]
    harness.report(options.out, "accuracy_responses", header, rows)

    rows = [
        ["{} to {} Hz".format(*band) if band else "broad", 2 * runs]
        + [
            percent(np.mean(each(run, band, runs=2 * runs)))
            for run in (signs_run, average_run)
        ]
        for band in BANDS
    ]
    header = [
        "Band",
        "Runs",
        "Epochs: any source (%)",
        "Average: a source and no warning (%)",
    ]
    harness.report(options.out, "accuracy_noise", header, rows)


if __name__ == "__main__":
    main()
