"""Heads that are made from the people's T1 alone, judged in the scanner's frame."""

from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

import mne_sparse_inverse as msi
from mne_sparse_inverse.heads.mri.scan import moved

from .. import anatomies, clinical, scans, strong, textbook
from . import clinic, strength
from .scorecard import Measure, Study, distance, faults, hits

MEASURES = [
    *strength.MEASURES,
    distance("Median error"),
    hits("Within 15 mm"),
    Measure("Median radius (mm)", 0, "median"),
    hits("Right region"),
]


def judged(fit, true, region=None):
    rows, found = fit.table(), scans.found_in_scanner(fit)
    *verdicts, errors = strength.judged(rows, found, true)
    nearest = rows[np.linalg.norm(found - true, axis=1).argmin()] if rows else {}
    radii = [row["radius_mm"] for row in rows]
    return *verdicts, errors, errors < 15, radii, nearest.get("region") == region


def eeg_case(data, is_measured, size, subject, seed):
    """Return epochs of one generator in real EEG, and the person who has it."""
    epochs, _, person = strong.recording(data, [size], seed, subject=subject)
    epochs = mne.EpochsArray(epochs.get_data(), person.info.copy(), tmin=epochs.tmin)
    if is_measured:
        scans.with_measured_electrodes(data, person, epochs, person.rng)
    return epochs, person


def eeg_run(data, is_measured, sizes, subject, seed):
    size = sizes[seed % len(sizes)]
    epochs, person = eeg_case(data, is_measured, size, subject, seed)
    fit = msi.fit_sources(epochs, scans.mri_forward(data, person.subject, epochs.info))
    true = scans.true_in_scanner(data, person.subject, person.places)
    return judged(fit, true, person.regions[0])


def oblique_run(data, seed):
    """Make a head anew from a spoilt scan, and fit six generators in it."""
    subject, runs = anatomies.person_of(seed), []
    with TemporaryDirectory() as folder:
        t1, rng = Path(folder) / "t1.nii", np.random.default_rng(seed)
        move = scans.write_oblique(scans.t1_of(data, subject), t1, rng)
        for number in range(6):
            epochs, person = eeg_case(data, True, 60, subject, 6 * seed + number)
            fit = msi.fit_sources(
                epochs, msi.forward_from_mri(epochs.info, t1, "a", folder)
            )
            true = moved(move, scans.true_in_scanner(data, subject, person.places))
            runs.append(judged(fit, true, person.regions[0]))
    return [
        np.concatenate([np.ravel(each) for each in column]) for column in zip(*runs)
    ]


def meg_run(data, seed):
    subject = anatomies.person_of(seed)
    epochs, mni = scans.meg_recording(data, subject, 60, seed)
    fit = msi.fit_sources(epochs, scans.mri_forward(data, subject, epochs.info))
    return judged(fit, scans.true_in_scanner(data, subject, mni))[:-1]


def noise_run(data, seed):
    person = textbook.Person(data, [], seed, subject=anatomies.person_of(seed))
    epochs = mne.EpochsArray(
        person.stretches(100), person.info.copy(), tmin=textbook.TMIN
    )
    scans.with_measured_electrodes(data, person, epochs, person.rng)
    forward = scans.mri_forward(data, person.subject, epochs.info)
    return bool(msi.fit_sources(epochs, forward).sources)


def spikes_run(data, seed):
    case = clinical.focal(data, seed, 19)
    forward = scans.mri_forward(data, anatomies.person_of(seed), case.raw.info)
    return clinic.judged(
        msi.fit_spikes(case.raw, "spike", forward), case.side, case.lobe
    )


STUDIES = [
    Study("60 nAm, measured electrodes", eeg_run, (True, (60,), None), 48, MEASURES),
    Study("60 nAm, names alone", eeg_run, (False, (60,), None), 32, MEASURES),
    Study(
        "200 to 2,000 nAm, measured electrodes",
        eeg_run,
        (True, strength.STRONG, None),
        24,
        MEASURES,
    ),
    Study(
        "60 nAm, a fifth head with 3 mm voxels",
        eeg_run,
        (True, (60,), "sample"),
        16,
        MEASURES,
    ),
    Study("60 nAm, oblique and noisy scans", oblique_run, (), 4, MEASURES),
    Study("60 nAm, MEG", meg_run, (), 24, MEASURES[:-1]),
    Study("No response", noise_run, (), 20, [faults("Fits with a source")]),
    Study(
        "Spikes at 19 named electrodes",
        spikes_run,
        (),
        16,
        [hits("Right side and lobe"), Measure("Its stated probability (%)", 0)],
    ),
]
