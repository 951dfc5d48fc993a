import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi

from ..helpers import dipoles_at, distances, estimate_error, fit


def assert_equals_mne(inputs, **options):
    options = dict(alpha=50, debias=False, tol=1e-10) | options
    expected = mne.inverse_sparse.mixed_norm(*inputs, solver="bcd", **options)
    assert (
        estimate_error(msi.irmxne(*inputs, n_reweightings=0, **options), expected)
        < 1e-3
    )


@pytest.mark.parametrize(
    "options",
    [
        dict(loose=0),
        dict(loose=0.2, pick_ori="vector"),
        dict(loose=1, depth=None),
        dict(depth=dict(combine_xyz="spectral")),
        dict(depth=dict(combine_xyz=False, exp=0.6), pick_ori="vector"),
        dict(depth=dict(limit=3, limit_depth_chs=True)),
        dict(depth=dict(limit=2, limit_depth_chs=False)),
        dict(loose=0, depth=dict(allow_fixed_depth=False)),
        dict(rank=dict(mag=50, eeg=40)),
        dict(weights=np.linspace(0.2, 2, 1284), weights_min=0.5),
    ],
    ids=lambda options: str(options)[:50],
)
def test_convex_estimate_equals_mne(inputs, options):
    inputs[0].decimate(3, verbose="error")
    assert_equals_mne(inputs, **options)


def test_convex_estimate_equals_mne_in_mixed_and_volume_spaces(
    head, mixed_forward, volume_forward
):
    for forward, loose in (
        (mixed_forward, dict(surface=0.3, discrete=1)),
        (volume_forward, 1),
    ):
        evoked, _ = dipoles_at(forward, head.info, [(0.03, 0, 0.07)], [(0, 1, 0)])
        noise_cov = mne.make_ad_hoc_cov(evoked.info)
        assert_equals_mne((evoked, forward, noise_cov), loose=loose, pick_ori="vector")


def test_patch_normals_are_those_of_mne(head, inputs):
    evoked, forward, noise_cov = inputs
    mne.add_source_space_distances(forward["src"], dist_limit=0)
    assert_equals_mne((evoked, forward, noise_cov), loose=0)


def test_defaults_find_sources_that_lie_between_grid_points():
    fine, coarse = (msi.simulation.template_head("meg", s) for s in ("oct6", "ico4"))
    for seed, n_sources in enumerate([2, 4]):
        simulation = msi.simulation.simulate_focal(fine, n_sources, rng=2000 + seed)
        result = fit(
            "irmxne", simulation.evoked, coarse.forward, simulation.noise_cov, loose=1
        )
        assert len(result.dipoles) == n_sources
        assert distances(simulation.positions, result).max() < 0.01


def test_time_courses_and_path(fits, simulation):
    result = fits["irmxne"]
    peaks = np.abs(result.stc.data).max(axis=1)
    assert_allclose(peaks, simulation.time_courses.max(axis=1), rtol=0.2)
    chosen = result.path["alpha"] == result.alpha
    assert result.path["n_significant"][chosen] == [2]


@pytest.mark.parametrize("alpha", [60, 90, 99.9])
def test_reweighting_never_empties_a_fit(inputs, alpha):
    assert len(msi.irmxne(*inputs, alpha=alpha).data) > 0


def test_automatic_mxne_is_mxne_at_the_reported_alpha(inputs):
    result = fit("irmxne", *inputs, n_reweightings=0)
    assert (
        estimate_error(
            result.stc, msi.irmxne(*inputs, n_reweightings=0, alpha=result.alpha)
        )
        < 1e-9
    )


def test_a_sparse_estimate_serves_as_weights(inputs, fits):
    prior = fits["irmxne"].stc.copy()
    prior.data[0] = 0
    vertices = msi.irmxne(*inputs, weights=prior, alpha=5).vertices
    assert [list(v) for v in vertices] == [[], list(prior.vertices[1])]


def test_weights_that_span_many_decades():
    head = msi.simulation.template_head("meg", "ico3")
    truth = msi.simulation.simulate_focal(head, 1)
    offsets = np.linalg.norm(head.forward["source_rr"] - truth.positions, axis=1)
    options = dict(alpha=40, weights=np.exp(-((offsets / 0.01) ** 2)), output="fit")
    result = msi.irmxne(truth.evoked, head.forward, head.noise_cov, **options)
    assert result.converged
    assert msi.simulation.localisation_errors(truth, result).max() < 1e-6
