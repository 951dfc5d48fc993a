"""Better data never give a worse answer."""

import csv

import mne
import numpy as np
import pytest

import mne_sparse_inverse as msi
from benchmarks import harness, strong
from benchmarks.accuracy import dipoles, strength
from mne_sparse_inverse.cli import main

from ..helpers import (
    LEFT_HAND,
    NEAR,
    RIGHT_BACK,
    cap_epochs,
    dipoles_at,
    distances,
    fit,
)

SEEDS = range(2000, 2024, 4)  # all of one person, whose head takes long to compute


def rough_epochs(sizes, seed):
    """Return epochs of so many nAm at two places, which vary in size and latency."""
    rng, epochs = np.random.default_rng(seed), cap_epochs(dict(a=(0, 0)), seed)
    forward = msi.template_forward(epochs.info)
    apart = np.linalg.norm(forward["source_rr"] - [[LEFT_HAND], [RIGHT_BACK]], axis=2)
    fields = forward["sol"]["data"][:, 3 * apart.argmin(axis=1) + 2] * 1e-9 * sizes
    for trial in epochs.get_data(copy=False):
        latencies = rng.normal([0.1, 0.18], 0.004)
        same = np.random.default_rng([seed, 1])  # the electrodes stay as they are
        signals = strong.through_electrodes(fields, epochs.times, latencies, same)
        trial += np.tensordot(rng.normal(1, 0.3, 2), signals, 1)
    return epochs, forward


@pytest.mark.parametrize("route", ["epochs", "three arguments"])
@pytest.mark.parametrize("size", [100, 2000, 40_000])
@pytest.mark.parametrize("subject", ["fsaverage5", "someone"])
def test_place_and_size_hold_at_any_strength(route, size, subject):
    epochs, forward = rough_epochs((size, 0), size)
    for space in forward["src"]:
        space["subject_his_id"] = subject
    with harness.quietly():  # MNE's, of the reference
        result = strength.fit_by(route, epochs.apply_baseline(), forward)
    (row,) = result.table()
    assert distances(LEFT_HAND, result) < 0.01 and row["probability"] > 0.9
    assert row["amplitude_nAm"] == pytest.approx(size, rel=0.3)
    assert result.gof > 50 and result.converged
    peak = np.abs(result.apply(epochs).average("all").data).max()
    assert 1e9 * peak == pytest.approx(size, rel=0.3)


def test_a_weak_source_survives_beside_a_strong_one():
    result = msi.fit_sources(rough_epochs((2000, 400), 0)[0])
    assert len(result.dipoles) == 2
    assert distances([LEFT_HAND, RIGHT_BACK], result).max() < 0.02


def test_a_rotating_dipole_is_one_source(head):
    forward = mne.pick_types_forward(head.forward, meg=False, eeg=True)
    evoked, truth = dipoles_at(forward, head.info, NEAR[:1] * 2, [(0, 0, 1), (0, 1, 0)])
    result = fit("irmxne", evoked, forward, mne.make_ad_hoc_cov(evoked.info), loose=1)
    assert len(result.dipoles) == 1
    assert distances(truth, result).max() < 1e-6
    assert result.gof > 99.5


@pytest.mark.parametrize("route", strength.ROUTES)
def test_a_strong_generator_in_a_real_head(data_folder, route):
    arguments = str(data_folder), route, strength.STRONG, True
    with harness.quietly():
        runs = [strength.eeg_run(*arguments, seed) for seed in SEEDS]
    assert sum(run[0] for run in runs) >= 4


def test_two_sources_under_a_clinical_cap_from_epochs(data_folder):
    arguments = str(data_folder), "A: 19 channels, two of 40 nAm"
    with harness.quietly():
        assert sum(dipoles.epochs_run(*arguments, 2000 + i) for i in range(12)) >= 6


def test_the_command_reports_one_sure_source(data_folder, tmp_path):
    with harness.quietly():
        epochs, forward, _ = strong.recording(str(data_folder), [600], SEEDS[0])
    paths = [str(tmp_path / name) for name in ("sub-epo.fif", "sub-fwd.fif")]
    epochs.save(paths[0])
    forward.save(paths[1])
    out = tmp_path / "results"
    assert main(["fit", *paths, "--out", str(out), "--no-report", "--quiet"]) == 0
    with open(next(out.glob("*-sources.csv")), encoding="utf-8") as file:
        (row,) = csv.DictReader(file)
    assert float(row["probability"]) >= 0.8
