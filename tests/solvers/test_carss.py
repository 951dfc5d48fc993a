import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi
from mne_sparse_inverse.solvers.carss.certainty import find_peaks, similarity
from mne_sparse_inverse.solvers.core.small_cholesky import half_solve

from ..helpers import distances, fit, positions, relative_error


@pytest.fixture(scope="module")
def net():
    return msi.simulation.sphere_head()


def run(net, simulation, **options):
    return fit("carss", simulation.evoked, net.forward, net.noise_cov, **options)


@pytest.mark.parametrize("sources", ["I", "II", 3])
@pytest.mark.parametrize("n_times", [1, 30])
def test_noise_free_sources_are_recovered_exactly(net, sources, n_times):
    simulation = msi.simulation.simulate_dipoles(
        net, sources, n_times=n_times, rng=2000
    )
    result = run(net, simulation)
    assert len(result.dipoles) == len(simulation.positions)
    for position, course in zip(simulation.positions, simulation.time_courses):
        (i,) = np.flatnonzero(
            np.linalg.norm(positions(result) - position, axis=1) < 1e-6
        )
        assert relative_error(result.dipoles[i].amplitude, np.abs(course)) < 1e-3
    kept = result.certainty.data[:, 0] > 0
    assert result.certainty.data.shape == (net.forward["nsource"], 1)
    assert kept.mean() <= 0.36
    assert kept[result.to_dense().data.any(axis=1)].all()


def test_the_single_pass_loses_deep_sources(net):
    simulation = msi.simulation.simulate_dipoles(net, "II")
    assert (
        distances(simulation.positions, run(net, simulation, n_rounds=1)).max() > 0.01
    )


@pytest.mark.parametrize(
    "options",
    [
        dict(),
        dict(solver="focuss"),
        dict(solver="sloreta"),
        dict(solver="irmxne"),
        dict(similarity="eq6", smooth=False),
        dict(alpha=1),
    ],
    ids=str,
)
def test_solvers_in_noise(net, options):
    points = [(-0.04, 0.02, 0.045), (0.035, -0.03, 0.04)]
    simulation = msi.simulation.simulate_dipoles(net, points, snr_db=20, rng=2000)
    result = run(net, simulation, **options)
    assert msi.simulation.localisation_errors(simulation, result).max() < 0.012
    sizes = [np.linalg.norm(dipole.amplitude) for dipole in result.dipoles]
    assert sizes == sorted(sizes, reverse=True)
    assert 30e-9 < sizes[0] < 100e-9


@pytest.mark.parametrize("loose", [0, 0.2, 1])
def test_unreduced_sloreta_equals_mne(inputs, loose):
    evoked, forward, noise_cov = inputs
    evoked.nave = 7
    depth = dict(
        exp=0.8,
        limit=None,
        limit_depth_chs="whiten",
        combine_xyz="fro",
        allow_fixed_depth=True,
    )
    operator = mne.minimum_norm.make_inverse_operator(
        evoked.info, forward, noise_cov, loose=loose, depth=depth
    )
    expected = mne.minimum_norm.apply_inverse(evoked, operator, 1 / 9, "sLORETA")
    found = msi.carss(*inputs, solver="sloreta", n_rounds=0, alpha=100 / 9, loose=loose)
    assert relative_error(found.data, expected.data) < 1e-4


def test_similarity_indices():
    hat = np.array([2.0, 1.0, -1.0])
    patterns = np.array(
        [-3 * hat, [4.0, 2.2, -2.0]]
    )  # the second is 10 % off at one sensor
    assert_allclose(
        similarity(patterns, hat, False), [1, (2 + np.exp(-0.01 / 0.05)) / 3]
    )
    assert_allclose(similarity(patterns, hat, True), [1, np.exp(-0.01 / 3 / 0.05)])


def test_peaks_are_local_extremes_of_either_sign():
    topography = np.array([0, 3, 1, 0, -5, -2, 0, 0.1, 0])
    neighbours = np.abs(np.subtract.outer(np.arange(9), np.arange(9))) <= 1
    assert find_peaks(topography, neighbours, np.arange(9)).tolist() == [4, 1]


def test_few_electrodes_give_a_warning(net):
    simulation = msi.simulation.simulate_dipoles(net, 1)
    simulation.evoked.pick(np.arange(0, 256, 5))
    with pytest.warns(RuntimeWarning, match="64 electrodes or more, and has 52"):
        result = run(net, simulation)
    assert distances(simulation.positions, result) < 1e-6


def test_gradiometers_and_magnetometers():
    head = msi.simulation.template_head("meg", "ico4")
    simulation = msi.simulation.simulate_focal(head, rng=2000)
    result = run(head, simulation)
    assert distances(simulation.positions, result).max() < 0.01
    assert (result.certainty.data > 0).mean() < 0.36


def test_in_noise_the_reduced_space_keeps_the_sources(net):
    held = []
    for seed in range(2000, 2006):
        simulation = msi.simulation.simulate_dipoles(
            net, 4, snr_db=10, n_times=50, rng=seed
        )
        kept = run(net, simulation, solver="focuss").certainty.data[:, 0] > 0
        assert kept.mean() <= 0.36
        held += list(
            kept[cdist(simulation.positions, net.forward["source_rr"]).argmin(1)]
        )
    assert np.mean(held) >= 0.95


@pytest.mark.parametrize("size", [1, 3])
def test_many_small_factorisations_equal_lapack(size):
    rng = np.random.default_rng(0)
    roots, right = rng.standard_normal((2, 20, size, 5))
    grams = roots @ roots.transpose(0, 2, 1)
    found, determinants = half_solve(grams.T, right.transpose(1, 2, 0))
    expected = np.linalg.solve(np.linalg.cholesky(grams), right)
    assert_allclose(found.transpose(2, 0, 1), expected)
    assert_allclose(determinants, np.linalg.det(grams))
