"""The maps along which two sets of covariances differ by more than their parts do."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import correlate, energy, without
from .noise import FALSE_ALARM
from .prior import MAX_COURSES
from .scan import Scan

_DRAWS = 199
_BURST = 2.0  # times the usual part's strongest variance
_LEAST_PEAK = 0.2  # log ratio: over its neighbours, less is the spectrum's own curve


class Changes(NamedTuple):
    """Maps whose power differs, in the space that is white for both sets together."""

    maps: NDArray  # (n_channels, n) with noise of unit variance
    axes: NDArray  # (n_channels, n) orthonormal
    changes: NDArray  # (n,) the first set's variance along each, less the second's


def without_bursts(parts: NDArray) -> NDArray:
    """Take out of each covariance, (n_parts, n, n), the patterns that only it has."""
    clean = parts
    for _ in range(3):
        mean = clean.mean(axis=0)
        root = np.linalg.cholesky(
            mean + 1e-3 * mean.diagonal().mean() * np.eye(len(mean))
        )
        whitener = np.linalg.inv(root)
        values, vectors = np.linalg.eigh(whitener @ parts @ whitener.T)
        is_burst = values > _BURST * np.median(values[:, -1])
        if not is_burst.any():
            break
        patterns = root @ vectors
        clean = (
            parts
            - (patterns * np.where(is_burst, values - 1, 0)[:, None]) @ patterns.mT
        )
    return clean


def find_changes(
    first: NDArray, second: NDArray, probes: NDArray, is_paired: bool, only_peaks: bool
) -> Changes:
    """Find the dipole whose power differs most, take out its map, and repeat.

    Each is tested by exchanging parts between the sets, which ends the search.

    Parameters
    ----------
    first, second : ndarray, shape (n_parts, n_channels, n_channels)
        Covariances, in a space in which the mean of both sets is about white.
    probes : ndarray, shape (n, 3, n_channels)
    is_paired : bool
        Whether each part of the one belongs with that of the other.
    only_peaks : bool
        Whether only rises count, and only beyond what the whole brain shows.
    """
    parts, n = np.concatenate([first, second]), first.shape[1]
    means = first.mean(axis=0), second.mean(axis=0)
    difference, axes, maps = means[0] - means[1], np.zeros((n, 0)), list[NDArray]()
    while len(maps) < min(MAX_COURSES, n // 3):
        outside = without(axes, np.eye(n))
        scan = Scan(correlate(probes, outside))
        logs = np.log(scan.variances(parts).clip(1e-12))
        index, sign, p_value = _largest_change(logs, len(first), is_paired, only_peaks)
        if p_value > FALSE_ALARM:
            break
        axis, rest = scan.field(index), outside @ difference @ outside
        # A strong change shows its own axis, which no error of the head bends.
        values, vectors = np.linalg.eigh(sign * rest)
        edge = 2 * np.sqrt(n * _noise(first, second, axis, is_paired))
        is_clear = values > 1.1 * edge
        if energy(axis @ vectors[:, is_clear]) > 0.15:
            axis = vectors[:, is_clear][:, np.abs(axis @ vectors[:, is_clear]).argmax()]
            axis = axis * np.sign(axis[np.abs(axis).argmax()])
        pattern = difference @ axis / np.sqrt(_noise(first, second, axis, is_paired))
        maps.append(pattern / np.sqrt(1 + min(n / max(energy(pattern) - n, 1), 1)))
        axes = np.column_stack([axes, axis])
    changes = np.vecdot(axes.T @ difference, axes.T)
    return Changes(np.reshape(maps, (-1, n)).T, axes, changes)


def _largest_change(
    logs: NDArray, n_first: int, is_paired: bool, only_peaks: bool
) -> tuple[int, float, float]:
    """Return the field whose log variance differs most, the sign and the p-value."""
    rng = np.random.default_rng(0)
    if is_paired:
        values = logs[:n_first] - logs[n_first:]
        weights = rng.choice([-1.0, 1.0], (_DRAWS + 1, n_first)) / n_first
        weights[0] = 1 / n_first
    else:
        values = logs - logs.mean(axis=0)
        own = np.where(
            np.arange(len(logs)) < n_first, 1 / n_first, 1 / (n_first - len(logs))
        )
        weights = np.vstack([own, rng.permuted(np.tile(own, (_DRAWS, 1)), axis=1)])
    if only_peaks:
        values = values - max(np.quantile(values.mean(axis=0), 0.1), 0) - _LEAST_PEAK
    # Few parts measure a variance poorly, so it is mixed with the usual one.
    squares = np.einsum("pf,pf->f", values, values)
    scores = weights.astype(np.float32) @ (
        values / np.sqrt(squares + np.median(squares) + 1e-12)
    )
    sizes = scores if only_peaks else np.abs(scores)
    largest = sizes.max(axis=1)
    # Steady changes all score alike, so the largest of the significant ones is taken.
    is_clear = sizes[0] >= min(np.quantile(largest[1:], 1 - FALSE_ALARM), largest[0])
    index = int(np.where(is_clear, np.abs(weights[0] @ values), -1).argmax())
    return (
        index,
        float(np.sign(scores[0, index])),
        float(np.mean(largest >= largest[0] - 1e-6)),
    )


def _noise(first: NDArray, second: NDArray, axis: NDArray, is_paired: bool) -> float:
    """Return the variance of each entry of the sets' difference times an axis."""
    sets = (
        [first @ axis - second @ axis] if is_paired else [first @ axis, second @ axis]
    )
    spreads = (
        without(axis[:, None], each.T).var(axis=1, ddof=1).mean() / len(each)
        for each in sets
    )
    return float(sum(spreads)) + 1e-12
