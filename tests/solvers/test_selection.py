"""The noise model against draws of noise, and quick versions of the studies."""

import mne
import numpy as np
import pytest

import mne_sparse_inverse as msi
from benchmarks import recordings, scenarios, wrong_heads
from mne_sparse_inverse.solvers.selection.colour import cosines, levelled
from mne_sparse_inverse.solvers.selection.noise import Noise

from ..helpers import NEAR, dipoles_at, distances, fit, positions


@pytest.mark.parametrize("smoothing", [1, 8])
def test_p_values_of_one_field_hold_in_coloured_noise(smoothing):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((500, 40, 40 + smoothing)).cumsum(axis=2)
    span, values = np.eye(40)[:, :1], []
    for draw in noise[..., smoothing:] - noise[..., :-smoothing]:
        data = levelled(cosines(draw, [40]), span)
        model = Noise(data, span, np.eye(40)[1:], 40, 0.06)
        values.append(model.p_value(float(np.sum(data[0] ** 2)), 1))
    # Gaussian noise is not bursty, so the nominal 10 % is an upper limit.
    assert 0.02 < np.mean(np.array(values) < 0.1) < 0.12


@pytest.mark.filterwarnings("ignore:.*found no active source")
@pytest.mark.parametrize(
    "study, least",
    [
        ("A: 19 channels, no source", 4),
        ("A: 19 channels, two of 40 nAm", 2),
        ("B: 32 electrodes, SNR 1.5", 3),
        ("B: 59 electrodes, SNR 100, a weak second", 3),
        ("C: one sample", 4),
        ("10 Hz for 60 s", 4),
    ],
)
def test_studies(data_folder, study, least):
    exact, covered = [], []
    for seed in range(2000, 2005):
        case = scenarios.case_of(data_folder, study, seed)
        result = fit("irmxne", *case.inputs)
        exact.append(case.is_exact(positions(result)))
        if len(case.positions):
            radii = [row["radius_mm"] for row in result.table()]
            covered += list(1e3 * case.errors(positions(result)) <= radii)
    assert sum(exact) >= least
    assert sum(covered) >= 0.6 * len(covered)


@pytest.mark.filterwarnings("ignore:.*found no active source")
def test_a_diagonal_covariance_of_real_eeg_is_doubted(data_folder):
    case = scenarios.case_of(data_folder, "A: 19 channels, no source", 2000)
    with pytest.warns(RuntimeWarning, match="covariance.*compute_covariance"):
        result = fit("irmxne", case.evoked, case.forward, case.noise_cov.as_diag())
    assert "covariance" in result.cautions[0]


def test_a_rotating_dipole_is_one_source(head):
    forward = mne.pick_types_forward(head.forward, meg=False, eeg=True)
    evoked, truth = dipoles_at(forward, head.info, NEAR[:1] * 2, [(0, 0, 1), (0, 1, 0)])
    result = fit("irmxne", evoked, forward, mne.make_ad_hoc_cov(evoked.info), loose=1)
    assert len(result.dipoles) == 1
    assert distances(truth, result).max() < 1e-6
    assert result.gof > 99.5


def test_moments_that_are_barely_heard_are_not_inflated(data_folder):
    evoked = recordings.auditory_average(data_folder).pick("meg").crop(0.05, 0.15)
    noise_cov = mne.read_cov(data_folder / "audvis-cov.fif")
    in_bem, in_sphere = (
        msi.irmxne(evoked, forward, noise_cov).data.max()
        for forward in wrong_heads.auditory_volumes(str(data_folder))
    )
    assert in_bem < 1.4 * in_sphere


@pytest.mark.parametrize("seed", range(3))
def test_noise_sources_cannot_vouch_for_each_other(seed):
    # In a long window, the best dipole of noise falls only a little short of the bar.
    fine, coarse = (msi.simulation.template_head("meg", s) for s in ("ico4", "ico3"))
    truth = msi.simulation.simulate_transients(fine, n_times=1024, snr=0.5, rng=seed)
    assert len(msi.irmxne(truth.evoked, coarse.forward, truth.noise_cov).data) == 2
