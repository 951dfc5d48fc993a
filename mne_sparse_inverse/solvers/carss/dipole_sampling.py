"""Where a few dipoles probably are, given noisy topographies."""

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import block_norms, energy, flat
from ..core.small_cholesky import half_solve

_MOST_DIPOLES = 10
_SWEEPS = 120
_WARM_UP = 0.2  # share of the sweeps that is discarded
_FAR = 0.06  # m: a sample further than this from every dipole pulls at none
_BIRTH_ODDS = 4.0  # prior odds of one more dipole, wherever it may be
_COVERED = 0.012  # m: the mean distance from a sample to a dipole that is good enough


def likely_dipoles(
    gain: NDArray,
    positions: NDArray,
    data: NDArray,
    start: NDArray,
    noise: float,
    max_iter: int,
) -> tuple[NDArray, NDArray]:
    """Sample the number and sites of dipoles, and sum the samples up.

    Moments are Gaussian with one unknown variance, and are integrated out. Gibbs
    sampling with a fixed seed redraws one dipole at a time, anywhere or nowhere.

    Parameters
    ----------
    gain : ndarray, shape (n_sources, n_orient, n_channels)
        The gain of unknowns that have the same prior variance.
    positions : ndarray, shape (n_sources, 3)
    data : ndarray, shape (n_channels, n_topographies)
    start : ndarray, shape (n_start,)
        The first sites, strongest first.
    noise : float
        A first estimate of the noise energy per channel.
    max_iter : int
        The most sweeps.

    Returns
    -------
    sites : ndarray, shape (n_dipoles,)
        Sites as close to the samples as can be: as many as a sample has, or up to
        twice that where the positions are uncertain.
    operator : ndarray, shape (n_dipoles, n_orient, n_channels)
        The linear inverse that gives the mean of their amplitudes.
    """
    rng = np.random.default_rng(0)
    n_channels, n_columns = data.shape
    most = int(np.clip(n_channels // (4 * gain.shape[1]), 1, _MOST_DIPOLES))
    sites: list[int] = start[:most].tolist()
    evidence = _Evidence(gain, data)
    variance = noise / n_columns
    ridge = variance * n_columns * np.median(block_norms(gain) ** 2) * 4 / energy(data)
    least_ridge = 1e-10 * evidence.grams.max()
    ridge = max(ridge, least_ridge)
    n_sweeps, draws = min(_SWEEPS, max_iter), []
    for _ in range(n_sweeps):
        waiting, sites = [*sites, -1][:most], []
        while waiting:
            waiting.pop()
            others = [site for site in waiting + sites if site >= 0]
            odds = evidence.log_odds(others, ridge, variance)
            odds += np.log(_BIRTH_ODDS / len(gain))
            odds[others] = -np.inf
            choice = int((np.append(odds, 0) + rng.gumbel(size=len(gain) + 1)).argmax())
            sites += [choice] * (choice < len(gain))
        if sites:  # one step of expectation-maximisation for both variances
            columns = flat(gain[sites])
            spread = np.linalg.inv(columns @ columns.T + ridge * np.eye(len(columns)))
            fitted = spread @ (columns @ data)
            n_fitted = len(columns) - ridge * spread.trace()
            moment = (energy(fitted) / n_columns + variance * spread.trace()) / len(
                columns
            )
            variance = (
                energy(data - columns.T @ fitted) / n_columns / (n_channels - n_fitted)
            )
            ridge = max(variance / moment, least_ridge)
        draws.append(sites)
    draws = draws[int(_WARM_UP * n_sweeps) :]
    count = round(float(np.mean([len(draw) for draw in draws])))
    samples = np.concatenate(draws).astype(np.intp)
    chosen = samples[:0]
    for n_dipoles in range(count, 2 * count + 1) if count else ():
        chosen, distance = _medoids(positions, samples, n_dipoles)
        if distance < _COVERED:
            break
    columns = flat(gain[chosen])
    operator = np.linalg.solve(
        columns @ columns.T + ridge * np.eye(len(columns)), columns
    )
    return chosen, operator.reshape(len(chosen), *gain.shape[1:])


class _Evidence:
    """Scores one more dipole at every site. In its arrays, sites come last."""

    def __init__(self, gain: NDArray, data: NDArray) -> None:
        self.gain, self.data = gain, data
        self.fields = np.ascontiguousarray(gain.T).reshape(len(data), -1)
        self.grams = np.ascontiguousarray((gain @ gain.transpose(0, 2, 1)).T)
        self.correlations = data.T @ self.fields
        self.overlaps: dict[int, NDArray] = {}  # of the present dipoles with all sites

    def log_odds(self, others: list[int], ridge: float, variance: float) -> NDArray:
        """Return the log evidence for one more dipole at each site, over none."""
        n_sites, n_orient = self.gain.shape[:2]
        known = self.overlaps
        self.overlaps = {
            site: known[site] if site in known else self.gain[site] @ self.fields
            for site in others
        }
        columns = flat(self.gain[others])
        root = np.linalg.inv(
            np.linalg.cholesky(columns @ columns.T + ridge * np.eye(len(columns)))
        )
        shared = root @ np.vstack([self.fields[:0], *self.overlaps.values()])
        left = self.correlations - (root @ columns @ self.data).T @ shared
        shared = shared.reshape(-1, n_orient, n_sites)
        own = self.grams - np.einsum("kos,kps->ops", shared, shared)
        own += ridge * np.eye(n_orient)[:, :, None]
        left = left.reshape(-1, n_orient, n_sites).transpose(1, 0, 2)
        coordinates, volume = half_solve(own / ridge, left)
        explained = np.einsum("ots,ots->s", coordinates, coordinates) / ridge
        return 0.5 * (explained / variance - self.data.shape[1] * np.log(volume))


def _medoids(positions: NDArray, samples: NDArray, count: int) -> tuple[NDArray, float]:
    """Return the sorted ``count`` sites nearest the samples, and the mean distance."""
    sites, weights = np.unique(samples, return_counts=True)
    distances = np.linalg.norm(positions[sites, None] - positions[sites], axis=2)
    chosen: list[int] = []
    for turn in range(4 * min(count, len(sites))):  # place each, then revisit all
        if turn >= min(count, len(sites)):
            chosen.pop(0)
        nearest = distances[chosen].min(axis=0, initial=_FAR)
        chosen.append(int((np.minimum(distances, nearest) @ weights).argmin()))
    nearest = distances[chosen].min(axis=0, initial=_FAR)
    return np.unique(sites[chosen]), float(np.average(nearest, weights=weights))
