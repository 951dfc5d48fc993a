import mne
import numpy as np
import pytest

import mne_sparse_inverse as msi
from benchmarks import recordings, wrong_heads

from ..helpers import NEAR, assert_same, distances, estimate_error, fit, positions


@pytest.fixture(scope="module")
def sample(data_folder):
    return recordings.sample_head(data_folder)


@pytest.fixture(scope="module")
def auditory(data_folder, sample):
    evoked = recordings.auditory_average(data_folder).crop(0.05, 0.15)
    return evoked, sample.forward, sample.noise_cov


def test_auditory_cortices(method, auditory, sample):
    result = fit(method, *auditory)
    assert 2 <= len(result.dipoles) <= 4
    assert distances(recordings.AUDITORY_CORTICES, result).max() < 0.02
    rows = result.table(sample.subjects_dir)
    rows = sorted(rows, key=lambda row: -row["gof_percent"])
    assert {row["hemisphere"] for row in rows[:2]} == {"lh", "rh"}
    regions = "bankssts superiortemporal transversetemporal supramarginal".split()
    assert all(row["region"] in regions for row in rows[:2])
    rows = result.table(sample.subjects_dir)
    expected = mne.head_to_mni(
        positions(result), "sample", sample.forward["mri_head_t"], sample.subjects_dir
    )
    np.testing.assert_allclose(
        [[row[f"mni_{a}_mm"] for a in "xyz"] for row in rows], expected, atol=1e-3
    )


def test_a_volume_has_few_patches(data_folder, auditory):
    evoked, volume = auditory[0].copy().pick("meg"), wrong_heads.auditory_volumes
    result = fit("svb_sccd", evoked, volume(str(data_folder))[0], auditory[2])
    assert 2 <= len(result.patches) <= 4
    assert distances(recordings.AUDITORY_CORTICES, result).max() < 0.02


def test_baseline_holds_no_source(method, data_folder, auditory):
    baseline = recordings.auditory_average(data_folder).crop(-0.1, 0)
    with pytest.warns(RuntimeWarning, match="found no active source"):
        assert not fit(method, baseline, *auditory[1:]).dipoles


@pytest.mark.parametrize("scale", [1, 1e-40])
@pytest.mark.parametrize("solver", [msi.irmxne, msi.irtf_mxne])
def test_a_gain_in_single_precision_gives_the_same(
    auditory, solver, scale, monkeypatch
):
    evoked, forward, noise_cov = auditory
    scaled = noise_cov.copy()
    scaled["data"] = scale * noise_cov.data
    single = solver(evoked, forward, scaled, alpha=60)
    monkeypatch.setattr("mne_sparse_inverse.heads.model._LARGE", np.inf)
    assert 0 < estimate_error(single, solver(*auditory, alpha=60)) < 0.01


def test_convex_estimate_equals_mne(auditory):
    options = dict(alpha=80, loose=0.2, depth=0.9, debias=False, tol=1e-10)
    expected = mne.inverse_sparse.mixed_norm(*auditory, **options)
    assert (
        estimate_error(msi.irmxne(*auditory, n_reweightings=0, **options), expected)
        < 1e-3
    )


@pytest.mark.parametrize("method", ["irmxne", "irtf_mxne", "carss"])
def test_ctf_somatosensory_cortex(method, data_folder):
    evoked, *others = recordings.ctf_recording(data_folder)
    with pytest.warns(RuntimeWarning, match="covariance does not describe"):
        result = fit(method, evoked.crop(0.035, 0.05), *others)
    assert distances(recordings.CTF_S1, result) < 0.015


def test_ctf_time_courses_begin_in_left_s1(data_folder):
    evoked, *others = recordings.ctf_recording(data_folder)
    with pytest.warns(RuntimeWarning, match="covariance does not describe"):
        result = fit("irtf_mxne", evoked.crop(0.018), *others)
    assert 2 <= len(result.dipoles) <= 5
    first = min(result.dipoles, key=lambda d: d.times[d.amplitude.argmax()])
    assert np.linalg.norm(first.pos[0] - recordings.CTF_S1) < 0.02


def test_ctf_compensation_must_match(method, data_folder):
    evoked, *others = recordings.ctf_recording(data_folder)
    raw = mne.io.RawArray(evoked.data, evoked.info).apply_gradient_compensation(1)
    with pytest.raises(
        ValueError, match="grade 1 but the forward was computed for grade 3"
    ):
        fit(method, mne.EvokedArray(raw.get_data(), raw.info), *others)


def test_dense_eeg_is_left_lateralised(data_folder):
    evoked, *others = recordings.eeg256_recording(data_folder)
    with pytest.warns(RuntimeWarning, match="covariance does not describe"):
        result = fit("carss", evoked.crop(0.018, 0.04), *others)
    rows = result.table()
    assert max(rows, key=lambda row: row["probability"])["hemisphere"] == "lh"
    assert all(row["hemisphere"] != "rh" for row in rows if row["probability"] >= 0.8)


def test_maxfiltered_rank_comes_from_the_info(method, data_folder):
    raw = (
        mne.io.read_raw_fif(data_folder / "maxfiltered_raw.fif").pick("meg").load_data()
    )
    raw.del_proj()
    src = mne.setup_volume_source_space(pos=15.0, sphere=(0, 0, 0.04, 0.07))
    sphere = mne.make_sphere_model((0.0, 0.0, 0.04), None)
    forward = mne.make_forward_solution(raw.info, None, src, sphere)
    site = np.linalg.norm(forward["source_rr"] - NEAR[0], axis=1).argmin()
    noise = raw.get_data() - raw.get_data().mean(axis=1, keepdims=True)
    signal = np.outer(forward["sol"]["data"][:, 3 * site + 1], 300e-9 * np.hanning(40))
    evoked = mne.EvokedArray(noise[:, :40] + signal, raw.info)
    exact = mne.Covariance(np.cov(noise), raw.ch_names, [], [], 300)
    expected = fit(method, evoked, forward, exact)
    assert distances(forward["source_rr"][site], expected) < 0.003
    floored = exact.copy()
    scale = [np.median(exact.data.diagonal()[kind::3]) for kind in (0, 0, 2)]
    floored["data"] = exact.data + 1e-6 * np.diag(np.tile(scale, 102))
    assert_same(fit(method, evoked, forward, floored), expected, tol=0.02)
    with pytest.warns(RuntimeWarning, match="Maxwell filtering left 69 components"):
        msi.irmxne(evoked, forward, mne.make_ad_hoc_cov(raw.info), alpha=80)
