import cvxpy
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from mne_sparse_inverse.solvers.core.gabor import GaborFrame, atom_sizes
from mne_sparse_inverse.solvers.core.rough import RoughGain
from mne_sparse_inverse.solvers.core.solution import Stopping
from mne_sparse_inverse.solvers.time_frequency import tf_mxne
from mne_sparse_inverse.solvers.time_frequency.dual_norms import dual_bounds
from mne_sparse_inverse.solvers.time_frequency.irtf_mxne import default_windows
from mne_sparse_inverse.solvers.time_frequency.sparse_group import SparseGroupPenalty
from mne_sparse_inverse.solvers.time_frequency.subframe import Subframe
from mne_sparse_inverse.solvers.time_frequency.tf_mxne import (
    largest_penalty,
    solve_tf_mxne,
    uniform_penalty,
)
from mne_sparse_inverse.solvers.time_frequency.tf_splitting import tf_objective

from ..helpers import (
    NEAR,
    collinear_problem,
    dipoles_at,
    distances,
    estimate_error,
    fit,
    relative_error,
)


@pytest.mark.parametrize("seed", range(20))
def test_frames_are_tight_and_adjoint_for_any_length(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(1, 150, rng.integers(1, 3)).tolist() if seed else [1]
    windows = rng.permutation([(4, 2), (16, 2), (24, 6), (64, 4)])[: rng.integers(1, 4)]
    frame = GaborFrame(lengths, *windows.T.tolist())
    signals = rng.standard_normal((2, 3, sum(lengths)))
    coefficients = frame.analyse(signals)
    assert_allclose(np.linalg.norm(coefficients), np.linalg.norm(signals))
    assert_allclose(frame.synthesise(coefficients), signals, atol=1e-12)
    other = rng.standard_normal(coefficients.shape)
    assert_allclose(
        np.vdot(coefficients, other), np.vdot(signals, frame.synthesise(other))
    )
    across = frame.sizes_of_many(signals.T, np.ones(frame.n_atoms, bool))
    assert_allclose(across, atom_sizes(coefficients), atol=1e-12)
    wanted = rng.random(frame.n_atoms) < rng.choice([0.1, 0.45, 0.9])
    part = Subframe(frame, wanted, 6, float)
    assert_allclose(part.analyse(signals), coefficients[..., part.atoms], atol=1e-12)
    few = other[..., part.atoms]
    assert_allclose(
        part.synthesise(few), frame.synthesise(part.expanded(few)), atol=1e-12
    )


def test_frame_is_that_of_mne():
    signal = np.random.default_rng(0).standard_normal(45)
    frame = GaborFrame([45], [16], [4])
    (found,) = frame.spectrograms(frame.analyse(signal[None, None]))
    assert_allclose(found[0], mne.time_frequency.stft(signal, 16, 4), atol=1e-12)


@pytest.mark.parametrize("ratio", [0, 0.3, 1])
def test_dual_norm_is_where_the_proximal_operator_vanishes(ratio):
    sizes = atom_sizes(np.random.default_rng(0).standard_normal((8, 6, 50)))
    weights = ratio * np.linspace(1, 2, 50)
    penalty = SparseGroupPenalty(np.array(1 - ratio), weights)
    norms = penalty.dual_norms(sizes, 0.0)
    assert_allclose(penalty.largest_dual_norm(sizes), max(norms.max(), 1))
    assert not penalty.shrinkage(sizes / norms[:, None] * 0.999).any()
    assert penalty.shrinkage(sizes / norms[:, None] * 1.001).any(axis=1).all()
    assert (penalty.dual_bound(sizes, 0.7 * norms.min()) >= norms * (1 - 1e-12)).all()
    for norm in (0.5, 1.001, 2):
        estimates = penalty.dual_estimate(sizes * (norm / norms[:, None]))
        assert (estimates <= max(norm, 1) + 1e-12).all()
        assert_allclose(estimates, max(norm, 1), atol=1e-5 if norm < 2 else 0.5)


@pytest.mark.parametrize("seed", range(4))
def test_bounds_from_low_frequencies_hold_for_a_fast_source_too(seed):
    rng, times = np.random.default_rng(seed), np.arange(100)
    gain = rng.standard_normal((200, 3, 40))
    residual = rng.standard_normal((40, 100)).cumsum(axis=1)
    residual += 0.6 * np.outer(gain[7, 0], np.sin(2.5 * times))
    frame, rough = GaborFrame([100], [16, 64], [2, 4]), RoughGain.of(gain)
    penalty = uniform_penalty(frame, largest_penalty(rough, residual, frame, 0.1), 0.1)
    exact = penalty.dual_norms(atom_sizes(frame.analyse(gain @ residual)), 0.0)
    assert exact.max() == pytest.approx(1)
    arguments = rough, np.arange(200), residual, frame, penalty, (0.3,)
    quick, full = (dual_bounds(*arguments, limit) for limit in (np.inf, 0.0))
    assert (quick >= full).all() and (quick > full).any() and (full >= exact).all()


@pytest.mark.parametrize("ratio", [0, 0.2, 1])
def test_objective_equals_cvxpy(ratio):
    gain, data = collinear_problem(0, 8, 1, 6, 10)
    frame = GaborFrame([10], [4, 8], [2, 4])
    rough = RoughGain.of(gain)
    size = 0.3 * largest_penalty(rough, data, frame, ratio)
    penalty = uniform_penalty(frame, size, ratio)
    active, state, _ = solve_tf_mxne(rough, data, frame, penalty, Stopping(1e-9, 20000))
    # The same problem from MNE's transform, with negative frequencies written out.
    parts = [mne.time_frequency.stft(np.eye(10), w, s) for w, s in ((4, 2), (8, 4))]
    parts = [
        np.concatenate([p, p[:, 1:-1].conj()], axis=1).reshape(10, -1) for p in parts
    ]
    atoms = np.hstack(parts) / np.sqrt(2)
    z = cvxpy.Variable((8, atoms.shape[1]), complex=True)
    misfit = cvxpy.sum_squares(data - gain[:, 0].T @ cvxpy.real(z @ atoms.conj().T))
    sizes = cvxpy.abs(z)
    norm = (1 - ratio) * cvxpy.sum(cvxpy.norm(sizes, axis=1)) + ratio * cvxpy.sum(sizes)
    expected = cvxpy.Problem(cvxpy.Minimize(misfit / 2 + size * norm)).solve("CLARABEL")
    found = tf_objective(gain[active], data, frame, penalty, state.coefficients)
    assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_pools_that_miss_sources_still_end_at_the_optimum(monkeypatch, seed):
    monkeypatch.setattr(tf_mxne, "_POOL", 4)
    monkeypatch.setattr(tf_mxne, "_SECOND_POOL", 2)
    gain, data = collinear_problem(seed, 150, 3, 20, 32)
    frame, rough = GaborFrame([32], [8, 16], [2, 4]), RoughGain.of(gain)
    size = 0.2 * largest_penalty(rough, data, frame, 0.1)
    penalty = uniform_penalty(frame, size, 0.1)
    active, state, _ = solve_tf_mxne(rough, data, frame, penalty, Stopping(1e-9, 2000))
    assert state.gap <= 1e-9
    signals = frame.synthesise(state.coefficients)
    residual = data - np.einsum("son,sot->nt", gain[active], signals)
    norms = penalty.dual_norms(atom_sizes(frame.analyse(gain @ residual)), 0.0)
    assert norms.max() < 1.002
    assert_allclose(norms[active], 1, atol=0.002)


@pytest.mark.parametrize("loose", [0, 0.2])
def test_convex_estimate_equals_mne(inputs, loose):
    inputs[0].decimate(3, verbose="error")
    options = dict(
        alpha=60, l1_ratio=0.1, wsize=[8, 16], tstep=[4, 8], loose=loose, tol=1e-9
    )
    expected = mne.inverse_sparse.tf_mixed_norm(*inputs, window=None, **options)
    assert (
        estimate_error(msi.irtf_mxne(*inputs, n_reweightings=0, **options), expected)
        < 2e-3
    )


def test_the_papers_simulation(head):
    magnetometers = msi.simulation.Head(
        mne.pick_info(head.info, mne.pick_types(head.info, meg=True)),
        head.forward,
        head.noise_cov,
    )
    simulation = msi.simulation.simulate_transients(magnetometers, near=NEAR, rng=2000)
    result = fit("irtf_mxne", simulation.evoked, head.forward, head.noise_cov, loose=1)
    assert len(result.dipoles) == 2
    assert distances(simulation.positions, result).max() < 0.01
    assert msi.simulation.explained_signal(simulation, result) > 96
    short = result.coefficients[0]
    fast = np.linalg.norm(short.values[0][:, short.freqs > 50], axis=(0, 1))
    assert abs(short.times[fast.argmax()] - 0.040) < 0.005  # the transient


def test_coefficients_synthesise_the_time_courses(inputs):
    result = fit("irtf_mxne", *inputs, pick_ori="vector")
    parts = [
        mne.time_frequency.istft(c.values, c.tstep, 91) for c in result.coefficients
    ]
    assert relative_error(sum(parts) / np.sqrt(2), result.stc.data) < 1e-10
    assert [(c.wsize, c.tstep) for c in result.coefficients] == [(16, 2), (64, 4)]


def test_default_windows_follow_rate_and_length():
    assert default_windows(2048, 1000) == ([32, 128], [4, 8])
    assert default_windows(1000, 40) == ([16, 32], [2, 2])
    assert default_windows(100, 1) == ([4], [2])


def test_activity_at_the_edges_is_fitted(inputs, simulation):
    evoked = inputs[0].crop(0.1, 0.112)  # cut at the peaks, and shorter than any window
    result = fit("irtf_mxne", evoked, *inputs[1:], wsize=[16, 64], tstep=[2, 4])
    truth = simulation.signal.copy().crop(0.1, 0.112).get_data("mag")
    model = result.evoked.get_data("mag") - result.residual.get_data("mag")
    assert relative_error(model[:, [0, -1]], truth[:, [0, -1]]) < 0.15


def test_a_very_strong_source(head):
    forward = mne.pick_types_forward(head.forward, meg=False, eeg=True)
    evoked, truth = dipoles_at(forward, head.info, NEAR[:1], [(0, 0, 10)], noise=0)
    evoked.data += 1e-6 * np.random.default_rng(0).standard_normal(evoked.data.shape)
    noise_cov = mne.make_ad_hoc_cov(evoked.info, std=dict(eeg=1e-6))
    # A given alpha keeps the convex problem's depth bias, of one grid step here.
    for options, limit in ((dict(), 1e-6), (dict(alpha=40), 0.015)):
        result = fit("irtf_mxne", evoked, forward, noise_cov, loose=1, **options)
        assert distances(truth, result) < limit
        assert result.gof > 98


@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("alpha", [50, "auto"])
def test_extreme_ratios(inputs, simulation, l1_ratio, alpha):
    result = fit("irtf_mxne", *inputs, l1_ratio=l1_ratio, alpha=alpha)
    assert distances(simulation.positions, result).max() < 0.01


@pytest.mark.parametrize("lengths", [[1500], [700, 3, 400]])
def test_a_long_subframe_is_cut_into_blocks_that_change_nothing(lengths):
    rng, frame = np.random.default_rng(0), GaborFrame(lengths, [16, 64], [2, 4])
    wanted = rng.random(frame.n_atoms) < 0.05
    part, signals = (
        Subframe(frame, wanted, 6, float),
        rng.normal(size=(2, 3, sum(lengths))),
    )
    assert len(part._blocks) > 3 and sorted(part.atoms) == list(np.flatnonzero(wanted))
    kept = frame.analyse(signals) * wanted
    assert_allclose(part.expanded(part.analyse(signals)), kept, atol=1e-12)
    found = part.synthesise(kept[..., part.atoms])
    assert_allclose(found, frame.synthesise(kept), atol=1e-12)
    part.keep(part.atoms % 900 < 200)  # some blocks lose all their atoms
    kept[..., np.arange(frame.n_atoms) % 900 >= 200] = 0
    assert_allclose(part.expanded(part.analyse(signals)), kept, atol=1e-12)
    found = part.synthesise(kept[..., part.atoms])
    assert_allclose(found, frame.synthesise(kept), atol=1e-12)
