"""Marked spikes in simulated background, in Python and from the shell."""

import mne
import numpy as np
import pytest

import mne_sparse_inverse as msi
from benchmarks import harness
from benchmarks.accuracy import spikes as studies
from benchmarks.induced import spike_wave
from mne_sparse_inverse.cli import main

from ..helpers import LEFT_HAND, RIGHT_BACK, cap_raw, distances


def spiking(n_left, n_right=0):
    """Return a recording with marks that are up to 30 ms off, and each one's focus."""
    rng, times = np.random.default_rng(0), np.arange(9000) / 100
    foci = rng.permutation(np.repeat([0, 1], [n_left, n_right]))
    peaks = np.linspace(5, 85, len(foci)).round(2)
    waves = spike_wave(times - peaks[:, None])
    raw = cap_raw(400 * np.array([waves[foci == i].sum(axis=0) for i in (0, 1)]))
    marks = peaks + rng.uniform(-0.03, 0.03, len(foci))
    return raw.set_annotations(mne.Annotations(marks, 0, "spike")), foci


def test_two_foci_give_two_types():
    raw, foci = spiking(12, 6)
    fits = msi.fit_spikes(raw, "spike", method="irmxne")
    assert len(fits) == 2
    for number, (result, place) in enumerate(zip(fits, (LEFT_HAND, RIGHT_BACK))):
        marks = raw.annotations.onset[foci == number]
        np.testing.assert_allclose(result.params["marks"], marks, atol=0.011)
        assert distances(place, result) < 0.02
        assert -60 < result.table()[0]["onset_ms"] < -5


def test_one_spike_is_enough_and_its_moment_bounds_its_area(tmp_path):
    raw = spiking(1)[0]
    raw.info["subject_info"] = dict(last_name="PRIVATE")
    (result,) = msi.fit_spikes(raw, "spike")
    row = max(result.table(), key=lambda row: row["amplitude_nAm"])
    assert row["hemisphere"] == "lh" and row["lobe"] in ("frontal", "parietal")
    assert row["area_low_cm2"] >= 0.99 * row["amplitude_nAm"] / 200
    result.save(tmp_path / "a-fit.h5")
    assert msi.read_fit(tmp_path / "a-fit.h5").evoked.info["subject_info"] is None


def test_errors_name_the_texts_and_the_edge():
    raw = spiking(3)[0]
    with pytest.raises(ValueError, match="'spike'"):
        msi.fit_spikes(raw, "sharp wave")
    with pytest.raises(ValueError, match="edge"):
        msi.fit_spikes(raw.set_annotations(mne.Annotations(0.05, 0, "x")), "x")
    with pytest.raises(ValueError, match="no annotations"):
        msi.fit_spikes(raw.set_annotations(None), "spike")


def test_the_commands_read_edf(tmp_path):
    path, out = tmp_path / "patient.edf", tmp_path / "out"
    raw = spiking(10)[0]
    raw.info["subject_info"] = dict(last_name="Nomennescio")
    raw.export(path)
    assert b"Nomennescio" in path.read_bytes()[:88]
    assert main(["spikes", str(path), "--events", "spike", "--out", str(out)]) == 0
    report = (out / "spike_type1-svb_sccd-report.html").read_text(encoding="utf-8")
    assert "research software" in report
    assert not any(b"Nomennescio" in each.read_bytes() for each in out.iterdir())
    band = ["--band", "8", "13", "--no-report"]
    assert main(["rhythms", str(path), *band, "--out", str(out)]) == 0
    assert msi.read_fit(next(out.glob("*rhythms-fit.h5"))).params["band"] == [8, 13]


def test_a_clinical_cap_names_the_temporal_lobe_and_covers_the_area(data_folder):
    with harness.quietly():  # a mark may be left out
        runs = [studies.focus_run(data_folder, 19, seed) for seed in range(4)]
    is_right, is_opposite, is_covered, ratios = map(np.hstack, zip(*runs))
    assert is_right.sum() >= 2 and is_covered.sum() >= 2 and not is_opposite.any()
    assert np.median(ratios) < 8


def test_the_real_spike_lies_low_in_the_left_front(data_folder):
    with harness.quietly():
        (result,) = msi.fit_spikes(studies.real_spike(data_folder), "spike")
    row = studies.strongest(result)
    assert row["mni_x_mm"] < -20 and row["mni_y_mm"] > 0 and row["mni_z_mm"] < 0
    assert row["lobe"] == "temporal" or "orbit" in row["region"]
    assert not any("eyes" in caution for caution in result.cautions)


def test_a_spikes_rising_flank_is_not_taken_for_its_baseline(data_folder):
    (spike,) = mne.read_evokeds(data_folder / "spike-ave.fif")
    with harness.quietly():
        at_peak = msi.fit_sources(spike, tmin=0, tmax=0)
        rising = msi.fit_sources(spike, tmin=-0.04, tmax=0)
    assert any("begins before the window" in caution for caution in at_peak.cautions)
    for result in (at_peak, rising):
        assert studies.strongest(result)["hemisphere"] == "lh"
        right = [row for row in result.table() if row["hemisphere"] == "rh"]
        assert all(row["probability"] < 0.8 for row in right)
