"""Differences between conditions, single trials and ICA components."""

import warnings
from itertools import product

import mne
import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_sparse_inverse as msi
from benchmarks import textbook
from benchmarks.accuracy import conditions as studies
from benchmarks.accuracy import responses
from mne_sparse_inverse.cli import main

from ..helpers import CAP, LEFT_HAND, RIGHT_BACK, cap_epochs, distances, relative_error

EMPTY = "ignore:.*no active source"


@pytest.fixture(scope="module")
def epochs():
    epochs = cap_epochs({"tone/rare": (80, 120), "tone/usual": (80, 30)})
    epochs.metadata = pandas.DataFrame(dict(rare=epochs.events[:, 2] == 1))
    return epochs


@pytest.fixture(scope="module")
def pooled(epochs):
    return msi.fit_sources(epochs)


@pytest.mark.parametrize(
    "contrast", [("rare", "usual"), ("rare == True", "tone/usual")]
)
def test_only_what_differs_is_found(epochs, contrast):
    result = msi.fit_sources(epochs, contrast=contrast)
    (row,) = result.table()
    assert distances(RIGHT_BACK, result) < 0.015
    assert_allclose(row["amplitude_nAm"], 90, rtol=0.3)
    assert (result.evoked.comment, result.evoked.nave) == (" - ".join(contrast), 15)


@pytest.mark.parametrize(
    "contrast, message",
    [
        (("rar", "usual"), "no condition 'rar'"),
        (("tone", "usual"), "overlap in 30"),
        (("rare > 1", "usual"), "is empty"),
        ("rare", "two conditions"),
    ],
)
def test_conditions_that_cannot_be_contrasted(epochs, contrast, message):
    with pytest.raises((ValueError, TypeError), match=message):
        msi.fit_sources(epochs, contrast=contrast)


def test_pooling_is_logged(epochs, caplog, monkeypatch):
    monkeypatch.setattr(mne.utils.logger, "propagate", True)
    msi.fit_sources(epochs, verbose=True)
    assert "pooling the conditions tone/rare, tone/usual" in caplog.text


@pytest.mark.filterwarnings(EMPTY, "ignore:.*differ widely")  # of a false alarm
def test_studies(data_folder):
    data, seeds = str(data_folder), range(2000, 2005)
    assert sum(studies.difference_run(data, seed) for seed in seeds) >= 4
    empty = [
        studies.no_difference_run(data, (170, 30), 2, s) for s in range(2000, 2020)
    ]
    assert sum(empty) >= 17
    for counts, seed in product([(100, 100), (170, 30)], range(2020, 2035)):
        empty.append(studies.no_difference_run(data, counts, 1, seed))
    assert sum(empty) >= 46  # at 2 %, five false alarms in fifty are rare


@pytest.mark.filterwarnings(EMPTY, "ignore:.*(millimetres|left over)")
def test_real_targets_differ_and_standards_do_not(data_folder):
    path = data_folder / "oddball-epo.fif"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The conditions differ widely")  # the P3
        fit = msi.fit_sources(mne.read_epochs(path), contrast=("target", "standard"))
    assert fit.dipoles
    standards = responses.real(str(data_folder), "oddball, standards").copy()
    halves = np.random.default_rng(0).permutation(len(standards)) % 2
    standards.metadata = pandas.DataFrame(dict(half=halves))
    assert not msi.fit_sources(standards, contrast=("half == 0", "half == 1")).dipoles


def test_the_command_takes_a_contrast(epochs, tmp_path):
    epochs.save(tmp_path / "a-epo.fif")
    command = [
        "fit",
        str(tmp_path / "a-epo.fif"),
        "--out",
        str(tmp_path),
        "--no-report",
    ]
    assert main([*command, "--quiet", "--contrast", "rare", "usual"]) == 0
    result = msi.read_fit(tmp_path / "rare_minus_usual-irmxne-fit.h5")
    assert result.params["contrast"] == ["rare", "usual"]
    assert len(result.plot_time_courses().axes[0].collections) == 1


@pytest.mark.parametrize("bads", [0, 9])
def test_each_channel_passes_its_source_and_nulls_the_other(
    method, fits, bads, tmp_path
):
    fits[method].save(tmp_path / "a-fit.h5")
    result = msi.read_fit(tmp_path / "a-fit.h5")
    model = mne.combine_evoked([result.evoked, result.residual], [1, -1])
    model.info["bads"] = model.ch_names[3::21][:bads]
    model.data[3::21][:bads] = np.nan
    courses = result.apply(model)
    assert courses.get_channel_types() == ["dipole"] * 2
    expected = [patch.time_course for patch in result.patches] or [
        dipole.amplitude for dipole in result.dipoles
    ]
    assert relative_error(np.abs(courses.data), np.abs(expected)) < 1e-3


def test_no_filter_with_those_gains_passes_less_noise(fits, head):
    result = fits["irmxne"]
    eye = mne.EvokedArray(np.eye(result.evoked.info["nchan"]), result.evoked.info)
    filters = result.apply(eye).data
    whitener = mne.cov.compute_whitener(head.noise_cov, eye.info, pca=True)[0]
    model = whitener @ (result.evoked.data - result.residual.data)
    courses = filters @ (result.evoked.data - result.residual.data)
    best = np.linalg.pinv(model @ np.linalg.pinv(courses)) @ whitener
    noise = head.noise_cov.copy().pick_channels(eye.ch_names, ordered=True).data
    assert_allclose(*(np.diag(w @ noise @ w.T) for w in (filters, best)), rtol=1e-3)


