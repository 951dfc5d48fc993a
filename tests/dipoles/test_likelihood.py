"""The compiled likelihood against a dense Gaussian; the chains against the prior."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from mne_sparse_inverse.dipoles import likelihood
from mne_sparse_inverse.dipoles.courses import slow_parts
from mne_sparse_inverse.dipoles.prior import Prior
from mne_sparse_inverse.dipoles.sampler import Courses, Ladder
from mne_sparse_inverse.dipoles.space import (
    HEAD_SPECTRUM,
    SENSOR_SPECTRUM,
    make_subspace,
)

from ..helpers import white_space


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("is_dominated", [False, True])
def test_rank_one_updates_equal_the_dense_gaussian(seed, is_dominated):
    rng, size = np.random.default_rng(seed), 32
    spectra = rng.dirichlet(np.ones(size), 5)
    course = np.zeros(1, likelihood.COURSE)[0]
    course["map"][:size] = values = rng.normal(0, 3, size)
    course["n_patterns"], course["energy"], course["noise"] = size, 200.0, 1.5
    course["widespread"] = np.log(0.1)
    course["sensor_error"], course["head_error"], course["error"] = 0.6, 20, np.log(0.5)
    course["sensor_share"], course["is_dominated"] = 1.0, is_dominated
    likelihood.set_diagonal(course, spectra, Prior(doubt=0.0, subdued=0.25))
    likelihood.clear(course)
    matrix = np.diag(
        1.5
        - 0.6 * spectra[SENSOR_SPECTRUM]
        + 10 * spectra[HEAD_SPECTRUM]
        + 10 * spectra[0]
    )
    for count in (1, 2, 2, 1):
        fields = np.zeros(1, likelihood.FIELDS)[0]
        fields["count"] = count
        fields["values"][:count, :size] = own = rng.normal(0, 0.1, (count, size))
        expected = course["log_likelihood"] + likelihood.course_gain(course, fields)
        likelihood.add(course, fields)
        matrix += (50 if is_dominated else 200) * own.T @ own
        dense = multivariate_normal(cov=matrix).logpdf(values)
        dense += size / 2 * np.log(2 * np.pi)
        assert [expected, course["log_likelihood"]] == pytest.approx([dense, dense])


@pytest.mark.parametrize("duration", [0.0, 0.05, 0.5, 3.0])
def test_the_slow_share_is_that_of_the_spectrum(duration):
    waves = np.random.default_rng(0).standard_normal((5, 64)).cumsum(axis=1)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    powers = np.abs(np.fft.fft(waves, 2**17)) ** 2 / 2**17
    is_slow = np.abs(np.fft.fftfreq(2**17)) * 64 < 4.0 * duration
    shares = np.sum(slow_parts(waves, duration) ** 2, axis=1)
    assert shares == pytest.approx(powers @ is_slow, abs=2e-3)


def test_without_information_the_chains_return_the_prior():
    rng, axis = np.random.default_rng(0), np.linspace(-0.06, 0.06, 12)
    positions = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    gain = rng.standard_normal((len(positions), 3, 16))
    space = make_subspace(white_space(gain, positions), np.zeros((16, 16)))
    waves = np.zeros((1, 0))
    nothing = Courses(
        np.zeros((1, 16)), np.full(1, 1e-9), np.ones(1), np.eye(1), waves, waves
    )
    prior = Prior(pair=1e-6)
    sites = Ladder(space, nothing, prior, 0).sample(6000)["site"][200:]
    counts = (sites >= 0).sum(axis=1)
    share = prior.presence * prior.activity  # a silent dipole is not recorded
    mean = prior.n_components * share
    assert counts.mean() == pytest.approx(mean, rel=0.12)
    assert counts.var() == pytest.approx(mean * (1 - share), rel=0.2)
    assert np.abs(positions[sites[sites >= 0]].mean(axis=0)).max() < 0.006
