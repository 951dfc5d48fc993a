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


def eeg_case(data, size, subject, seed, is_rough=False):
    """Return epochs of one generator in real EEG, with names only, and its person."""
    subject = subject or anatomies.person_of(seed)
    if is_rough:
        epochs, _, person = strong.recording(data, [size], seed, subject=subject)
    else:
        place = strong.anywhere(data, subject, np.random.default_rng([38, seed]))
        wave = textbook.Wave((place,), strong.LATENCY, strong.WIDTH, size)
        person = textbook.Person(data, [wave], seed, subject=subject)
        epochs = person.epochs()
    info = person.info.copy()
    return mne.EpochsArray(epochs.get_data(), info, tmin=epochs.tmin), person


def _in_own_scan(data, epochs, person):
    fit = msi.fit_sources(epochs, scans.mri_forward(data, person.subject, epochs.info))
    true = scans.true_in_scanner(data, person.subject, person.places)
    return judged(fit, true, person.regions[0])


def measured_run(data, sizes, subject, is_rough, seed):
    epochs, person = eeg_case(data, sizes[seed % len(sizes)], subject, seed, is_rough)
    scans.with_measured_electrodes(data, person, epochs)
    return _in_own_scan(data, epochs, person)


def named_run(data, sizes, is_rough, seed):
    case = eeg_case(data, sizes[seed % len(sizes)], None, seed, is_rough)
    return _in_own_scan(data, *case)


def other_head_run(data, is_own, seed):
    """Fit the same generators with FreeSurfer's head, or with names on the template."""
    epochs, person = eeg_case(data, 60, None, seed)
    forward = strong.digitised(data, person, epochs, person.rng) if is_own else None
    rows = msi.fit_sources(epochs, forward).table(
        Path(data, "people") if is_own else None
    )
    errors = strength.judged(rows, textbook.mni_of(rows), person.places)[-1]
    return errors, errors < 15


def oblique_run(data, seed):
    """Make a head anew from a spoilt scan, and fit six generators in it."""
    subject, runs = anatomies.person_of(seed), []
    with TemporaryDirectory() as folder:
        t1, rng = Path(folder) / "t1.nii", np.random.default_rng(seed)
        move = scans.write_oblique(scans.t1_of(data, subject), t1, rng)
        for number in range(6):
            epochs, person = eeg_case(data, 60, subject, 6 * seed + number)
            scans.with_measured_electrodes(data, person, epochs)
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
    scans.with_measured_electrodes(data, person, epochs)
    forward = scans.mri_forward(data, person.subject, epochs.info)
    return bool(msi.fit_sources(epochs, forward).sources)


def spikes_run(data, seed):
    case = clinical.focal(data, seed, 19)
    forward = scans.mri_forward(data, anatomies.person_of(seed), case.raw.info)
    return clinic.judged(
        msi.fit_spikes(case.raw, "spike", forward), case.side, case.lobe
    )


STUDIES = [
    Study("Measured electrodes", measured_run, ((60,), None, False), 64, MEASURES),
    Study(
        "The same with FreeSurfer's head", other_head_run, (True,), 64, MEASURES[3:5]
    ),
    Study("The same on the template", other_head_run, (False,), 64, MEASURES[3:5]),
    Study("Names alone", named_run, ((60,), False), 32, MEASURES),
    Study("Rough electrodes", measured_run, ((60,), None, True), 24, MEASURES),
    Study(
        "Strong, measured", measured_run, (strength.STRONG, None, True), 24, MEASURES
    ),
    Study("Strong, names alone", named_run, (strength.STRONG, True), 24, MEASURES),
    Study("A fifth head", measured_run, ((60,), "sample", False), 16, MEASURES),
    Study("Oblique and noisy scans", oblique_run, (), 4, MEASURES),
    Study("MEG", meg_run, (), 24, MEASURES[:-1]),
    Study("No response", noise_run, (), 20, [faults("Fits with a source")]),
    Study(
        "Spikes at 19 named electrodes",
        spikes_run,
        (),
        16,
        [hits("Right side and lobe"), Measure("Its stated probability (%)", 0)],
    ),
]
