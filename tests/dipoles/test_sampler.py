"""The chains against a posterior that can be enumerated, and how samples are read."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_sparse_inverse.dipoles.posterior import Posterior
from mne_sparse_inverse.dipoles.prior import Prior, Share
from mne_sparse_inverse.dipoles.sampler import Courses, Ladder
from mne_sparse_inverse.dipoles.space import HEAD_SPECTRUM, make_subspace
from mne_sparse_inverse.dipoles.summary import clusters_at, find_clusters

from ..helpers import white_space

SITES = np.array(list(product((-0.012, 0.012), (-0.006, 0.006), (0.0,))))
ENERGY, SIZE = 40.0, 8
# The sizes are all but fixed, which leaves the head's error as the one integral.
PRIOR = Prior(
    n_components=2,
    presence=0.4,
    share_spread=1e-3,
    pair_balance=1e-3,
    slight=Share(1e-9, 1e-3),
    dominant=Share(1e-9, 1e-3),
    subdued=0.3,
    head_error=0.2,
    pattern_error=0.0,
)


def place_priors(grid, rng, count=1_000_000):
    """Return the prior of each site, (4,), and of each two in a pair, (4, 4)."""
    voxels = rng.choice(grid.inside, count)
    points = grid.corner + grid.step * (voxels + rng.random((count, 3)))
    partners = points * (-1, 1, 1) + rng.normal(0, PRIOR.pair_offset, points.shape)
    cells = np.floor((partners - grid.corner) / grid.step).astype(int)
    is_in = ((cells >= 0) & (cells < grid.sites.shape)).all(axis=1)
    first, second = grid.sites[*voxels.T], grid.sites[*cells[is_in].T]
    pairs = np.zeros((len(SITES), len(SITES) + 1))  # the last is outside the brain
    np.add.at(pairs, (first[is_in], second), 1 / count)
    return np.bincount(first) / count, pairs[:, :-1]


def states_of_a_component(units, singles, pairs):
    """Return each state's prior, its sites and its covariance. Silent is as absent."""
    active, same = PRIOR.presence * PRIOR.activity, np.arccos(-PRIOR.pair_direction)
    possible = 1 - PRIOR.pair + PRIOR.pair * pairs.sum()
    silent = 1 - PRIOR.presence + (PRIOR.presence - active) * possible
    states = [(silent, [], np.zeros((SIZE, SIZE)))]
    for i, unit in enumerate(units):
        states.append(
            (active * (1 - PRIOR.pair) * singles[i], [i], np.outer(unit, unit))
        )
    for (i, j), sign in product(np.ndindex(pairs.shape), (1, -1)):
        signs = same / np.pi if sign > 0 else 1 - same / np.pi
        between = sign * PRIOR.pair_correlation
        matrix = (
            units[[i, j]].T @ np.array([[1, between], [between, 1]]) @ units[[i, j]]
        )
        states.append((active * PRIOR.pair * pairs[i, j] * signs, [i, j], matrix))
    return states


def statistics(sites):
    """Return which two sites are there together, and the count as one of five."""
    is_there = np.isin(np.arange(len(SITES)), sites)
    return np.append(np.outer(is_there, is_there), np.arange(5) == len(sites))


@pytest.mark.parametrize("seed", range(3))
def test_the_chains_draw_an_enumerated_posterior_with_pairs(seed):
    rng = np.random.default_rng(seed)
    gain = rng.standard_normal((len(SITES), 1, SIZE)) + rng.standard_normal(SIZE)
    forwards = np.broadcast_to([0.0, 1, 0], (len(SITES), 1, 3))
    space = make_subspace(white_space(gain, SITES, forwards), np.zeros((SIZE, SIZE)))
    units = gain[:, 0] @ space.filters
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    values = 3 * (units[0] + units[2]) + rng.standard_normal(SIZE)

    logs = np.linspace(-5, 2, 57)  # of the factor on the head's error
    errors = (
        np.exp(logs)[:, None] * ENERGY * PRIOR.head_error * space.spectra[HEAD_SPECTRUM]
    )
    below, above = PRIOR.doubt * SIZE * logs, -((logs / PRIOR.error_spread) ** 2)
    priors = np.exp(np.where(logs < 0, below, above) / 2)
    noises = (1 + errors)[:, None] * np.eye(SIZE)
    states = states_of_a_component(units, *place_priors(space.grid, rng))
    weights, found, slow = [], [], np.full((1, 1), 0.9)
    rise = PRIOR.slow_dominance - PRIOR.fast_dominance
    dominance = PRIOR.fast_dominance + rise * 0.9**3
    for a, b in product(states, repeat=2):
        for chance, factor in ((1 - dominance, 1), (dominance, PRIOR.subdued)):
            matrices = noises + factor * ENERGY * PRIOR.share * (a[2] + b[2])
            misfits = np.linalg.solve(matrices, values) @ values
            densities = np.exp(-(misfits + np.linalg.slogdet(matrices)[1]) / 2)
            weights.append(chance * a[0] * b[0] * priors @ densities)
            found.append(statistics(a[1] + b[1]))
    expected = np.average(found, axis=0, weights=weights)

    data = Courses(
        values[None], np.array([ENERGY]), np.ones(1), np.eye(1), np.eye(1), slow
    )
    samples = Ladder(space, data, PRIOR, seed).sample(20_000)["site"][200:]
    drawn, counts = np.unique(samples, axis=0, return_counts=True)
    observed = np.average(
        [statistics(s[s >= 0]) for s in drawn], axis=0, weights=counts
    )
    assert np.sum((expected > 0.1) & (expected < 0.9)) >= 3  # the data leave doubt
    assert_allclose(observed, expected, atol=0.025)


def posterior_of(first, second):
    """Return two chains that have a dipole at one site in these shares of samples."""
    phases = np.arange(600) % 100 / 100
    sites = np.where(np.concatenate([phases < first, phases < second]), 0, -1)[:, None]
    space = white_space(np.ones((2, 3, 4)), SITES[:2])
    clusters = find_clusters(sites, space.positions, PRIOR.displacement)
    return Posterior(space, None, None, None, PRIOR, None, sites, clusters)


@pytest.mark.parametrize("n_listed", [0, 1])
def test_chains_that_are_stuck_apart_have_not_converged(n_listed):
    points = SITES[:n_listed]
    stuck, agreed = posterior_of(0.56, 1.0), posterior_of(0.76, 0.8)
    assert stuck.error_of(stuck.clusters_at(points)) == pytest.approx(0.22, abs=0.01)
    assert agreed.error_of(agreed.clusters_at(points)) < 0.03


def test_two_rows_share_no_drawn_dipole():
    # All four sites are within 25 mm of the first two. One dipole is there always, at
    # either of those, and a second one in a fifth of the samples.
    first = np.tile([0, 0, 0, 1], 25)
    sites = np.column_stack([first, np.where(np.arange(100) < 20, 1 - first, -1)])
    clusters = clusters_at(sites, SITES, SITES[:2], 1e-4)
    assert [each.probability for each in clusters] == pytest.approx([0.8, 0.4])
