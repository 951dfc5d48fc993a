"""Sampling until independent chains agree, and reading the samples."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..noise.standardised import Standardised
from .courses import course_maps, own_maps, principal_courses
from .given import Given
from .prior import Prior
from .sampler import Courses, Dipoles, Ladder
from .sensor_error import error_covariance
from .space import DipoleSpace, Subspace, make_subspace
from .summary import (
    NEAR,
    PARTS,
    Cluster,
    clusters_at,
    find_clusters,
    monte_carlo_errors,
    within,
)

_LADDERS = 2
_DROPPED = 8  # one sample in so many is dropped at the start, or else the warm-up
_GROWTH = (1.5, 4.0)  # the least and the most by which a run is made longer
# With this standard error of a probability, a run may be so many times its usual most.
_DOUBTFUL, _PROLONGED = 0.07, 4
_FEWEST_SAMPLES = 60  # fewer cannot show that chains agree
_SAME_SOURCE = 0.04  # m: a further dipole is not this source, but another one


class Effort(NamedTuple):
    """How long chains run: they go on until the error is small enough."""

    fewest: int = 400
    most: int = 5500
    error: float = 0.025  # the standard error of a probability
    n_threads: int = 1
    seed: int = 0


SHORT = Effort(100, 200, 0.05)  # for many fits at once


class Place(NamedTuple):
    """How sure a source's place is."""

    probability: float  # that a generator lies within 25 mm
    radius: float  # m: its generator lies within this with 90 % probability
    points: NDArray  # (n, 3) in m: equally likely positions of that generator


@dataclass(frozen=True)
class Posterior:
    """Samples of the dipoles, given the data."""

    space: DipoleSpace
    sensor_error: NDArray  # (rank, rank) its likely covariance in the whitened data
    subspace: Subspace
    data: Courses
    prior: Prior
    samples: NDArray  # (n_samples,) of samples.SAMPLE
    sites: NDArray  # (n_samples, n) each sample's dipoles; -1 where it has fewer
    clusters: list[Cluster]

    def clusters_at(self, points: NDArray) -> list[Cluster]:
        """Share the drawn dipoles out among sources at points, (n, 3)."""
        blur = self.prior.displacement
        return clusters_at(self.sites, self.space.positions, points, blur)

    def error_of(self, clusters: list[Cluster]) -> float:
        """Return the largest standard error of these probabilities, or of any other."""
        errors = [monte_carlo_errors(c, _LADDERS)[0] for c in clusters + self.clusters]
        return max(errors, default=0.0) if len(self.sites) >= _FEWEST_SAMPLES else 0.5

    def place(self, cluster: Cluster) -> Place:
        """Say how sure a source is, whatever put it there."""
        blur, distances = self.prior.displacement, cluster.distances
        # An improbable source is judged by half of the samples, so its radius is wide.
        own = distances <= max(_SAME_SOURCE, min(np.median(distances), 0.5))
        if not own.any():
            return Place(0.0, np.nan, np.zeros((0, 3)))
        chosen = np.flatnonzero(own)[np.linspace(0, own.sum() - 1, 200).astype(int)]
        radii = np.linspace(0, distances[chosen].max() + 4 * blur, 60)
        shares = within(radii[:, None], distances[chosen], blur).mean(axis=1)
        shifts = blur * np.random.default_rng(0).standard_normal((len(chosen), 3))
        points = cluster.centre + cluster.offsets[chosen] + shifts
        return Place(cluster.probability, float(np.interp(0.9, shares, radii)), points)

    def fields_of(self, cluster: Cluster) -> tuple[NDArray, NDArray]:
        """Return the sites, (n,), and unit fields of some of a cluster's dipoles."""
        rows = np.flatnonzero(cluster.distances < NEAR + self.prior.displacement)
        rows = rows[:: len(rows) // 500 + 1]
        sites = self.sites[rows, cluster.members[rows]]
        directions = self.samples["direction"][rows, cluster.members[rows]]
        fields = (directions[:, None] @ self.subspace.gain[sites].astype(float))[:, 0]
        return sites, fields / np.linalg.norm(fields, axis=1, keepdims=True)


def reduced(
    response: Standardised, space: DipoleSpace, prior: Prior
) -> tuple[NDArray, Subspace, Courses]:
    """Return the sensors' error, and the patterns and courses that the chains read."""
    basis = principal_courses(response, space)
    maps = basis @ response.data.T
    error = error_covariance(space.channels, maps, prior.sensor_error)
    if (people := response.people) is None:
        subspace = make_subspace(space, error)
        return error, subspace, course_maps(response, basis, space, subspace)
    subspace = make_subspace(space, error, prior.scatter)
    data = course_maps(response, basis, space, subspace)
    if not people.has_mean:
        data = Courses._make([*(np.asarray(each)[:0] for each in data[:-1]), None])
    return error, subspace, data._replace(people=own_maps(people, subspace))


def sample_posterior(
    response: Standardised,
    space: DipoleSpace,
    prior: Prior,
    effort: Effort,
    start: Dipoles | None = None,
    held: Given | None = None,
) -> Posterior:
    """Run independent ladders until they agree; threads do not change the result.

    The samples hold only the dipoles that were found beside the ``held`` ones.
    """
    error, subspace, data = reduced(response, space, prior)
    seeds = [(effort.seed, number) for number in range(_LADDERS)]
    ladders = [Ladder(subspace, data, prior, seed, start, held) for seed in seeds]
    total = min(effort.fewest, effort.most)
    with ThreadPoolExecutor(min(effort.n_threads, _LADDERS)) as pool:
        n_warm = total // 4
        counts = [n_warm if start is None else 0] * _LADDERS
        runs = list(pool.map(Ladder.warm_up, ladders, counts))
        while True:
            sample = partial(Ladder.sample, count=total - len(runs[0]))
            if total > effort.most:  # only the warm chains cross between explanations
                sample = partial(sample, warm_every=3)
            more = pool.map(sample, ladders)
            runs = [np.concatenate(pair) for pair in zip(runs, more)]
            n_kept = PARTS * max((total - max(n_warm, total // _DROPPED)) // PARTS, 1)
            samples = np.concatenate([run[-n_kept:] for run in runs])
            width = max(int((samples["site"] >= 0).sum(axis=1).max()), 1)
            sites = samples["site"][:, :width].astype(np.intp)
            clusters = find_clusters(sites, space.positions, prior.displacement)
            errors = np.array(
                [(0, 0), *(monte_carlo_errors(c, _LADDERS) for c in clusters)]
            )
            excess, most = errors.max() / effort.error, effort.most
            if errors[:, 0].max() > _DOUBTFUL and len(sites) >= _FEWEST_SAMPLES:
                most *= _PROLONGED
            if excess <= 1 or total >= most:
                factor = np.exp(min(np.median(samples["error"]), 0))
                model = space, factor * error, subspace, data, prior
                return Posterior(*model, samples, sites, clusters)
            total = min(int(np.clip(excess**2, *_GROWTH) * total), most)
