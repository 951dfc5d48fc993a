import inspect

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_sparse_inverse import compat

from ..helpers import NEAR, dipoles_at, estimate_error, relative_error, two_sources

TF = dict(alpha=50, l1_ratio=0.1, wsize=[8, 16], tstep=[4, 8], tol=1e-9)


@pytest.fixture
def short(inputs):
    inputs[0].decimate(3, verbose="error").apply_proj()
    return inputs


def both(name, *inputs, **options):
    return [
        getattr(module, name)(*inputs, **options)
        for module in (compat, mne.inverse_sparse)
    ]


@pytest.mark.skipif(
    not mne.utils.check_version("mne", "1.13"), reason="1.13's signatures"
)
@pytest.mark.parametrize("name", compat.__all__)
def test_signatures(name):
    ours, theirs = (
        [
            (p.name, p.kind, p.default)
            for p in inspect.signature(getattr(m, name)).parameters.values()
        ]
        for m in (compat, mne.inverse_sparse)
    )
    assert ours == theirs


@pytest.mark.parametrize(
    "options",
    [
        dict(),
        dict(loose=0, n_mxne_iter=4),
        dict(loose=1, n_mxne_iter=3, debias=False, pick_ori="vector"),
        dict(time_pca=1, n_mxne_iter=2),
        dict(time_pca=False, weights=np.linspace(0.5, 1, 1284), weights_min=0.55),
    ],
    ids=lambda options: str(options)[:50],
)
def test_mixed_norm(short, options):
    assert (
        estimate_error(
            *both("mixed_norm", *short, 40, tol=1e-10, solver="bcd", **options)
        )
        < 0.01
    )


def test_reweighting_depends_on_the_scale_as_in_mne(short):
    evoked, *others = short
    sizes = []
    for factor in (1, 0.3):
        evoked.data *= factor
        ours, theirs = both(
            "mixed_norm", evoked, *others, 40, n_mxne_iter=2, tol=1e-10, debias=False
        )
        assert estimate_error(ours, theirs) < 0.01
        sizes.append(ours.data.max() / factor)
    assert abs(sizes[0] / sizes[1] - 1) > 0.02


def test_lists_dipoles_and_residuals(short, head):
    first, *others = short
    second = (
        two_sources(head, rng=1)
        .evoked.decimate(3, verbose="error")
        .crop(0.08)
        .apply_proj()
    )
    second.nave = 30
    options = dict(tol=1e-10, return_as_dipoles=True, return_residual=True)
    (dipoles, residuals), (expected, left) = both(
        "mixed_norm", [first, second], *others, 50, **options
    )
    for i in range(2):
        assert (
            relative_error(residuals[i].get_data("mag"), left[i].get_data("mag")) < 0.01
        )
        for ours, theirs in zip(dipoles[i], expected[i], strict=True):
            assert_allclose(ours.pos, theirs.pos)
            assert (
                relative_error(
                    ours.ori.T * ours.amplitude, theirs.ori.T * theirs.amplitude
                )
                < 0.01
            )
    assert isinstance(compat.mixed_norm([first], *others, 50), mne.SourceEstimate)


@pytest.mark.filterwarnings(
    "ignore:(divide by zero|invalid value).*:RuntimeWarning:mne\\."
)
def test_mixed_and_volume_spaces(head, mixed_forward, volume_forward):
    for forward in (mixed_forward, volume_forward):
        evoked, _ = dipoles_at(forward, head.info, NEAR[:1], [(0, 1, 0)], n_times=24)
        inputs = evoked, forward, mne.make_ad_hoc_cov(evoked.info)
        assert (
            estimate_error(*both("mixed_norm", *inputs, 50, tol=1e-10, n_mxne_iter=2))
            < 0.01
        )
        # MNE's solver crashes on the silent source at the sphere's centre.
        heard = forward["sol"]["data"].any(axis=0).reshape(-1, 3).any(axis=1)
        options = dict(window=0.004, weights=1.0 * heard, **TF)
        assert estimate_error(*both("tf_mixed_norm", *inputs, **options)) < 0.01


def test_sure(short):
    evoked, *others = short
    evoked.data *= 0.1  # so that the noise that SURE assumes matters
    options = dict(sure_alpha_grid=[95.0, 85, 75], loose=0, tol=1e-7, time_pca=5)
    assert (
        estimate_error(*both("mixed_norm", evoked, *others, random_state=0, **options))
        < 0.01
    )


@pytest.mark.parametrize(
    "options",
    [
        dict(loose=0),
        dict(window=(0.01, 0.03), pick_ori="vector"),
        dict(loose=0, n_tfmxne_iter=3),
        dict(n_tfmxne_iter=2, debias=False),
    ],
    ids=str,
)
def test_tf_mixed_norm(short, options):
    assert estimate_error(*both("tf_mixed_norm", *short, **TF, **options)) < 0.01


def test_reweighting_that_removes_every_source(short):
    short[0].data *= 1e-4
    with pytest.warns(RuntimeWarning, match="no active source"):
        stc, residual = compat.tf_mixed_norm(
            *short, n_tfmxne_iter=3, return_residual=True, **TF
        )
    assert not len(stc.data)
    assert relative_error(residual.data, short[0].data) < 1e-9  # and it is not tapered
