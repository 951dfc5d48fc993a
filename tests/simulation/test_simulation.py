import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from mne_sparse_inverse import simulation as sim


def test_focal_simulation_is_as_described(head):
    simulation = sim.simulate_focal(head, 4, snr=0.7, rng=3)
    whitener, _ = mne.cov.compute_whitener(
        head.noise_cov, simulation.evoked.info, pca=True
    )
    signal = whitener @ simulation.signal.data
    noise = whitener @ simulation.evoked.data - signal
    assert_allclose((signal**2).sum() / (noise**2).sum(), 0.7)
    assert pdist(simulation.positions).min() >= 0.04
    assert np.diff(simulation.time_courses.argmax(axis=1)).tolist() == [10, 10, 10]
    assert np.corrcoef(noise[:, 1:].ravel(), noise[:, :-1].ravel())[0, 1] > 0.8


def test_patches_are_as_described():
    simulation = sim.simulate_patches(sim.template_head("eeg", "ico5"), 3)
    assert simulation.evoked.data.shape == (91, 200)
    assert simulation.evoked.info["sfreq"] == 256
    assert len(np.unique(simulation.patches)) == 300
    signal = simulation.signal.data
    assert_allclose(
        (signal**2).sum() / ((simulation.evoked.data - signal) ** 2).sum(), 1, rtol=0.01
    )


def test_sphere_head_holds_the_papers_sources():
    simulation = sim.simulate_dipoles(sim.sphere_head(), "II")
    assert_allclose(1e3 * simulation.positions[2], [-20.40, -35.37, -57.68], atol=0.02)


def test_krippendorff_alpha_of_a_small_example():
    # Worked by hand: 1 - 19 * 4 / (6 * 14).
    ratings = np.array(
        [[0, 1, 0, 0, 0, 0, 0, 0, 1, 0], [1, 1, 1, 0, 0, 1, 0, 0, 0, 0]], bool
    )
    assert_allclose(sim.krippendorff_alpha(ratings), 0.095, atol=5e-4)
    assert sim.krippendorff_alpha(ratings[[0, 0]]) == 1
    assert np.isnan(sim.krippendorff_alpha(ratings & False))


def test_localisation_error_between_sets():
    true = np.array([[0, 0, 0], [1, 0, 0]])
    found = np.array([[0, 0, 0], [0, 3, 0], [1, 0, 0]])
    assert sim.dipole_localisation_error(true, found) == 0.5


def test_roc_curve():
    false, true = sim.roc_curve(
        np.array([True, False, True, False]), np.array([3, 2, -2, 0])
    )
    assert (false.tolist(), true.tolist()) == ([0, 0, 0.5, 1], [0, 0.5, 1, 1])


def test_unknown_heads():
    with pytest.raises(ValueError, match="sensors must be one of"):
        sim.template_head("opm")
