"""Rhythms that are not locked in phase, and steady states, in simulated background."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_equal

import mne_sparse_inverse as msi
from benchmarks import harness
from benchmarks.accuracy import rhythms as studies

from ..helpers import LEFT_HAND, RIGHT_BACK, cap_raw, distances


def alternating(high, low, rng=0):
    """Return epochs of 2 s in which 10 Hz, at the two places, has those nAm."""
    times = np.arange(12000) / 100
    sizes = np.where(times // 2 % 2 == 0, np.c_[list(high)], np.c_[list(low)])
    phases = np.random.default_rng(rng).uniform(0, 7, (2, 60)).repeat(200, axis=1)
    raw = cap_raw(sizes * np.sin(2 * np.pi * 10 * times + phases), rng)
    events = np.c_[200 * np.arange(60), np.zeros(60, int), 1 + np.arange(60) % 2]
    return mne.Epochs(raw, events, dict(a=1, b=2), 0, 1.99, baseline=None)


def test_a_rise_and_a_fall_in_one_result(tmp_path):
    epochs = alternating((60, 20), (20, 60))
    result = msi.fit_rhythms(epochs, band=(8, 13), contrast=("a", "b"))
    assert distances([LEFT_HAND, RIGHT_BACK], result).max() < 0.02
    left, right = result.table()
    assert left["change_db"] > 3 and right["change_db"] < -3
    assert left["peak_hz"] == pytest.approx(10, abs=0.6)
    assert left["amplitude_nAm"] == pytest.approx(60 / np.sqrt(2), rel=0.35)
    result.save(tmp_path / "a-fit.h5")
    assert_equal(msi.read_fit(tmp_path / "a-fit.h5").table(), result.table())
    assert result.apply(epochs).get_data().shape == (60, 2, 200)
    assert "spectra" in str(result.report().html).lower()


@pytest.mark.filterwarnings("ignore:.*no active source")
def test_no_difference_rarely_gives_a_source():
    cases = (alternating((40, 0), (40, 0), seed) for seed in range(8))
    fits = [msi.fit_rhythms(e, band=(8, 13), contrast=("a", "b")) for e in cases]
    assert sum(bool(each.dipoles) for each in fits) <= 1


@pytest.mark.parametrize("limits", [dict(tmin=40, baseline=(0, 40)), dict(tmin=40)])
def test_a_rhythm_that_starts_in_a_raw(limits):
    times = np.arange(7000) / 100
    raw = cap_raw(np.outer([0, 80], (times > 40) * np.sin(2 * np.pi * 6 * times)))
    result = msi.fit_rhythms(raw, band=(5, 7), **limits)
    assert len(result.dipoles) == 1 and distances(RIGHT_BACK, result) < 0.02


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(band=(60, 70)), "sampling rate"),
        (dict(band=(2, 4), tmax=0.1), "too short"),
        (dict(band=(8, 13), tmin=0.5, baseline=(0, 1)), "overlaps the baseline"),
    ],
)
def test_errors(options, message):
    with pytest.raises(ValueError, match=message):
        msi.fit_rhythms(alternating((40, 0), (40, 0)), **options)


def test_a_steady_state_has_its_place_and_size():
    wave = np.sin(2 * np.pi * 40 * np.arange(12000) / 100 + 0.3)
    epochs = mne.make_fixed_length_epochs(cap_raw(np.outer([6, 0], wave)), 2.0)
    result = msi.fit_sources(epochs, freqs=[40])
    assert distances(LEFT_HAND, result) < 0.02
    assert result.table()[0]["amplitude_nAm"] == pytest.approx(6, rel=0.35)


def test_closed_eyes_raise_posterior_alpha(data_folder):
    with harness.quietly():
        assert max(studies.alpha_run(str(data_folder))) < -45
