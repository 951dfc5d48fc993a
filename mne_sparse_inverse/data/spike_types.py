"""Aligning spikes on their peaks, and sorting them into types by their maps."""

from itertools import permutations

import numpy as np
from numpy.typing import NDArray

SHIFT = 0.06  # s: the furthest that a mark may be from its peak
_TEMPLATE = 0.04  # s on each side of a peak, by which spikes are compared
_SAME_TYPE = 0.6  # the correlation of two whitened maps, less their noise
_CONTAINED = 0.6  # of a type's map
_FEWEST = 3  # spikes of a type, unless it is the only one
_WEAKEST = 0.3  # of its type's size: a mark with less holds no such spike
_ROUNDS = 3


def sort_spikes(
    spikes: NDArray, background: NDArray, sfreq: float
) -> tuple[NDArray, NDArray]:
    """Return each spike's type, the commonest first and -1 for none, and its peak.

    Parameters
    ----------
    spikes, background : ndarray, shape (n, n_channels, n_times)
        Whitened snippets with a mark, or with nothing, in their middle.
    sfreq : float

    Returns
    -------
    types : ndarray of int, shape (n_spikes,)
    peaks : ndarray of int, shape (n_spikes,)
        Samples of the snippets. They match within a type, up to a common shift.
    """
    from numpy.lib.stride_tricks import sliding_window_view

    middle, shift, half = (
        spikes.shape[2] // 2,
        round(SHIFT * sfreq),
        max(round(_TEMPLATE * sfreq), 1),
    )
    near, every = (
        slice(middle - shift - half, middle + shift + half + 1),
        np.arange(len(spikes)),
    )
    # Windows of shape (n, n_channels, n_shifts, n_times), of what is sharp in the data.
    own, noise = (
        sliding_window_view(_sharp(each, sfreq)[..., near], 2 * half + 1, axis=2)
        for each in (spikes, background)
    )
    maps = own[..., half]
    lags = np.einsum("scl,scl->sl", maps, maps).argmax(axis=1)
    floor = np.median(np.sum(noise[..., half] ** 2, axis=1).max(axis=1))
    types = _first_types(maps[every, :, lags], floor)
    for _ in range(_ROUNDS):
        aligned = own[every, :, lags]
        templates = np.array(
            [aligned[types == t].mean(axis=0) for t in np.unique(types[types >= 0])]
        )
        sizes = np.linalg.norm(templates, axis=(1, 2)) + 1e-300
        matches = np.einsum("sclt,kct->skl", own, templates / sizes[:, None, None])
        types, lags = np.divmod(
            matches.reshape(len(own), -1).argmax(axis=1), own.shape[2]
        )
        best = matches[every, types, lags]
        types[best < np.minimum(_WEAKEST * sizes[types], best.max())] = -1
        types = _ranked(_merged(types, own[every, :, lags, half], floor))
    return types, middle - shift + lags


def _sharp(snippets: NDArray, sfreq: float) -> NDArray:
    """Take out the slow background, which a spike's peak stands above."""
    from scipy.ndimage import gaussian_filter1d

    smooth, slow = (
        gaussian_filter1d(snippets, seconds * sfreq) for seconds in (0.005, 0.04)
    )
    return smooth - slow


def _likeness(maps: NDArray, noises: NDArray | float) -> NDArray:
    """Return the correlations that maps, (n, n_channels), would have without noise."""
    energies = np.vecdot(maps, maps) + 1e-300
    sizes = np.sqrt(np.maximum(energies - noises, energies / 4))
    return (maps @ maps.T / np.outer(sizes, sizes)).clip(-1, 1)


def _linked(likeness: NDArray) -> NDArray:
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(likeness) < 2:
        return np.zeros(len(likeness), dtype=int)
    tree = linkage(1 - likeness[np.triu_indices(len(likeness), 1)], "average")
    return fcluster(tree, 1 - _SAME_TYPE, "distance") - 1


def _first_types(maps: NDArray, floor: float) -> NDArray:
    """Cluster the maps that stand out from the noise; the others get -1."""
    energies, types = np.vecdot(maps, maps), np.full(len(maps), -1)
    is_clear = energies >= min(1.5 * floor, np.median(energies))
    types[is_clear] = _linked(_likeness(maps[is_clear], floor))
    return _ranked(types)


def _merged(types: NDArray, maps: NDArray, floor: float) -> NDArray:
    """Join the types whose mean maps differ by little more than their noise."""
    labels, counts = np.unique(types[types >= 0], return_counts=True)
    means = np.array([maps[types == label].mean(axis=0) for label in labels])
    joined = _linked(_likeness(means, floor / counts))
    # Marks that hold all of a commoner spike differ from it by a blink, or by noise.
    for rare, common in permutations(range(len(labels)), 2):
        shared = means[rare] @ means[common] / (means[common] @ means[common] + 1e-300)
        if counts[rare] <= counts[common] and _CONTAINED < shared < 2 - _CONTAINED:
            joined[joined == joined[rare]] = joined[common]
    return np.where(types < 0, -1, joined[np.searchsorted(labels, types)])


def _ranked(types: NDArray) -> NDArray:
    """Sort the types by their size, and dissolve those that are too rare."""
    counts = np.bincount(types[types >= 0])
    order = np.argsort(-counts, kind="stable")
    fewest = min(max(_FEWEST, 0.02 * len(types)), counts.max())
    numbers = np.where(counts >= fewest, np.argsort(order), -1)
    return np.where(types < 0, -1, numbers[types])