@pytest.mark.parametrize("date", [None, 1e9])
def test_raw_and_epochs_keep_what_they_hold(epochs, pooled, tmp_path, date):
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info, first_samp=700)
    raw.set_meas_date(date)
    marks = mne.Annotations(
        [1.0, 3.0], 0.5, ["BAD_blink", "note"], ch_names=[["Cz"], []]
    )
    raw.set_annotations(marks).save(tmp_path / "a_raw.fif", fmt="double")
    lazy = mne.io.read_raw_fif(tmp_path / "a_raw.fif")
    courses, single = pooled.apply(lazy), pooled.apply(epochs)
    assert (courses.first_samp, lazy.preload) == (700, False)
    assert_allclose(courses.annotations.onset, raw.annotations.onset)
    assert_allclose(courses.get_data(), np.hstack(single.get_data()), atol=1e-15)
    assert_array_equal(single.events, epochs.events)
    assert single.metadata.equals(epochs.metadata)
    assert len(single["rare"].average("dipole").ch_names) == 2

    events = mne.make_fixed_length_events(lazy, duration=0.41)
    cut = mne.Epochs(lazy, events, tmin=0, tmax=0.4, baseline=None)
    from_cut = pooled.apply(cut)
    assert not cut.preload
    assert from_cut.drop_log == cut.drop_bad().drop_log
    assert_allclose(from_cut.get_data(), single.get_data()[cut.selection], atol=1e-15)
    assert from_cut.get_annotations_per_epoch() == cut.get_annotations_per_epoch()
    coarse = cut.decimate(2, verbose="error")  # its events keep the old rate
    marks = pooled.apply(coarse).get_annotations_per_epoch()
    assert any(marks) and marks == coarse.get_annotations_per_epoch()


def test_what_cannot_be_read(epochs, pooled):
    with pytest.raises(ValueError, match="only 5 of the fit's 30 channels"):
        pooled.apply(epochs.copy().pick(CAP[:5]))
    with pytest.raises(TypeError, match="Raw, Epochs or Evoked"):
        pooled.apply(epochs.get_data())


def test_the_band_is_the_standard_error_and_shows_the_baseline(epochs):
    pooled = msi.fit_sources(
        epochs, None, mne.compute_covariance(epochs, verbose="error")
    )
    (ax,) = pooled.plot_time_courses().axes
    assert_allclose(ax.get_xlim(), (-100, 300))
    trials = 1e9 * pooled.apply(epochs).get_data()[:, 0, 0]
    corners = ax.collections[0].get_paths()[0].vertices
    width = np.ptp(corners[np.isclose(corners[:, 0], -100), 1])
    assert_allclose(width, 2 * trials.std(ddof=1) / np.sqrt(len(trials)))


@pytest.mark.filterwarnings("ignore:.*(high-pass|did not converge|average EEG ref)")
@pytest.mark.parametrize("whitened", [False, True])
def test_components_are_a_dipole_a_pair_and_neither(whitened):
    info, rng = mne.create_info(CAP, 100.0, "eeg"), np.random.default_rng(0)
    forward = msi.template_forward(info)
    points = np.array([LEFT_HAND, (-0.05, 0, 0.06), (0.05, 0, 0.06)])
    sites = [np.linalg.norm(forward["source_rr"] - p, axis=1).argmin() for p in points]
    one, *pair = 1e-7 * forward["sol"]["data"][:, 3 * np.array(sites) + 2].T
    maps = np.column_stack([one, sum(pair), rng.normal(0, one.std(), len(CAP))])
    courses = rng.laplace(size=(3, 5000))
    data = maps @ courses + rng.normal(0, 1e-7, (len(CAP), 5000))
    raw = mne.io.RawArray(data - data[CAP.index("Cz")] * (not whitened), info)
    variances = rng.uniform(1e-12, 9e-12, len(CAP))
    noise_cov = mne.Covariance(variances, CAP, [], [], 999) if whitened else None
    ica = mne.preprocessing.ICA(3, noise_cov=noise_cov, random_state=1).fit(raw)
    found = np.corrcoef(courses, ica.get_sources(raw).get_data())[:3, 3:]
    with pytest.warns(RuntimeWarning, match="not dipolar"):
        fits = msi.fit_components(ica, picks=np.abs(found).argmax(axis=1))
    assert [len(each.dipoles) for each in fits[:2]] == [1, 2]
    assert distances(points[0], fits[0]) < 0.008
    assert distances(points[1:], fits[1]).max() < 0.012
    assert [bool(each.cautions) for each in fits] == [False, False, True]
    assert fits[0].params["residual_variance"] < 1 < fits[2].params["residual_variance"]
    with pytest.raises(ValueError, match="between 0 and 2"):
        msi.fit_components(ica, picks=[3])


@pytest.mark.filterwarnings("ignore:.*(not dipolar|the eyes)")
def test_components_in_real_eeg(data_folder):
    ica, picks, places = studies.unmixed(str(data_folder), 2000, 15)
    for result, place in zip(msi.fit_components(ica, picks=picks), places):
        assert textbook.is_exact(textbook.mni_of(result.table()), [place])
