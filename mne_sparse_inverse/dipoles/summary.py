"""What the sampled sets of dipoles have in common."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

NEAR = 0.025  # m: a source's probability is that of a generator within this distance
SURE = 0.8  # the probability from which a source is called sure
LISTED = 0.5  # and from which it is reported
PARTS = 3  # of each chain's samples, which are compared
_BANDWIDTH = 0.018  # m, of the kernel that finds the densest places
_FOLLOWED = 0.3  # the probability down to which places are looked at
_SHIFTS = 12
_MAP_RADIUS = 0.01  # m
_MAP_SAMPLES = 1000


class Cluster(NamedTuple):
    """A place where many samples have a dipole."""

    centre: NDArray  # (3,) in m
    members: NDArray  # (n_samples,) which of each sample's dipoles is nearest
    offsets: NDArray  # (n_samples, 3) in m, to that dipole; 1 m if there is none
    presence: NDArray  # (n_samples,) the probability that its generator is NEAR

    @property
    def probability(self) -> float:
        """The probability that a generator lies within ``NEAR`` of the centre."""
        return float(self.presence.mean())

    @property
    def distances(self) -> NDArray:
        """Each sample's distance from the centre in metres, (n_samples,)."""
        return np.linalg.norm(self.offsets, axis=1)


def find_clusters(sites: NDArray, positions: NDArray, blur: float) -> list[Cluster]:
    """Find the densest place by mean shift, take out its dipoles, and repeat.

    Parameters
    ----------
    sites : ndarray, shape (n_samples, n)
        Each sample's dipoles, and -1 where it has fewer.
    positions : ndarray, shape (n_sites, 3)
    blur : float
        How far, in m on each axis, a generator may lie from its dipole.

    Returns
    -------
    clusters : list of Cluster
        Each holds at most one dipole of a sample. If no place is probable, the list
        holds the likeliest.
    """
    from scipy.spatial.distance import cdist

    sites, clusters = sites.copy(), list[Cluster]()
    while len(left := sites[sites >= 0]):
        some = positions[left[:: len(left) // 300 + 1]]
        density = np.exp(-cdist(some, some, "sqeuclidean") / (2 * _BANDWIDTH**2))
        centre = some[density.sum(axis=1).argmax()]
        shifted = sites[:: len(sites) // 1000 + 1]
        for _ in range(_SHIFTS):
            offsets = nearest_dipoles(shifted, positions, centre)[1]
            weights = np.exp(-np.vecdot(offsets, offsets) / (2 * _BANDWIDTH**2))
            shift = weights @ offsets / (weights.sum() + 1e-300)
            centre = centre + shift
            if np.linalg.norm(shift) < 1e-4:
                break
        cluster = cluster_at(sites, positions, centre, blur)
        if clusters and cluster.probability < _FOLLOWED:
            break
        clusters.append(cluster)
        taken = np.flatnonzero(cluster.distances < NEAR + blur)
        sites[taken, cluster.members[taken]] = -1
    return clusters


def cluster_at(
    sites: NDArray, positions: NDArray, centre: NDArray, blur: float
) -> Cluster:
    """Return the cluster of each sample's dipole nearest a point."""
    members, offsets = nearest_dipoles(sites, positions, centre)
    distances = np.linalg.norm(offsets, axis=1)
    return Cluster(centre, members, offsets, within(NEAR, distances, blur))


def clusters_at(
    sites: NDArray, positions: NDArray, centres: NDArray, blur: float
) -> list[Cluster]:
    """Return a cluster for each of some points, (n, 3), with no dipole in two of them.

    In each sample, the nearest pair of a point and a dipole is matched first.
    """
    from scipy.spatial.distance import cdist

    sites = np.column_stack([sites, np.full(len(sites), -1)])  # stands for no dipole
    apart = np.vstack([cdist(positions, centres), np.full(len(centres), np.inf)])[sites]
    members, rows = np.full((len(centres), len(sites)), -1), np.arange(len(sites))
    for _ in range(min(len(centres), sites.shape[1] - 1)):
        best = apart.reshape(len(sites), -1).argmin(axis=1)
        dipoles, points = np.divmod(best, len(centres))
        is_left = np.isfinite(apart[rows, dipoles, points])
        members[points[is_left], rows[is_left]] = dipoles[is_left]
        apart[rows, dipoles], apart[rows, :, points] = np.inf, np.inf
    return [
        cluster_at(sites[rows, own, None], positions, centre, blur)._replace(
            members=own
        )
        for own, centre in zip(members, centres)
    ]


def nearest_dipoles(
    sites: NDArray, positions: NDArray, point: NDArray
) -> tuple[NDArray, NDArray]:
    """Return which dipole of each sample is nearest a point, and the way to it."""
    offsets = np.vstack([positions - point, [1.0, 0, 0]])  # the last serves site -1
    members = np.einsum("sk,sk->s", offsets, offsets)[sites].argmin(axis=1)
    return members, offsets[sites[np.arange(len(sites)), members]]


def within(radius: float | NDArray, distances: NDArray, blur: float) -> NDArray:
    """Return the probability that a point lies in a ball, after a Gaussian shift.

    ``distances`` are from the ball's centre, and ``blur`` is the shift on each axis.
    """
    d = np.maximum(distances, 1e-3 * blur) / blur
    inner, outer = radius / blur - d, radius / blur + d
    rim = (np.exp(-(inner**2) / 2) - np.exp(-(outer**2) / 2)) / (d * np.sqrt(2 * np.pi))
    return np.clip(ndtr(inner) + ndtr(outer) - 1 - rim, 0, 1)


def monte_carlo_errors(cluster: Cluster, n_chains: int) -> tuple[float, float]:
    """Return how much the samples disagree on a cluster, as standard errors.

    They are that of its probability, and that of its centre in units of 10 cm. Parts
    of a chain that is stuck agree with each other, so whole chains are compared too.
    """
    near = cluster.presence.reshape(n_chains * PARTS, -1)
    offsets = cluster.offsets.reshape(len(near), -1, 3)
    centres = (near[:, None] @ offsets)[:, 0] / (near.sum(axis=1)[:, None] + 1e-9)
    chains = near.reshape(n_chains, -1).mean(axis=1)
    variances = (
        max(near.mean(axis=1).var(ddof=1) / len(near), chains.var(ddof=1) / n_chains),
        100 * centres.var(axis=0, ddof=1).sum() / len(near),
    )
    return float(np.sqrt(variances[0])), float(np.sqrt(variances[1]))


def thinned(sites: NDArray) -> NDArray:
    """Return as many samples as a map needs."""
    return sites[:: len(sites) // _MAP_SAMPLES + 1]


def probability_map(sites: NDArray, positions: NDArray, blur: float) -> NDArray:
    """Return the probability of a generator within 10 mm of each site, (n_sites,).

    The arguments are those of :func:`find_clusters`.
    """
    from scipy.spatial import KDTree

    if not (sites >= 0).any():
        return np.zeros(len(positions))
    sites = np.tile(sites, (-(-2 * _MAP_SAMPLES // len(sites)), 1))
    owners, members = np.nonzero(sites >= 0)
    shifts = np.random.default_rng(0).standard_normal((len(owners), 3))
    pairs = KDTree(
        positions[sites[owners, members]] + blur * shifts
    ).sparse_distance_matrix(
        KDTree(positions, balanced_tree=False), _MAP_RADIUS, output_type="ndarray"
    )
    is_near = np.zeros((len(sites), len(positions)), dtype=bool)
    is_near[owners[pairs["i"]], pairs["j"]] = True
    return np.count_nonzero(is_near, axis=0) / len(sites)
