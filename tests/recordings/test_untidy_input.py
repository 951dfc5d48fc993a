"""Untidy recordings give the result of the clean one, or at least a correct one."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from mne_sparse_inverse.noise.whiteners import DiagonalWhitener

from ..helpers import NEAR, assert_same, dipoles_at, distances, fit, relative_error


def test_channel_order_and_extra_channels(method, inputs, fits):
    evoked, forward, noise_cov = inputs
    rng = np.random.default_rng(0)
    extra = mne.create_info(["STI", "EOG", "REF"], 1000.0, ["stim", "eog", "ref_meg"])
    extra = mne.EvokedArray(np.full((3, 91), np.nan), extra, evoked.tmin)
    evoked.add_channels([extra], force_update_info=True)
    evoked.reorder_channels(rng.permutation(evoked.ch_names).tolist())
    forward = mne.pick_channels_forward(
        forward, rng.permutation(forward.ch_names).tolist(), ordered=True
    )
    noise_cov.pick_channels(rng.permutation(noise_cov.ch_names).tolist(), ordered=True)
    result = fit(method, evoked, forward, noise_cov)
    assert_same(result, fits[method])
    names = fits[method].residual.ch_names
    assert result.residual.ch_names == [
        name for name in evoked.ch_names if name in names
    ]
    assert (
        relative_error(result.residual.get_data(names), fits[method].residual.data)
        < 1e-2
    )


def test_bad_and_missing_channels(method, inputs):
    evoked, forward, noise_cov = inputs
    names = [evoked.ch_names[i] for i in (3, 40, 100, 120, 150)]
    expected = fit(method, evoked.copy().drop_channels(names), forward, noise_cov)
    evoked.data[[evoked.ch_names.index(name) for name in names]] = np.nan
    evoked.info["bads"], noise_cov["bads"] = names[:1], names[1:2]
    noise_cov["data"][noise_cov.ch_names.index(names[1])] = np.inf
    forward = mne.pick_channels_forward(forward, exclude=names[3:4], ordered=False)
    forward["info"]["bads"] = names[2:3]
    forward["sol"]["data"][forward.ch_names.index(names[2])] = np.nan
    noise_cov = mne.pick_channels_cov(noise_cov, exclude=names[4:], ordered=False)
    assert_same(fit(method, evoked, forward, noise_cov), expected, tol=1e-9)


def test_projectors_not_yet_applied(method, inputs):
    evoked, *others = inputs
    picks = mne.pick_types(evoked.info, meg=True)
    artefact = evoked.copy()
    artefact.data[picks] = np.outer(np.cos(np.arange(102)), np.full(91, 1e-11))
    evoked.data[picks] += artefact.data[picks]
    evoked.add_proj(
        mne.compute_proj_evoked(artefact.pick("mag"), n_mag=1, n_grad=0, n_eeg=0)
    )
    result = fit(method, evoked, *others)
    expected = fit(method, evoked.copy().apply_proj(), *others)
    assert_same(result, expected)
    assert (
        relative_error(
            result.residual.get_data("mag"), expected.residual.get_data("mag")
        )
        < 1e-2
    )
    assert result.gof > 85


@pytest.mark.parametrize("reference", ["average", "one electrode"])
def test_eeg_reference(method, inputs, fits, reference):
    evoked, forward, noise_cov = inputs
    evoked.del_proj().set_eeg_reference("average" if reference == "average" else ["Cz"])
    if reference != "average":  # then the noise of that electrode is zero too
        change = np.eye(len(noise_cov.data))
        eeg = [
            noise_cov.ch_names.index(name)
            for name in evoked.copy().pick("eeg").ch_names
        ]
        change[eeg, noise_cov.ch_names.index("Cz")] -= 1
        noise_cov["data"] = change @ noise_cov.data @ change.T
    assert_same(fit(method, evoked, forward, noise_cov), fits[method])


def test_unused_sensors_impose_no_condition(method, inputs):
    evoked, forward, noise_cov = inputs
    expected = fit(method, evoked.copy().pick("mag"), forward, noise_cov)
    evoked.del_proj().set_eeg_reference(["Cz"])
    assert_same(
        fit(method, evoked, mne.pick_types_forward(forward, meg=True), noise_cov),
        expected,
    )


def test_forward_frames_and_precision(method, inputs, fits):
    evoked, forward, noise_cov = inputs
    turned = mne.convert_forward_solution(forward, surf_ori=True)
    assert turned["sol"]["data"].dtype != forward["sol"]["data"].dtype
    assert_same(fit(method, evoked, turned, noise_cov), fits[method])
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    assert_same(fit(method, evoked, fixed, noise_cov), fit(method, *inputs, loose=0))


def test_hemispheres_in_reverse_order(method, inputs, fits):
    evoked, forward, noise_cov = inputs
    forward["src"].reverse()
    forward["source_rr"] = np.roll(forward["source_rr"], 642, axis=0)
    forward["sol"]["data"] = np.roll(forward["sol"]["data"], 3 * 642, axis=1)
    assert_same(fit(method, evoked, forward, noise_cov), fits[method])


def test_diagonal_covariance_from_disk(method, inputs, tmp_path):
    evoked, forward, noise_cov = inputs
    noise_cov.copy().as_diag().save(tmp_path / "diagonal-cov.fif")
    noise_cov["data"] = np.diag(noise_cov.data.diagonal())
    stored = mne.read_cov(tmp_path / "diagonal-cov.fif")
    options = dict(alpha=40)  # automatic selection would doubt this covariance
    assert_same(
        fit(method, evoked, forward, stored, **options), fit(method, *inputs, **options)
    )


def test_rank_lost_to_ica_under_a_noise_floor(method, inputs, simulation):
    evoked, forward, noise_cov = inputs
    noise_cov.pick_channels(evoked.pick("mag").ch_names)
    removed = np.linalg.qr(np.random.default_rng(0).standard_normal((102, 5)))[0]
    cleaning = np.eye(102) - removed @ removed.T
    evoked.data = cleaning @ evoked.data
    noise_cov["data"] = cleaning @ noise_cov.data @ cleaning
    expected = fit(method, evoked, forward, noise_cov)
    assert distances(simulation.positions, expected).max() < 0.01
    noise_cov["data"] += 2e-7 * np.linalg.norm(noise_cov.data, 2) * np.eye(102)
    with pytest.warns(RuntimeWarning, match=r"rank is doubtful.*rank=dict\(meg=97\)"):
        assert_same(fit(method, evoked, forward, noise_cov), expected, tol=0.02)


def test_a_covariance_from_too_few_samples_is_doubted(inputs):
    evoked, forward, noise_cov = inputs
    samples = 1e-13 * np.random.default_rng(0).standard_normal((102, 60))
    noise_cov = mne.Covariance(
        samples @ samples.T, evoked.pick("mag").ch_names, [], [], 60
    )
    with pytest.warns(RuntimeWarning, match="only 60 samples"):
        msi.irmxne(evoked, forward, noise_cov, alpha=50)


@pytest.mark.parametrize("sensors", ["grad", "opm"])
def test_sensor_types(method, volume_forward, sensors):
    info = msi.simulation.template_head("meg+eeg", "ico3").info
    info = mne.pick_info(
        info, mne.pick_types(info, meg="grad" if sensors == "grad" else "mag")
    )
    if sensors == "opm":
        for channel in info["chs"]:
            channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
            channel["loc"][:3] *= 0.9
    sphere = mne.make_sphere_model((0.0, 0.0, 0.04), None)
    forward = mne.make_forward_solution(info, None, volume_forward["src"], sphere)
    evoked, truth = dipoles_at(forward, info, NEAR, [(0, 1, 0), (1, 0, -1)])
    assert (
        distances(truth, fit(method, evoked, forward, mne.make_ad_hoc_cov(info))).max()
        < 0.003
    )


def test_a_silent_source_at_the_centre_of_a_sphere(method, head, volume_forward):
    assert not volume_forward["sol"]["data"].any(axis=0).all()
    evoked, truth = dipoles_at(volume_forward, head.info, NEAR[:1], [(0, 1, 0)])
    result = fit(method, evoked, volume_forward, mne.make_ad_hoc_cov(evoked.info))
    assert isinstance(result.stc, mne.VolSourceEstimate)
    assert distances(truth, result) < 0.003
    assert_allclose(result.dipoles[0].amplitude.max(), 50e-9, rtol=0.05)


@pytest.mark.parametrize("loose", ["auto", dict(surface=0, discrete=1)], ids=str)
def test_mixed_source_space(method, head, mixed_forward, loose):
    site = np.linalg.norm(mixed_forward["source_rr"][:162] - NEAR[0], axis=1).argmin()
    space = mixed_forward["src"][0]
    normal = space["nn"][space["vertno"][site]]
    points = mixed_forward["source_rr"][[site, -1]]
    evoked, truth = dipoles_at(mixed_forward, head.info, points, [normal, (0, 1, 0)])
    result = fit(
        method,
        evoked,
        mixed_forward,
        mne.make_ad_hoc_cov(evoked.info),
        loose=loose,
        pick_ori="vector",
    )
    assert isinstance(result.stc, mne.MixedVectorSourceEstimate)
    assert distances(truth, result).max() < 1e-6
    if loose != "auto":
        moment = result.to_dense().data[site]
        assert relative_error(np.outer(normal, normal @ moment), moment) < 1e-6


@pytest.mark.parametrize("n_sources", [1, 3, 200])
def test_few_sources_and_an_empty_hemisphere(method, head, n_sources):
    forward = mne.pick_types_forward(head.forward, meg="mag")
    order = np.argsort(np.linalg.norm(forward["source_rr"][642:] - NEAR[1], axis=1))
    vertices = np.sort(forward["src"][1]["vertno"][order[:n_sources]])
    forward = mne.forward.restrict_forward_to_label(
        forward, mne.Label(vertices, hemi="rh")
    )
    normal = forward["src"][1]["nn"][head.forward["src"][1]["vertno"][order[0]]]
    evoked, truth = dipoles_at(forward, head.info, NEAR[1:], [normal])
    result = fit(method, evoked, forward, mne.make_ad_hoc_cov(evoked.info))
    assert len(result.stc.vertices[0]) == 0
    assert distances(truth, result) < 1e-6


@pytest.mark.parametrize(
    "case", ["one sample", "three samples", "first is zero", "noise-free"]
)
def test_unusual_samples(method, head, simulation, case):
    evoked = (simulation.signal if case == "noise-free" else simulation.evoked).copy()
    if case == "first is zero":
        evoked.data[:, 0] = 0
    elif case != "noise-free":
        evoked.crop(0.105, 0.105 if case == "one sample" else 0.107)
    result = fit(method, evoked, head.forward, head.noise_cov)
    assert distances(simulation.positions, result).max() < 0.005
    for dipole in result.dipoles:
        assert np.isfinite([*dipole.gof, *dipole.ori.ravel()]).all()
    if case == "noise-free":
        assert len(result.dipoles) == 2
        assert result.gof > 99.8


@pytest.mark.parametrize("n_removed", [0, 1, 4])
def test_the_diagonal_whitener_is_the_pseudo_inverse_root(n_removed):
    rng = np.random.default_rng(0)
    variances = 10 ** rng.uniform(-2, 2, 12)
    vectors = rng.standard_normal((12, n_removed))
    vectors[:2] = 0  # a projector need not touch the channels that are dropped
    removed = np.linalg.qr(vectors)[0]
    projector = np.eye(12) - removed @ removed.T
    whitener = DiagonalWhitener.of(variances, removed).matrix()
    expected = np.linalg.pinv(projector * variances @ projector, rcond=1e-10)
    assert whitener.shape == (12 - n_removed, 12)
    assert_allclose(whitener.T @ whitener, expected, atol=1e-9)
