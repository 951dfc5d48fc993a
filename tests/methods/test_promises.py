"""What holds for every method: invariances, consistent outputs, and warnings."""

import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import mne_sparse_inverse as msi
from mne_sparse_inverse.noise.scan import Scan

from ..helpers import assert_same, distances, fit, relative_error, two_sources


def test_defaults_find_the_sources(method, fits, simulation):
    result = fits[method]
    assert result.converged
    assert len(result.dipoles) == 2
    assert distances(simulation.positions, result).max() < 0.005
    assert result.stc.subject == "fsaverage5"
    assert_allclose(result.stc.times, simulation.evoked.times)
    assert 85 < result.gof < 93  # the signal is 91 % of the power


@pytest.mark.parametrize("seed", range(2))
def test_scales_of_data_and_covariance(method, head, seed):
    rng = np.random.default_rng(seed)
    evoked, noise_cov = two_sources(head, 3.0, rng).evoked, head.noise_cov.copy()
    options = dict(alpha=rng.uniform(10, 40)) if seed else {}
    expected = fit(method, evoked, head.forward, noise_cov, **options)
    factor = 10 ** rng.uniform(-9, 9)
    evoked.data *= factor
    noise_cov["data"] = noise_cov["data"] * 10 ** rng.uniform(-12, 12)
    evoked.nave = 77
    result = fit(method, evoked, head.forward, noise_cov, **options)
    assert_same(result, expected, factor)
    assert_allclose(result.alpha, expected.alpha, rtol=1e-3)


def test_inputs_stay_as_they_are_and_results_repeat(method, inputs, fits):
    before = pickle.dumps(inputs)
    result = getattr(msi, method)(*inputs, output="fit")
    assert pickle.dumps(inputs) == before
    assert np.array_equal(result.stc.data, fits[method].stc.data)
    assert not np.shares_memory(result.evoked.data, inputs[0].data)


def test_estimate_through_the_forward_is_data_minus_residual(method, inputs):
    evoked, forward, _ = inputs
    result = fit(method, *inputs, pick_ori="vector")
    assert isinstance(result.stc, mne.VectorSourceEstimate)
    rows = [forward.ch_names.index(name) for name in evoked.ch_names]
    moments = result.to_dense().data.reshape(-1, len(evoked.times))
    model = mne.EvokedArray(
        forward["sol"]["data"][rows] @ moments, evoked.info
    ).apply_proj()
    for kind in ("mag", "eeg"):
        fitted = evoked.get_data(kind) - result.residual.get_data(kind)
        assert relative_error(fitted, model.get_data(kind)) < 1e-5
    summed = sum(d.ori.T * d.amplitude for d in result.dipoles)
    assert relative_error(summed, result.stc.data.sum(axis=0)) < 1e-10
    whitener, _ = mne.cov.compute_whitener(inputs[2], evoked.info, pca=True)
    left, power = (
        ((whitener @ e.data) ** 2).sum(axis=0) for e in (result.residual, evoked)
    )
    assert_allclose(result.gof, 100 * (1 - left.sum() / power.sum()), rtol=1e-6)
    assert_allclose(
        sum(d.gof for d in result.dipoles), 100 * (1 - left / power), atol=1e-4
    )


def test_the_three_outputs_agree(method, inputs, fits):
    assert np.array_equal(
        msi.apply_sparse_inverse(*inputs, method).data, fits[method].stc.data
    )
    dipoles = msi.apply_sparse_inverse(*inputs, method, output="dipoles")
    for found, expected in zip(dipoles, fits[method].dipoles, strict=True):
        assert isinstance(found, mne.Dipole)
        assert np.array_equal(found.amplitude, expected.amplitude)
        assert_allclose(np.linalg.norm(found.ori, axis=1), 1)


def test_normal_component_keeps_the_sign_of_a_biphasic_source(method, head):
    simulation = msi.simulation.simulate_transients(head, snr=20, n_times=200, rng=1)
    result = fit(
        method, simulation.evoked, head.forward, head.noise_cov, pick_ori="normal"
    )
    sites = [
        np.linalg.norm(head.forward["source_rr"] - p, axis=1).argmin()
        for p in simulation.positions
    ]
    assert relative_error(result.to_dense().data[sites], simulation.time_courses) < 0.2


