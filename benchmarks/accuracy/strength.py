"""One generator from faint to very strong: better data must not give a worse answer."""

from pathlib import Path
from unittest import mock

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi
from mne_sparse_inverse import simulation as sim
from mne_sparse_inverse.dipoles import selection

from .. import anatomies, scenarios, strong, textbook
from ..textbook import Person, Wave, mni_of
from . import caps
from .scorecard import Measure, Study, distance, hits

ROUTES = ("epochs", "three arguments", "template")
STRONG = (200, 600, 2000)  # nAm
MEASURES = [hits("Exact"), hits("Sure sources that are right"), hits("Radius covers")]


def fit_by(route, epochs, forward):
    if route == "template":
        info = mne.create_info(epochs.ch_names, epochs.info["sfreq"], "eeg")
        return msi.fit_sources(
            mne.EpochsArray(epochs.get_data(), info, tmin=epochs.tmin)
        )
    if route == "epochs":
        return msi.fit_sources(epochs, forward)
    noise_cov = mne.compute_covariance(epochs, tmax=0)
    return msi.irmxne(epochs.average().crop(0), forward, noise_cov, output="fit")


def judged(rows, found, true):
    """Return whether a fit is exact, its sure sources right, and its radii wide enough.

    Places are in mm.
    """
    is_sure = np.array([row["probability"] >= 0.8 for row in rows], bool)
    errors = textbook.errors(found, true)
    return (
        textbook.is_exact(found, true),
        errors[is_sure] < 25,
        errors <= [row["radius_mm"] for row in rows],
        cdist(true, found).min(axis=1, initial=np.inf),
    )


def eeg_run(data, route, sizes, is_rough, seed):
    """Fit generators of so many nAm; the seeds take the given sizes in turns."""
    moments = np.atleast_1d(sizes[seed % len(sizes)])
    epochs, forward, person = strong.recording(data, moments, seed, is_rough)
    subjects_dir = None if route == "template" else Path(data) / "people"
    rows = fit_by(route, epochs, forward).table(subjects_dir)
    return judged(rows, mni_of(rows), person.places)


def _in_head_frame(fit, positions):
    found = np.reshape([dipole.pos[0] for dipole in fit.dipoles], (-1, 3))
    return judged(fit.table(), 1e3 * found, 1e3 * positions)


def meg_run(data, seed):
    """Fit 3 cm² at a high SNR, with a wrong coregistration and rough gains."""
    snr, route = (30, 300, 3000)[seed % 3], ROUTES[seed % 2]
    case = scenarios.in_coloured_noise(data, "meg", snr, (1,), seed, 3e-4)
    gains = np.random.default_rng(seed).normal(
        1, strong.GAIN, (case.epochs.info["nchan"], 1)
    )
    case.epochs.get_data(copy=False)[:] *= gains
    return _in_head_frame(fit_by(route, case.epochs, case.forward), case.positions)


def implanted_run(data, has_head, seed):
    """Imitate current between two implanted contacts, under 257 electrodes.

    A second time course, the first one's derivative, holds 0.5 % of the energy. Its map
    is the first one's times delays, which differ by electrode and across the head.
    """
    info, places = caps.cap(data, "GSN-HydroCel-257")
    subject, rng = anatomies.person_of(seed), np.random.default_rng([39, seed])
    wave = Wave((strong.anywhere(data, subject, rng),), 0, 1)
    person = Person(data, [wave], seed, places, subject)
    field = person.fields[:, 0] * rng.normal(1, strong.GAIN, len(places))
    field -= field.mean()
    across = np.sin(places @ rng.normal(0, 15, 3) + rng.uniform(0, 2 * np.pi))
    leak = field * (rng.standard_normal(len(field)) + across / across.std())
    lags = (person.times - strong.LATENCY) / strong.WIDTH
    first, second = (
        np.outer(f, w) / np.linalg.norm(f) / np.linalg.norm(w)
        for f, w in zip((field, leak), np.exp(-(lags**2) / 2) * [lags**0, lags])
    )
    signal = first + np.sqrt(0.005) * second
    trials = caps.background(person, 40) + 3e-4 * signal / np.abs(signal).max()
    epochs = mne.EpochsArray(trials, info, tmin=textbook.TMIN, baseline=(None, 0))
    forward = strong.digitised(data, person, epochs, rng) if has_head else None
    fit = msi.fit_sources(epochs.average() if seed % 8 < 4 else epochs, forward)
    rows = fit.table(Path(data) / "people" if has_head else None)
    return judged(rows, mni_of(rows), person.places)


def unjoined_run(data, seed):
    """Show what the rule that joins neighbours earns, by leaving it out."""
    with mock.patch.object(selection, "_joined_neighbours", lambda found, _: found):
        return meg_run(data, seed)[0]


def simulated_run(data, seed):
    """Fit one source through rough electrodes, with no real recording or head."""
    fine, coarse = (caps.template_head("eeg", spacing) for spacing in ("ico5", "ico4"))
    rng, times = np.random.default_rng(seed), np.arange(64) / 200
    truth = sim.simulate_focal(fine, 1, rng=seed)
    field = np.linalg.svd(truth.signal.data, full_matrices=False)[0][:, :1]
    (signal,) = strong.through_electrodes(field, times, strong.LATENCY, rng)
    gain = coarse.forward["sol"]["data"].astype(float)
    matrix = gain @ gain.T / np.sum(gain**2) + 1e-3 * np.eye(len(gain)) / len(gain)
    noise = np.linalg.cholesky(matrix) @ rng.standard_normal(signal.shape)
    values = 1e-6 * (noise + (30, 300, 3000)[seed % 3] * signal)
    evoked = mne.EvokedArray(values, truth.signal.info)
    noise_cov = mne.Covariance(1e-12 * matrix, evoked.ch_names, [], [], 100_000)
    fit = msi.irmxne(evoked, coarse.forward, noise_cov, output="fit")
    return _in_head_frame(fit, truth.positions)


_ALL = [*MEASURES, distance("Median error")]
STUDIES = [
    *(
        Study(f"{title}: {route}", eeg_run, (route, sizes, is_rough), count, measures)
        for title, sizes, is_rough, count, measures in (
            ("200 to 2,000 nAm, rough electrodes", STRONG, True, 48, _ALL),
            ("6,000 nAm, rough electrodes", (6000,), True, 20, MEASURES[:2]),
            ("200 to 2,000 nAm, perfect electrodes", STRONG, False, 24, MEASURES[:2]),
        )
        for route in ROUTES
    ),
    Study("60 nAm: epochs", eeg_run, ("epochs", (60,), True), 24, _ALL),
    Study(
        "600 and 120 nAm: epochs",
        eeg_run,
        ("epochs", ((600, 120),), True),
        24,
        MEASURES[:2],
    ),
    Study("MEG, SNR 30 to 3,000", meg_run, (), 18, _ALL),
    Study(
        "The same, if neighbours were not joined",
        unjoined_run,
        (),
        18,
        [Measure("Exact (%)", 0, "percent")],
    ),
    *(
        Study(
            f"An imitation of an implanted source: {title}",
            implanted_run,
            (has_head,),
            16,
            MEASURES[:2],
        )
        for title, has_head in (("own head", True), ("template", False))
    ),
    Study("Rough electrodes in simulated noise", simulated_run, (), 24, _ALL, False),
]
