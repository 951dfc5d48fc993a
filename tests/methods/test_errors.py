"""Bad input gets an error that names the cause, before any solver runs."""

import mne
import numpy as np
import pytest

import mne_sparse_inverse as msi
from mne_sparse_inverse.methods import pipeline

from ..helpers import fit


@pytest.fixture(autouse=True)
def no_solver_runs(monkeypatch):
    monkeypatch.setattr(
        pipeline, "estimate_all", lambda *args: pytest.fail("a solver ran")
    )


@pytest.fixture
def shared(head, simulation):
    return simulation.evoked, head.forward, head.noise_cov


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(alpha=0), r"alpha must be a number in \(0, 100\]"),
        (dict(alpha=101), "alpha must be"),
        (dict(alpha=np.nan), "alpha must be"),
        (dict(alpha="best"), '"auto"'),
        (dict(loose=1.5), "loose must be"),
        (dict(loose=dict(volume=1)), r"needs the keys \['surface'\]"),
        (dict(depth=-1), "depth must be"),
        (dict(depth=dict(expo=1)), "Did you mean 'exp'"),
        (dict(rank=69), r"dict\(meg=69\)"),
        (dict(rank=dict(meg=200)), "has only 102"),
        (dict(pick_ori="vectr"), "Did you mean 'vector'"),
        (dict(tol=-1), "tol must be"),
        (dict(max_iter=0), "max_iter must be"),
        (dict(n_reweightings=1.5), "whole number"),
        (dict(debias="no"), "True or False"),
        (dict(n_jobs=0), "cannot be 0"),
        (dict(alhpa=3), "Did you mean 'alpha'"),
        (dict(weights=np.ones(5)), "each of the forward's 1284"),
        (dict(weights=-np.ones(1284)), "not negative"),
        (dict(weights=np.ones(1284), weights_min=2), "leaves no source"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_options(method, shared, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(method, *shared, **options)


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("irmxn", {}, "Did you mean 'irmxne'"),
        ("irtf_mxne", dict(l1_ratio=2), "l1_ratio must be"),
        ("irtf_mxne", dict(wsize=18), "multiple of 4"),
        ("irtf_mxne", dict(wsize=[16, 64], tstep=4), "one value per dictionary"),
        ("irtf_mxne", dict(tstep=4), "needs a wsize"),
        ("svb_sccd", dict(temporal="l2"), "temporal must be"),
        ("svb_sccd", dict(sparsity=-1), "sparsity must be"),
        ("svb_sccd", dict(n_components=0), "n_components must be"),
        ("carss", dict(solver="loreta"), "Did you mean 'sloreta'"),
        ("carss", dict(n_rounds=-1), "n_rounds must be"),
    ],
)
def test_options_of_one_method(shared, name, options, message):
    with pytest.raises(ValueError, match=message):
        fit(name, *shared, **options)


def test_wrong_objects(method, shared):
    evoked, forward, noise_cov = shared
    raw = mne.io.RawArray(evoked.data, evoked.info)
    for arguments, message in [
        ((forward, evoked, noise_cov), "The order is evoked, forward, noise_cov"),
        ((evoked, noise_cov, forward), "The order is"),
        ((raw, forward, noise_cov), "cut it with mne.Epochs"),
        (
            (evoked, mne.minimum_norm.InverseOperator(), noise_cov),
            "that it was made from",
        ),
        (("my-ave.fif", forward, noise_cov), "Read it first"),
        ((evoked, forward, None), "fit_sources"),
    ]:
        with pytest.raises(TypeError, match=message):
            fit(method, *arguments)
    with pytest.raises(ValueError, match="evoked is empty"):
        fit(method, [], forward, noise_cov)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("where", range(3))
def test_values_that_are_not_finite(method, inputs, where, value):
    name = inputs[0].ch_names[100]
    matrix = [inputs[0].data, inputs[1]["sol"]["data"], inputs[2]["data"]][where]
    row = inputs[where].ch_names.index(name)
    matrix[row, row if where == 2 else 5] = value
    with pytest.raises(ValueError, match=f"of {name} hold NaN or infinite"):
        fit(method, *inputs)


def test_no_common_channels(method, inputs):
    # MNE's copies share their projectors' names, which renaming would change.
    inputs[0].del_proj().rename_channels(lambda name: f"x{name}")
    with pytest.raises(ValueError, match="no good MEG or EEG channels in common"):
        fit(method, *inputs)


@pytest.mark.parametrize("fault", ["indefinite", "negative variance", "zero"])
def test_no_covariance(method, inputs, fault):
    noise_cov = inputs[2]
    if fault == "indefinite":
        noise_cov["data"][2, 5] = noise_cov["data"][5, 2] = 5 * noise_cov["data"][2, 2]
    else:
        noise_cov.as_diag()["data"] = (
            noise_cov["data"] * np.where(np.arange(397) == 2, -1, 1) * (fault != "zero")
        )
    with pytest.raises(
        ValueError, match="is zero" if fault == "zero" else "semi-definite"
    ):
        fit(method, *inputs)


def test_orientations_that_the_forward_lacks(method, shared, volume_forward):
    evoked, forward, noise_cov = shared
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    with pytest.raises(ValueError, match="needs a free-orientation forward"):
        fit(method, evoked, fixed, noise_cov, loose=0.2)
    for options in (dict(loose=0.2), dict(pick_ori="normal")):
        with pytest.raises(ValueError, match="volume"):
            fit(method, evoked, volume_forward, noise_cov, **options)


def test_memory_limit(method, shared, monkeypatch):
    evoked, *others = shared
    long = mne.EvokedArray(np.zeros((len(evoked.data), 20_000)), evoked.info)
    monkeypatch.setenv("MNE_SPARSE_INVERSE_MAX_GB", "0.2")
    with pytest.raises(
        ValueError, match=r"20000 samples would need about [\d.]+ GB.*Crop"
    ):
        msi.apply_sparse_inverse(long, *others, method)
