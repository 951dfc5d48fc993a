"""Sampling until independent chains agree, and reading the samples."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .prior import Prior
from .sampler import Courses, Dipoles, Ladder
from .space import DipoleSpace
from .summary import (
    NEAR,
    Cluster,
    cluster_at,
    find_clusters,
    monte_carlo_errors,
    within,
)

_LADDERS = 2
_PARTS = 3  # of each ladder's samples, which are compared
_DROPPED = 8  # one sample in so many is dropped at the start, or else the warm-up
_GROWTH = (1.5, 4.0)  # the least and the most by which a run is made longer
_FEWEST_SAMPLES = 60  # fewer cannot show that chains agree
_SAME_SOURCE = 0.04  # m: a further dipole is not this source, but another one


class Effort(NamedTuple):
    """How long chains run: they go on until the error is small enough."""

    fewest: int = 400
    most: int = 5500
    error: float = 0.025  # the standard error of a probability
    n_threads: int = 1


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
    data: Courses
    prior: Prior
    samples: NDArray  # (n_samples,) of chain.SAMPLE
    sites: NDArray  # (n_samples, n) each sample's dipoles; -1 where it has fewer
    clusters: list[Cluster]

    def error_at(self, points: NDArray) -> float:
        """Return the largest standard error of the probability at points, (n, 3)."""
        arguments = self.sites, self.space.positions
        clusters = (cluster_at(*arguments, p, self.prior.displacement) for p in points)
        errors = [monte_carlo_errors(c, _LADDERS * _PARTS)[0] for c in clusters]
        return max(errors, default=0.0) if len(self.sites) >= _FEWEST_SAMPLES else 0.5

    def place(self, point: NDArray) -> Place:
        """Say how sure a source at a point is, whatever put it there."""
        blur = self.prior.displacement
        cluster = cluster_at(self.sites, self.space.positions, point, blur)
        distances = cluster.distances
        own = distances <= max(_SAME_SOURCE, min(np.quantile(distances, 0.1), 0.5))
        if not own.any():
            return Place(0.0, np.nan, np.zeros((0, 3)))
        chosen = np.flatnonzero(own)[np.linspace(0, own.sum() - 1, 200).astype(int)]
        spread = float(np.hypot(blur, self.prior.registration))
        radii = np.linspace(0, distances[chosen].max() + 4 * spread, 60)
        shares = within(radii[:, None], distances[chosen], spread).mean(axis=1)
        shifts = blur * np.random.default_rng(0).standard_normal((len(chosen), 3))
        points = point + cluster.offsets[chosen] + shifts
        return Place(cluster.probability, float(np.interp(0.9, shares, radii)), points)

    def fields_of(self, cluster: Cluster) -> tuple[NDArray, NDArray]:
        """Return the sites, (n,), and unit fields of some of a cluster's dipoles."""
        rows = np.flatnonzero(cluster.distances < NEAR + self.prior.displacement)
        rows = rows[:: len(rows) // 500 + 1]
        sites = self.sites[rows, cluster.members[rows]]
        directions = self.samples["direction"][rows, cluster.members[rows]]
        fields = (directions[:, None] @ self.space.gain[sites].astype(float))[:, 0]
        return sites, fields / np.linalg.norm(fields, axis=1, keepdims=True)


def sample_posterior(
    space: DipoleSpace,
    data: Courses,
    prior: Prior,
    effort: Effort,
    start: Dipoles | None = None,
) -> Posterior:
    """Run independent ladders until they agree; threads do not change the result."""
    ladders = [Ladder(space, data, prior, seed, start) for seed in range(_LADDERS)]
    total = min(effort.fewest, effort.most)
    with ThreadPoolExecutor(min(effort.n_threads, _LADDERS)) as pool:
        n_warm = total // 4
        counts = [n_warm if start is None else 0] * _LADDERS
        runs = list(pool.map(Ladder.warm_up, ladders, counts))
        while True:
            more = pool.map(Ladder.sample, ladders, [total - len(runs[0])] * _LADDERS)
            runs = [np.concatenate(pair) for pair in zip(runs, more)]
            n_kept = _PARTS * max((total - max(n_warm, total // _DROPPED)) // _PARTS, 1)
            samples = np.concatenate([run[-n_kept:] for run in runs])
            width = max(int((samples["site"] >= 0).sum(axis=1).max()), 1)
            sites = samples["site"][:, :width].astype(np.intp)
            clusters = find_clusters(sites, space.positions, prior.displacement)
            errors = [max(monte_carlo_errors(c, _LADDERS * _PARTS)) for c in clusters]
            excess = max(errors, default=0.0) / effort.error
            if excess <= 1 or total >= effort.most:
                return Posterior(space, data, prior, samples, sites, clusters)
            total = min(int(np.clip(excess**2, *_GROWTH) * total), effort.most)
