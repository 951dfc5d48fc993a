"""The algebra of a group's many fields, against dense Gaussians."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from mne_sparse_inverse.dipoles import blocks, likelihood
from mne_sparse_inverse.dipoles.prior import OWN_PATTERNS


def empty_course(rng, size):
    course, variances = np.zeros(1, likelihood.COURSE)[0], rng.uniform(1, 3, size)
    course["n_patterns"], course["focal"] = size, 40.0
    course["precision"][:size] = 1 / variances
    course["log_det"] = np.log(variances).sum()
    return course, np.diag(variances)


def log_density(maps, matrix):
    values = multivariate_normal(cov=matrix).logpdf(maps)
    return np.sum(values + len(matrix) / 2 * np.log(2 * np.pi))


@pytest.mark.parametrize("seed", range(3))
def test_a_block_in_one_time_course(seed):
    rng, size = np.random.default_rng(seed), 32
    course, matrix = empty_course(rng, size)
    course["map"][:size] = values = rng.normal(0, 3, size)
    likelihood.clear(course)
    for count in (4, 5, 4):
        fields = np.zeros(1, likelihood.FIELDS)[0]
        fields["count"] = count
        fields["values"][:count, :size] = own = rng.normal(0, 0.1, (count, size))
        expected = course["log_likelihood"] + likelihood.course_gain(course, fields)
        likelihood.add(course, fields)
        matrix += 40 * own.T @ own
        dense = log_density(values, matrix)
        assert [expected, course["log_likelihood"]] == pytest.approx([dense, dense])


@pytest.mark.parametrize("seed", range(3))
def test_blocks_in_the_people_s_own_maps(seed):
    rng, size, n_maps = np.random.default_rng(seed), OWN_PATTERNS, 9
    course, matrix = empty_course(rng, size)
    course["maps"][:, :n_maps] = maps = rng.normal(0, 3, (size, n_maps))
    course["n_free"] = n_maps
    blocks.clear_people(course)
    for count in (3, 6, 1):
        own = rng.normal(0, 0.1, (count, size)).astype(np.float32)
        expected = course["log_likelihood"] + blocks.people_gain(course, own, count)
        blocks.add_people(course, own, count)
        matrix += 40 * own.T @ own
        dense = pytest.approx([log_density(maps.T, matrix)] * 2, rel=1e-4)
        assert [expected, course["log_likelihood"]] == dense
