"""Marked spikes in simulated background, in Python and from the shell."""

import mne
import numpy as np
import pytest

import mne_sparse_inverse as msi
from benchmarks import clinical, harness
from benchmarks.accuracy import clinic
from benchmarks.accuracy import spikes as studies
from benchmarks.induced import spike_wave
from mne_sparse_inverse.cli import main
from mne_sparse_inverse.viz.spikes.figures import plot_averages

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


def true_peaks(count):
    return np.linspace(5, 85, count).round(2)


@pytest.mark.parametrize("kind", ["spans", "onsets", "far"])
def test_the_peaks_are_found_from_spans_and_from_distant_marks(kind):
    raw, rng, peaks = spiking(10)[0], np.random.default_rng(0), true_peaks(10)
    durations = rng.uniform(0.3, 1, 10) * dict(spans=1, onsets=2.5, far=0)[kind]
    before = dict(spans=durations / 2, onsets=0, far=rng.uniform(-0.25, 0.25, 10))
    starts = peaks - before[kind]
    raw.set_annotations(mne.Annotations(starts, durations, "spike"))
    (result,) = msi.fit_spikes(raw, "spike", method="irmxne")
    np.testing.assert_allclose(result.annotations.onset, peaks, atol=0.021)
    assert distances(LEFT_HAND, result) < 0.02


def test_bad_data_beside_marks_reach_neither_the_mean_nor_the_search():
    raw, peaks = spiking(10)[0], true_peaks(10)
    raw.set_annotations(raw.annotations[:6])
    for time, value in ((peaks[2] + 0.15, 2e-3), (peaks[4] + 0.6, np.nan)):
        raw[:7, round(100 * time) : round(100 * time) + 20] = value
        raw.annotations.append(time, 0.2, "BAD_pop")
    with pytest.warns(RuntimeWarning, match="1 marks are left out.*bad stretch"):
        (result,) = msi.fit_spikes(raw, "spike", method="irmxne", search=True)
    np.testing.assert_allclose(
        result.annotations.onset, np.delete(peaks, 2), atol=0.021
    )
    assert np.abs(result.spikes.traces).max() < 2e-4


def test_a_search_finds_each_types_own_spikes_and_reports_them(tmp_path):
    raw, foci = spiking(20, 12)
    marked = np.concatenate([np.flatnonzero(foci == focus)[:4] for focus in (0, 1)])
    raw.set_annotations(raw.annotations[np.sort(marked)])
    fits = msi.fit_spikes(raw, "spike", method="irmxne", search=True)
    assert len(fits) == 2
    for focus, result in enumerate(fits):
        result.save(tmp_path / "a-fit.h5", overwrite=True)
        found = msi.read_fit(tmp_path / "a-fit.h5").annotations
        np.testing.assert_allclose(
            found.onset, true_peaks(32)[foci == focus], atol=0.021
        )
        texts = [f"spike type {focus + 1}/{how}" for how in ("marked", "found")]
        assert list(found.description) == [texts[0]] * 4 + [texts[1]] * (len(found) - 4)
        assert result.evoked.nave == len(found) == len(result.params["found_marks"]) + 4


def test_the_temporal_prior_is_an_option_and_the_answer_without_it_is_kept():
    raw = spiking(5)[0]
    (default,) = msi.fit_spikes(raw, "spike")
    (plain,) = msi.fit_spikes(raw, "spike", msi.template_forward(raw.info))
    assert (default.params["temporal_odds"], plain.params["temporal_odds"]) == (3.5, 1)
    assert plain.sources[0].plain_points is None
    np.testing.assert_allclose(default.sources[0].plain_points, plain.sources[0].points)
    with harness.quietly():  # so absurd a prior may leave the peak unexplained
        (forced,) = msi.fit_spikes(raw, "spike", temporal_odds=1e200)
    assert forced.table()[0]["mni_z_mm"] < plain.table()[0]["mni_z_mm"]
    for options in (dict(temporal_odds=0), dict(temporal_odds=2, method="irmxne")):
        with pytest.raises(ValueError, match="temporal_odds"):
            msi.fit_spikes(raw, "spike", **options)


def test_sources_that_miss_the_peak_get_a_caution():
    raw = spiking(10)[0]
    head = msi.template_forward(raw.info)
    far_away = np.linalg.norm(head["source_rr"] - RIGHT_BACK, axis=1) < 0.01
    with pytest.warns(RuntimeWarning, match="explain only .* of the peak"):
        options = dict(method="irmxne", alpha=50, weights=1.0 * far_away)
        (result,) = msi.fit_spikes(raw, "spike", **options)
    assert "explain only" in result.cautions[-1]


def test_the_bipolar_picture_has_negative_up():
    raw = spiking(10)[0]
    (result,) = msi.fit_spikes(raw, "spike", method="irmxne")
    (ax,) = plot_averages([result]).axes
    names = [label.get_text() for label in ax.get_yticklabels()]
    row = names.index("C3\N{EN DASH}P3")
    samples = np.round(100 * true_peaks(10)).astype(int)
    true = np.subtract(*raw.get_data(["C3", "P3"]))[samples].mean()
    drawn = np.interp(0, *ax.lines[row].get_data()) - ax.get_yticks()[row]
    assert abs(drawn) > 0.2 and np.sign(drawn) == -np.sign(true)
    with pytest.raises(TypeError, match="fit_spikes"):
        msi.report_spikes([])


def test_a_patients_report_from_a_bipolar_edf_of_real_discharges(data_folder, tmp_path):
    raw, marks = clinical.discharges(data_folder)
    path, out = tmp_path / "patient.edf", tmp_path / "out"
    raw.set_annotations(mne.Annotations(np.sort(marks)[::50], 0, "spike"))
    clinical.bipolar(raw).export(path)
    command = ["spikes", str(path), "--events", "spike", "--search", "--out", str(out)]
    assert main(command) == 0
    report = (out / "spike-svb_sccd-report.html").read_text(encoding="utf-8")
    for text in ("<td>Left ", "3.5 times", "no lobe favoured", "Spikes over time"):
        assert text in report
    found = mne.read_annotations(out / "spike-svb_sccd-annotations.txt").onset
    assert np.mean(np.abs(found[:, None] - marks).min(axis=0) < 0.3) > 0.8
    assert len(found) < 1.3 * len(marks)
    assert main(command) != 0  # nothing is overwritten unasked


def test_few_blunt_spikes_among_unmarked_ones_are_one_temporal_type(data_folder):
    with harness.quietly():
        runs = [clinic.blunt_run(data_folder, 19, seed)[0] for seed in range(5)]
    assert sum(runs) >= 3


def test_a_clinical_cap_names_the_temporal_lobe_and_covers_the_area(data_folder):
    with harness.quietly():  # a mark may be left out
        runs = [studies.focus_run(data_folder, 19, seed) for seed in range(8)]
    is_right, is_opposite, is_covered, ratios = map(np.hstack, zip(*runs))
    assert is_right.sum() >= 5 and is_covered.sum() >= 5 and not is_opposite.any()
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
