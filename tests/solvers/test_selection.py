"""The noise model against draws of noise, and quick versions of the studies."""

import mne
import numpy as np
import pytest

import mne_sparse_inverse as msi
from benchmarks import harness, recordings, scenarios, wrong_heads
from benchmarks.accuracy_irmxne import recovery
from benchmarks.accuracy_real import diagonal_run
from mne_sparse_inverse.solvers.core.solution import Recording, Sites, Trials
from mne_sparse_inverse.solvers.selection.judge import measure_noise
from mne_sparse_inverse.solvers.selection.noise import Noise, chance_level
from mne_sparse_inverse.solvers.selection.rule import Rule
from mne_sparse_inverse.solvers.selection.scan import Scan
from mne_sparse_inverse.solvers.selection.spectrum import cosines

from ..helpers import NEAR, dipoles_at, distances, fit, positions


def random_scan(rng, n_subjects=()):
    gain, ones = rng.standard_normal((*n_subjects, 200, 3, 24)), np.ones(200)
    return Scan(Sites(gain, rng.uniform(-0.07, 0.07, (200, 3)), ones, ones))


def test_p_values_from_trials_are_uniform_in_coloured_bursting_noise():
    rng, values = np.random.default_rng(0), []
    scan = random_scan(rng)
    for _ in range(150):
        trials = rng.standard_normal((30, 24, 20)).cumsum(axis=2)
        trials *= rng.lognormal(0, 0.5, (30, 1, 1))
        mean = trials.mean(axis=0)
        parts = Trials(cosines(trials - mean) / np.sqrt(30 * 29))
        noise = measure_noise(scan, Recording(mean, [20], 50.0, trials=parts))
        best = scan.anywhere(scan.span(()), noise.data)
        values.append(noise.p_value(np.sum((best.field @ noise.data) ** 2)))
    assert 0.1 < np.mean(np.array(values) < 0.2) < 0.3
    assert np.mean(np.array(values) < 0.02) < 0.05


def test_a_rich_response_does_not_raise_the_noise_of_an_average():
    rng = np.random.default_rng(0)
    scan, noise = random_scan(rng), rng.standard_normal((24, 60))
    signal = scan.gain[:4, 0].T @ rng.standard_normal((4, 60))
    signal += rng.standard_normal((24, 2)) @ rng.standard_normal((2, 60))  # no dipoles
    data = noise + signal
    found = measure_noise(scan, Recording(data / np.linalg.norm(data), [60], 50.0))
    share = found.total / np.sum(found.data**2)
    assert 0.6 < share / (np.sum(noise**2) / np.sum(data**2)) < 1.6


@pytest.mark.parametrize("n_subjects", [(), (3,)])
@pytest.mark.parametrize("sites", [[[5]], [[5, 9]]])
def test_a_score_is_the_best_fit_of_rank_one(sites, n_subjects):
    rng = np.random.default_rng(0)
    scan, span = random_scan(rng, n_subjects), np.eye(24)[:, :2]
    residual = rng.standard_normal((*n_subjects, 24, 7))
    residual += 2 * scan.gain[..., 5, 1, :, None] * rng.standard_normal(7)
    residual[..., :2, :] = 0
    fields = scan.gain[..., sites[0], :, 2:].reshape(*n_subjects, -1, 22)
    heard = np.linalg.qr(fields.mT)[0].mT @ residual[..., 2:, :]
    expected = np.sum(np.linalg.svd(heard, compute_uv=False)[..., 0] ** 2)
    spans = np.broadcast_to(span, (*n_subjects, 24, 2))
    found = scan.score(np.array(sites), spans, residual)[0]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_the_weights_are_the_slope_of_the_cost():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((24, 6)) * [60, 20, 5, 1, 1, 1]
    rule = Rule([Noise.of(data, 6, 144, chance_level(6), float)], True)
    for left in rng.uniform(1, 3000, (20, 6)):
        slopes = (rule.costs(left + 1e-4) - rule.costs(left)) / 1e-4
        weights = rule.weighted(np.ones((1, 6)), left)[0] ** 2
        np.testing.assert_allclose(weights, slopes, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*(found no active source|cannot tell)")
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


def test_a_diagonal_covariance_of_real_eeg_is_doubted(data_folder):
    with harness.quietly():
        runs = [diagonal_run(str(data_folder), "rest19", 2000 + i) for i in range(10)]
    assert np.sum(runs, axis=0).min() >= 8


@pytest.mark.filterwarnings("ignore:.*(found no active source|cannot tell|left over)")
def test_weak_sources_are_not_taken_for_background_in_white_noise():
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    info = mne.create_info(names, 1000.0, "eeg")
    forward = msi.template_forward(info, spacing="ico3")
    forward = mne.convert_forward_solution(forward, force_fixed=True)
    fields = forward["sol"]["data"] - forward["sol"]["data"].mean(axis=0)
    fields /= np.linalg.norm(fields, axis=0)
    rng, noise_cov, counts = np.random.default_rng(0), mne.make_ad_hoc_cov(info), []
    for _ in range(8):  # a doubt about the covariance would raise
        signal = rng.choice(fields, 3, axis=1) @ rng.standard_normal((3, 20))
        data = 1e-6 * (2.5 * signal + rng.standard_normal(signal.shape))
        result = fit("irmxne", mne.EvokedArray(data, info), forward, noise_cov)
        counts.append(len(result.dipoles))
    assert 1.5 < np.mean(counts) <= 3


@pytest.mark.parametrize("seed", [11, 12, 47, 52])
def test_weak_sources_that_enter_as_a_pair_are_placed_apart(data_folder, seed):
    surplus, is_far = recovery(str(data_folder), seed, n_sources=2, snr=0.2)
    assert surplus == 0 and not is_far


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
