"""The mixed-norm solvers on arrays, against optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, nnls

from mne_sparse_inverse.solvers.core.debias import debias_factors
from mne_sparse_inverse.solvers.core.dipole_fit import DipoleFit
from mne_sparse_inverse.solvers.core.nonnegative import nonnegative_minimum
from mne_sparse_inverse.solvers.core.rough import RoughGain
from mne_sparse_inverse.solvers.core.screening import run_screenings
from mne_sparse_inverse.solvers.core.solution import Sites, Stopping
from mne_sparse_inverse.solvers.mixed_norm import mxne, reweighting
from mne_sparse_inverse.solvers.mixed_norm.reweighting import reweight
from mne_sparse_inverse.solvers.mixed_norm.screen import Screen

from ..helpers import collinear_problem

TIGHT = Stopping(1e-12, 1000)


def correlations(gain, data, solution):
    model = np.einsum("son,sot->nt", gain[solution.active], solution.amplitudes)
    return gain @ (data - model)


@pytest.mark.parametrize("seed", range(3))
def test_the_gap_is_exact_after_steps_in_single_precision(seed):
    gain, data = collinear_problem(seed, 200)
    problem = mxne.MxNE(RoughGain.of(gain), data)
    penalty = 0.5 * problem.largest_penalty
    solution = problem.solve(penalty, Stopping(1e-2, 100))
    rest = data - np.einsum("son,sot->nt", gain[solution.active], solution.amplitudes)
    sizes = np.linalg.norm(solution.amplitudes, axis=(1, 2))
    primal = np.sum(rest**2) / 2 + penalty * sizes.sum()
    rest /= max(1, np.linalg.norm(gain @ rest, axis=(1, 2)).max() / penalty)
    dual = np.vdot(rest, data) - np.sum(rest**2) / 2
    assert_allclose(solution.gap, 1 - dual / primal, rtol=0, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n_orient", [1, 3])
@pytest.mark.parametrize("share", [0.9, 0.3, 0.003])
def test_optimality_conditions(seed, n_orient, share):
    gain, data = collinear_problem(seed, 1500, n_orient)
    gain[7] = gain[8]  # identical sources make the Hessian singular
    problem = mxne.MxNE(RoughGain.of(gain), data)
    penalty = share * problem.largest_penalty
    solution = problem.solve(penalty, TIGHT)
    assert solution.converged
    found = correlations(gain, data, solution)
    assert np.linalg.norm(found, axis=(1, 2)).max() < penalty * (1 + 1e-5)
    sizes = np.linalg.norm(solution.amplitudes, axis=(1, 2), keepdims=True)
    assert_allclose(
        found[solution.active],
        penalty * solution.amplitudes / sizes,
        atol=1e-4 * penalty,
    )


def test_reweighting_reaches_a_stationary_point_of_the_root_penalty():
    gain, data = collinear_problem(0)
    problem = mxne.MxNE(RoughGain.of(gain), data)
    convex = problem.solve(0.1 * problem.largest_penalty, TIGHT)
    solution = reweight(gain, data, convex, 0.01, 500, TIGHT)
    assert 0 < len(solution.active) < len(convex.active)
    sizes = np.linalg.norm(solution.amplitudes, axis=(1, 2), keepdims=True)
    slope = 0.01 * solution.amplitudes / sizes**1.5
    assert_allclose(
        correlations(gain, data, solution)[solution.active], slope, atol=1e-7
    )


def test_a_crowded_solve_stops_and_says_so(monkeypatch):
    monkeypatch.setattr(mxne, "MAX_ACTIVE", 15)
    gain, data = collinear_problem(0, 300)
    problem = mxne.MxNE(RoughGain.of(gain), data)
    solution = problem.solve(1e-3 * problem.largest_penalty, TIGHT)
    assert len(solution.active) == 15
    assert not solution.converged
    assert "raise alpha" in solution.advice


@pytest.mark.parametrize("seed", range(5))
def test_nonnegative_minimum_equals_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((40, 30)).cumsum(axis=1)
    target = rng.standard_normal(40)
    found = nonnegative_minimum(matrix.T @ matrix, matrix.T @ target, np.ones(30, bool))
    assert_allclose(found, nnls(matrix, target)[0], atol=1e-9)


def test_debiasing_equals_bounded_least_squares():
    gain, data = collinear_problem(1)
    problem = mxne.MxNE(RoughGain.of(gain), data)
    solution = problem.solve(0.2 * problem.largest_penalty, TIGHT)
    blocks = gain[solution.active]
    fields = np.einsum("son,sot->nts", blocks, solution.amplitudes).reshape(
        data.size, -1
    )
    expected = lsq_linear(fields, data.ravel(), (1, np.inf), method="bvls").x
    assert expected.max() > 1.1
    assert_allclose(
        debias_factors(blocks, data, solution.amplitudes), expected, rtol=1e-6
    )


def test_backward_elimination_equals_refitting():
    gain, data = collinear_problem(2, n_channels=40)
    ones = np.ones(len(gain))
    fit = DipoleFit(Sites(gain, np.zeros((len(gain), 3)), ones, ones), data, 10)
    start = expected = tuple(range(0, 60, 7))
    while len(expected) > 3:
        fewer = (tuple(s for s in expected if s != gone) for gone in expected)
        expected = min(fewer, key=fit.misfit)
    assert fit.strongest(start, 3) == expected


def sketchable(n_orient, roughness):
    """Return a gain that is smooth in space but for ``roughness``, and data."""
    rng = np.random.default_rng(0)
    positions = rng.uniform(-1, 1, (12001 // n_orient, 3))
    waves = rng.standard_normal((3, n_orient * 160))
    gain = np.cos(positions @ waves + rng.uniform(0, 7, waves.shape[1]))
    gain += roughness * rng.standard_normal(gain.shape)
    gain = gain.reshape(len(gain), n_orient, 160) / 15
    data = gain[:3, 0].T @ rng.standard_normal((3, 70))
    rough = RoughGain.of(gain, positions)
    assert rough.sketch is not None
    return rough, data + 0.03 * rng.standard_normal(data.shape)


@pytest.mark.parametrize("n_orient, roughness", [(1, 0), (3, 0), (3, 1)])
def test_a_sketch_keeps_within_its_bounds(n_orient, roughness):
    rough, data = sketchable(n_orient, roughness)
    # The field of one source is nearly the worst case for that source.
    parts = [data, data[:, :1], rough.exact(5).T, 0 * data]
    parts.append(np.repeat(rough.exact(np.arange(8)).reshape(-1, 160).T, 5, axis=1))
    for part, norms in zip(parts, rough.norms(parts), strict=True):
        exact = np.linalg.norm(rough.stored @ part, axis=(1, 2))
        assert (np.abs(norms - exact) <= rough.errors(part)).all()
        assert (exact <= rough.bounds(part, norms)).all()
    assert (np.median(rough.sketch.missed / rough.sizes) < 0.05) == (roughness == 0)


@pytest.mark.parametrize("roughness", [0, 1])
def test_a_sketch_changes_no_solution(roughness):
    rough, data = sketchable(3, roughness)
    problem = mxne.MxNE(rough, data)
    largest = np.linalg.norm(rough.stored @ data, axis=(1, 2)).max()
    assert_allclose(problem.largest_penalty, largest, rtol=1e-12)
    solution = problem.solve(0.1 * largest, TIGHT)
    assert solution.converged
    found = correlations(rough.stored, data, solution)
    assert_allclose(np.linalg.norm(found, axis=(1, 2)).max(), 0.1 * largest, rtol=1e-5)


@pytest.mark.parametrize("change", [1e-5, 1e-2, 1.0])
@pytest.mark.parametrize("is_sketched", [False, True])
def test_the_screen_misses_no_worst_violator(change, is_sketched):
    rng = np.random.default_rng(0)
    rough, residual = sketchable(3, 0.2)
    rough = rough if is_sketched else rough._replace(sketch=None)
    screen = Screen(rough, residual, rough.norms([residual])[0])
    for _ in range(3):
        pull = rough.exact(rng.integers(4000)).T @ rng.standard_normal((3, 70))
        residual = residual + change * pull
        exact = np.linalg.norm(rough.stored @ residual, axis=(1, 2))
        (norms,) = run_screenings(rough, [screen.norms(residual, 0.99 * exact.max())])
        assert norms.argmax() == exact.argmax()
        assert_allclose(norms.max(), exact.max(), rtol=1e-12)


def test_problems_solved_in_step_equal_those_solved_alone():
    gain, data = collinear_problem(0, 1500, n_times=40)
    rough, parts = RoughGain.of(gain), [data, data[:, :5], data[::-1, 7:]] * 2
    penalties = [mxne.MxNE(rough, part).largest_penalty for part in parts]
    penalties = np.multiply(penalties, [0.6, 0.05, 0.3, 0.2, 1.1, 0.8])
    tasks = [mxne.MxNE(rough, d).solving(p, TIGHT) for d, p in zip(parts, penalties)]
    for found, part, penalty in zip(
        run_screenings(rough, tasks), parts, penalties, strict=True
    ):
        alone = mxne.MxNE(rough, part).solve(penalty, TIGHT)
        assert found.active.tolist() == alone.active.tolist()
        assert_allclose(found.amplitudes, alone.amplitudes, atol=1e-7)


@pytest.mark.parametrize("n_rounds", [3, 200])
def test_extrapolating_the_reweighting_changes_no_result(monkeypatch, n_rounds):
    """With 200 rounds both reach the limit; with 3, neither may skip ahead to it."""
    counts = []
    for seed in range(5):
        gain, data = collinear_problem(seed, 300)
        problem = mxne.MxNE(RoughGain.of(gain), data)
        start = problem.solve(0.2 * problem.largest_penalty, TIGHT)
        size = np.linalg.norm(start.amplitudes, axis=(1, 2)).max()
        constant = 0.1 * problem.largest_penalty * size**0.5
        quick = reweight(gain, data, start, constant, n_rounds, TIGHT)
        with monkeypatch.context() as patch:
            patch.setattr(reweighting, "_remaining", lambda *_: 0.0)
            plain = reweight(gain, data, start, constant, n_rounds, TIGHT)
        assert quick.active.tolist() == plain.active.tolist()
        assert_allclose(quick.amplitudes, plain.amplitudes, atol=1e-6 * size)
        counts.append([each.steps[-1]["n_rounds"] for each in (quick, plain)])
    assert (np.less(*np.sum(counts, axis=0))) == (n_rounds == 200)


@pytest.mark.parametrize("hopeless", [0.0, 1.3])
@pytest.mark.parametrize("seed", range(3))
def test_leaving_out_hopeless_sources_changes_no_result(monkeypatch, seed, hopeless):
    """With 0 only one source starts, and the check must bring back all that stay."""
    gain, data = collinear_problem(seed, 300)
    problem = mxne.MxNE(RoughGain.of(gain), data)
    start = problem.solve(0.05 * problem.largest_penalty, TIGHT)
    size = np.linalg.norm(start.amplitudes, axis=(1, 2)).max()
    constant, found = 0.02 * problem.largest_penalty * size**0.5, []
    for limit in (hopeless, np.inf):
        monkeypatch.setattr(reweighting, "_HOPELESS", limit)
        found.append(reweight(gain, data, start, constant, 1, TIGHT))
    assert 1 < len(found[1].active) < len(start.active)
    assert found[0].active.tolist() == found[1].active.tolist()
    assert_allclose(found[0].amplitudes, found[1].amplitudes, atol=1e-6 * size)
