import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from mne_sparse_inverse.methods import pipeline

from ..helpers import assert_same, distances, fit, two_sources


def test_a_list_equals_single_calls(method, inputs, fits, head):
    first, *others = inputs
    second = two_sources(head, rng=1).evoked.crop(0.08)
    second.info["bads"] = [second.ch_names[0]]
    results = fit(method, [first, second, first], *others)
    for result, expected in zip(
        results, [fits[method], fit(method, second, *others), fits[method]], strict=True
    ):
        assert_same(result, expected, tol=1e-12)
        assert result.residual.ch_names == expected.residual.ch_names


def test_epochs_share_one_preparation_and_jobs_change_nothing(
    inputs, simulation, monkeypatch
):
    epochs = msi.simulation.simulate_epochs(simulation, 3, snr=20)
    calls = []
    original = pipeline.make_model
    monkeypatch.setattr(
        pipeline, "make_model", lambda *a: calls.append(1) or original(*a)
    )
    serial = msi.irmxne(epochs, *inputs[1:])
    assert len(calls) == 1
    assert_allclose(serial[2].data, msi.irmxne(epochs[2].average(), *inputs[1:]).data)
    for found, expected in zip(
        msi.irmxne(epochs, *inputs[1:], n_jobs=2), serial, strict=True
    ):
        assert_allclose(found.data, expected.data, rtol=1e-6)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_recordings_screened_together_equal_single_calls(inputs, head, n_jobs):
    recordings = [
        two_sources(head, rng=i).evoked.crop(0.06 + i / 200) for i in range(12)
    ]
    recordings[3].data[:] = 0
    with pytest.warns(RuntimeWarning, match="no active source for recording 3"):
        found = fit("irmxne", recordings, *inputs[1:], alpha=30, n_jobs=n_jobs)
    assert not found[3].dipoles
    for i in (0, 4, 11):
        assert_same(
            found[i], fit("irmxne", recordings[i], *inputs[1:], alpha=30), tol=1e-4
        )


def test_joint_conditions_share_sources_and_keep_their_amplitudes(
    method, inputs, head, simulation
):
    strong, *others = inputs
    weak = two_sources(head, rng=1).evoked.crop(0.07, 0.14)
    weak.data *= 0.5
    strong.nave, weak.nave = 10, 40
    weak.info["bads"] = [weak.ch_names[5]]
    weak.data[5] = np.nan
    first, second = fit(method, [strong, weak], *others, joint=True)
    assert distances(simulation.positions, first).max() < 0.005
    assert [d.pos[0].tolist() for d in first.dipoles] == [
        d.pos[0].tolist() for d in second.dipoles
    ]
    assert_allclose(second.stc.times, weak.times)
    assert_allclose(
        np.abs(second.stc.data).max() / np.abs(first.stc.data).max(), 0.5, rtol=0.1
    )
    assert weak.ch_names[5] not in first.residual.ch_names


def test_joint_weights_are_the_roots_of_nave(inputs, head):
    first, *others = inputs
    second = two_sources(head, snr=0.5, rng=1).evoked
    second.nave = 9
    joined = mne.EvokedArray(np.hstack([first.data, 3 * second.data]), first.info)
    expected = msi.irmxne(joined, *others, alpha=30)
    found = msi.irmxne([first, second], *others, alpha=30, joint=True)
    assert_allclose(
        np.hstack([found[0].data, 3 * found[1].data]), expected.data, rtol=1e-6
    )


@pytest.fixture(scope="module")
def epochs(simulation):
    return msi.simulation.simulate_epochs(simulation, 20, snr=1)


def test_true_sources_recur(method, epochs, head, simulation):
    stability = msi.selection_probability(
        epochs, head.forward, head.noise_cov, method, n_resamples=2, n_jobs=1
    )
    assert distances(simulation.positions, stability.fit).max() < 0.01
    assert stability.recurrence.tolist() == [1, 1]
    assert stability.stc.data.shape == (1284, 1)
    assert stability.krippendorff_alpha > 0.7


def test_spurious_sources_recur_less(epochs, head, simulation):
    inputs = (epochs, head.forward, head.noise_cov)
    options = dict(alpha=12, n_resamples=10, fraction=0.5)
    stability = msi.selection_probability(*inputs, n_jobs=2, **options)
    points = np.array([dipole.pos[0] for dipole in stability.fit.dipoles])
    true = (
        np.linalg.norm(points[:, None] - simulation.positions, axis=2).min(axis=1)
        < 0.005
    )
    assert true.sum() == 2
    assert stability.recurrence[true].min() > 0.9
    assert stability.recurrence[~true].mean() < 0.7
    # The same subsets, each fitted on its own.
    rng = np.random.default_rng(0)
    subsets = [epochs[rng.choice(20, 10, replace=False)].average() for _ in range(10)]
    active = [
        f.to_dense().data.any(axis=1)
        for f in fit("irmxne", subsets, *inputs[1:], alpha=12)
    ]
    assert (
        np.abs(stability.stc.data[:, 0] - np.mean(active, axis=0)).sum()
        < 0.02 * np.sum(active) / 10
    )
    assert stability.plot_glass().axes[-1].get_ylabel() == "Selection probability"


def test_stability_needs_epochs_to_leave_out(epochs, inputs):
    with pytest.raises(TypeError, match="single trials"):
        msi.selection_probability(*inputs)
    with pytest.raises(ValueError, match="leave some out"):
        msi.selection_probability(epochs[:2], *inputs[1:])


def test_progress_is_shown(inputs, capsys):
    msi.irmxne([inputs[0]] * 3, *inputs[1:], alpha=60, verbose=True)
    assert "3/3" in capsys.readouterr().err