@pytest.mark.parametrize("route", ["zeros", "noise", "alpha"])
def test_finding_nothing_warns_and_is_empty(method, head, inputs, route, tmp_path):
    evoked, options = inputs[0], {}
    if route == "zeros":
        evoked.data[:] = 0
    elif route == "noise":
        evoked = msi.simulation.simulate_focal(head, 0).evoked
    else:
        options = dict(alpha=100) | (dict(solver="irmxne") if method == "carss" else {})
    with pytest.warns(RuntimeWarning, match="found no active source") as caught:
        result = fit(method, evoked, *inputs[1:], pick_ori="vector", **options)
    assert [warning.filename for warning in caught] == [fit.__code__.co_filename]
    assert isinstance(result.stc, mne.VectorSourceEstimate)
    assert result.stc.data.shape == (1284 * (method == "svb_sccd"), 3, 91)
    assert (result.dipoles, result.patches, result.gof, result.converged) == (
        [],
        [],
        0,
        True,
    )
    assert_allclose(result.residual.data, evoked.data, atol=1e-20)
    assert (result.certainty is None) == (method != "carss")
    result.save(tmp_path / "empty-fit.h5")
    assert not msi.read_fit(tmp_path / "empty-fit.h5").to_dense().data.any()


@pytest.mark.filterwarnings("ignore:.*found no active source")
@pytest.mark.parametrize("alpha", ["auto", 20])
def test_not_converging_warns(method, inputs, alpha):
    with pytest.warns(RuntimeWarning, match="did not converge.*Raise max_iter"):
        result = fit(method, *inputs, alpha=alpha, max_iter=1, tol=0)
    assert not result.converged
    assert "NOT converged" in repr(result)


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_a_tiny_alpha_ends_and_fits_more(method, inputs):
    inputs[0].crop(0.1, 0.107)
    tiny, usual = (
        fit(method, *inputs, alpha=a, debias=False, max_iter=100) for a in (0.1, 20)
    )
    assert tiny.gof > usual.gof


def test_an_interrupt_restores_the_thread_settings(method, inputs, monkeypatch):
    def interrupt(*args, **kwargs):
        assert {
            pool["num_threads"]
            for pool in threadpool_info()
            if pool["user_api"] == "blas"
        } == {1}
        raise KeyboardInterrupt

    monkeypatch.setattr(Scan, "best", interrupt)
    before = pickle.dumps(inputs)
    with threadpool_limits(2):
        settings = threadpool_info()
        with pytest.raises(KeyboardInterrupt):
            fit(method, *inputs)
        assert threadpool_info() == settings
    assert pickle.dumps(inputs) == before


def test_results_work_with_mne(method, fits, head, tmp_path):
    result, src = fits[method], head.forward["src"]
    result.stc.save(tmp_path / "result")
    assert (
        relative_error(
            mne.read_source_estimate(tmp_path / "result").data, result.stc.data
        )
        < 1e-6
    )
    dense = result.to_dense()
    active = dense.lh_data.any(axis=1)
    labels = [
        mne.Label(src[0]["vertno"][mask], hemi="lh") for mask in (active, ~active)
    ]
    courses = mne.extract_label_time_course(dense, labels, src, mode="mean")
    assert courses[0].any() and not courses[1].any()
    morph = mne.compute_source_morph(
        src, "fsaverage5", "fsaverage5", head.subjects_dir, spacing=4, smooth=10
    )
    vertex, _ = morph.apply(dense).get_peak("lh")
    assert (
        np.linalg.norm(src[0]["rr"][vertex] - src[0]["rr"][labels[0].vertices[0]])
        < 0.01
    )


def test_verbose(inputs, caplog, monkeypatch):
    monkeypatch.setattr(mne.utils.logger, "propagate", True)
    msi.irmxne(*inputs)
    assert not caplog.text
    inputs[0].del_proj()
    msi.irmxne(*inputs, verbose=True)
    assert "Re-referencing EEG" in caplog.text
    assert "2 active sources" in caplog.text


def test_threads_change_nothing(inputs):
    for name in ("irmxne", "irtf_mxne", "svb_sccd"):
        with threadpool_limits(2):
            found = fit(name, *inputs, alpha=30)
        assert_same(found, fit(name, *inputs, alpha=30), tol=1e-3)
