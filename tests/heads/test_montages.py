"""A montage is a linear map of the electrodes, in every route."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator

import mne_sparse_inverse as msi
from benchmarks import clinical
from benchmarks.induced import CLINICAL, band_noise
from mne_sparse_inverse.heads.placement.electrodes import warped
from mne_sparse_inverse.heads.placement.montages import on_electrodes

from ..helpers import distances

SFREQ, PLACE = 100.0, np.array([-0.045, 0.01, 0.085])
TIMES = np.arange(8000) / SFREQ
ONSETS = np.arange(2, 78.0)
MONTAGES = pytest.mark.parametrize("montage", [clinical.bipolar, clinical.against_ears])


@pytest.fixture(scope="module")
def forward():
    return msi.template_forward(mne.create_info([*CLINICAL, "T9", "T10"], SFREQ, "eeg"))


def recording(forward, course, seed=0):
    """Return a source of so many nAm under the left central scalp, in noise."""
    rng, gain = np.random.default_rng(seed), forward["sol"]["data"].astype(float)
    site = np.linalg.norm(forward["source_rr"] - PLACE, axis=1).argmin()
    noise = gain[:, ::97] @ rng.normal(size=(gain[:, ::97].shape[1], len(TIMES)))
    values = 4e-6 * noise / noise.std() + rng.normal(0, 1e-6, noise.shape)
    values += 1e-9 * np.outer(
        gain[:, 3 * site : 3 * site + 3] @ [-0.6, 0.5, 0.6], course
    )
    return mne.io.RawArray(values, mne.create_info(forward.ch_names, SFREQ, "eeg"))


def epochs_of(raw):
    events = np.c_[ONSETS * SFREQ, 0 * ONSETS, 1 + 0 * ONSETS].astype(int)
    return mne.Epochs(raw, events, dict(tone=1), -0.3, 0.3)


@pytest.fixture(scope="module")
def responding(forward):
    waves = np.exp(-0.5 * ((TIMES - ONSETS[:, None] - 0.1) / 0.03) ** 2)
    return recording(forward, 60 * waves.sum(axis=0))


def is_found(result):
    return len(result.sources) == 1 and distances(PLACE, result) < 0.025


@MONTAGES
def test_the_electrodes_give_the_channels_back(responding, montage):
    raw = montage(responding)
    evoked = on_electrodes(mne.EvokedArray(raw.get_data(stop=200), raw.info))[0]
    values = dict(zip(map(str.upper, evoked.ch_names), evoked.data))
    again = [np.subtract(*map(values.get, name.split("-"))) for name in raw.ch_names]
    assert_allclose(again, raw.get_data(stop=200), atol=1e-15)


def test_a_montage_that_links_all_electrodes_changes_nothing(responding, forward):
    names = forward.ch_names
    raw = mne.set_bipolar_reference(responding, names[:-1], names[1:])
    fits = []
    for each in (responding, raw):
        epochs = epochs_of(each).load_data()
        noise_cov = mne.compute_covariance(epochs, tmax=0, verbose="error")
        evoked = epochs.average().crop(0, 0.2)
        fits.append(msi.irmxne(evoked, forward, noise_cov, alpha=40, output="fit"))
    assert_allclose(fits[0].stc.data, fits[1].stc.data, rtol=1e-3, atol=1e-13)


@MONTAGES
def test_responses_and_their_single_trials(responding, montage):
    raw = montage(responding)
    result = msi.fit_sources(epochs_of(raw))
    assert is_found(result) and not result.cautions
    assert result.table()[0]["amplitude_nAm"] == pytest.approx(60, rel=0.4)
    mean = result.apply(epochs_of(raw)).get_data().mean(axis=0)
    assert_allclose(mean, result.apply(epochs_of(raw).average()).data, atol=1e-15)
    assert np.abs(mean).max() == pytest.approx(60e-9, rel=0.4)
    assert result.apply(raw).n_times == raw.n_times


def test_an_average_with_its_covariance_and_a_bad_channel(responding):
    raw = clinical.bipolar(responding)
    raw.apply_function(lambda values: values * np.nan, "F7-T3")
    raw.info["bads"] = ["F7-T3"]
    epochs = epochs_of(raw).load_data()
    noise_cov = mne.compute_covariance(epochs, tmax=0, verbose="error")
    head, evoked = msi.template_forward(raw.info), epochs.average().crop(0)
    assert is_found(msi.irmxne(evoked, head, noise_cov, output="fit"))
    assert "F7-T3" in evoked.ch_names and "F7-T3" not in head.ch_names


def test_rhythms_components_and_groups(forward, responding):
    wave = band_noise(np.random.default_rng(1), TIMES.shape, (9, 12), SFREQ)
    raw = clinical.bipolar(recording(forward, 80 * wave))
    assert is_found(msi.fit_rhythms(raw, band=(8, 13)))

    raw = clinical.bipolar(recording(forward, 80 * wave**3))
    ica = mne.preprocessing.ICA(4, method="infomax", random_state=0)
    ica.fit(raw, verbose="error")
    sources = ica.get_sources(raw).get_data()
    (result,) = msi.fit_components(ica, picks=int(np.abs(sources @ wave**3).argmax()))
    assert is_found(result)

    epochs = epochs_of(clinical.bipolar(responding)).load_data()
    study = msi.fit_study({str(i): epochs[i::8].average() for i in range(8)})
    assert is_found(study)


def test_faulty_montages_are_named(responding, forward):
    raw = clinical.bipolar(responding)
    with pytest.warns(RuntimeWarning, match="F3-C3 are flat"):
        on_electrodes(raw.copy().apply_function(lambda values: 0 * values, "F3-C3"))
    with pytest.warns(RuntimeWarning, match="contradict each other"):
        on_electrodes(
            raw.copy().apply_function(lambda values: -values, ["F3-C3", "C3-P3"])
        )
    wrong = mne.Info(dict(ch_names=raw.ch_names, chs=raw.info["chs"], nchan=18))
    with pytest.raises(ValueError, match="as if each were an electrode"):
        on_electrodes(raw, wrong)


def test_one_reference_is_no_montage():
    for names in (["Fp1-A1", "Cz-A1", "O2-A1", "ECG1-ECG2"], ["EEG C3-REF", "Pz-LE"]):
        info = mne.create_info(names, SFREQ, "eeg")
        assert on_electrodes(info)[0] is info


@pytest.mark.parametrize("n_axes", [2, 3])
def test_the_warp_is_scipys_thin_plate_spline(n_axes):
    rng = np.random.default_rng(0)
    known, wanted = 0.1 * rng.random((40, n_axes)), rng.random((40, 5 - n_axes))
    points = np.vstack([known[:3], 0.1 * rng.random((9, n_axes))])
    spline = RBFInterpolator(known / known.std(), wanted, smoothing=0.05)
    expected = spline(points / known.std())
    np.testing.assert_allclose(warped(points, known, wanted), expected, atol=1e-8)
