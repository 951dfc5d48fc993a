"""Aligning spikes on their peaks, and sorting them into types by their maps."""

import numpy as np
from numpy.typing import NDArray

SHIFT = 0.06  # s: the furthest that a mark may be from its peak
_TEMPLATE = 0.04  # s on each side of a peak, by which spikes are compared
_SAME_TYPE = 0.6  # the correlation of two whitened maps, less their noise
_CONTAINED = 0.4  # of a type's spike: marks that hold so much of it are of that type
_FEWEST = 3  # spikes of a type, unless it is the only one
_WEAKEST = 0.3  # of its type's size: a mark with less holds no such spike
_ROUNDS = 4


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

    middle = spikes.shape[2] // 2
    shift = round(SHIFT * sfreq)
    half = max(round(_TEMPLATE * sfreq), 1)
    near = slice(middle - shift - half, middle + shift + half + 1)
    every = np.arange(len(spikes))
    # Windows of shape (n, n_channels, n_shifts, n_times), of what is sharp in the data.
    own, noise = (
        sliding_window_view(_sharp(each, sfreq)[..., near], 2 * half + 1, axis=2)
        for each in (spikes, background)
    )
    maps = own[..., half]
    lags = np.einsum("scl,scl->sl", maps, maps).argmax(axis=1)
    floor = np.median(np.sum(noise[..., half] ** 2, axis=1).max(axis=1))
    types = _first_types(maps[every, :, lags], floor)
    for number in range(_ROUNDS):
        # The first templates are the marks as given: a weak spike's own peak is noise.
        lags = lags if number else np.full(len(own), shift)
        if number == 1 and np.sum(types < 0) >= _FEWEST:  # they may be a weaker type
            lags[types < 0], types[types < 0] = shift, types.max() + 1
        aligned = own[every, :, lags]
        matches, null, sizes = _matches(own, noise, aligned, types)
        types = _assigned(matches.max(axis=2), null)
        lags = matches[every, types].argmax(axis=1)
        best = matches[every, types, lags]
        types[best < np.minimum(_WEAKEST * sizes[types], best.max())] = -1
        types = _ranked(_merged(types, own[every, :, lags, half], floor))
    return types, middle - shift + lags


def _matches(
    windows: NDArray, noise: NDArray, aligned: NDArray, types: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Return matches, (n_spikes, n_types, n_shifts); noise's best; the types' sizes.

    A spike is left out of its own type's template, or its noise would match itself.
    """
    members = types == np.unique(types[types >= 0])[:, None]
    sums, counts = np.tensordot(members, aligned, 1), members.sum(axis=1)
    norms = np.linalg.norm(sums, axis=(1, 2)) + 1e-300
    units = sums / norms[:, None, None]
    matches, null = (np.einsum("sclt,kct->skl", x, units) for x in (windows, noise))
    for kind, spike in np.argwhere(members & (counts > 1)[:, None]):
        others = sums[kind] - aligned[spike]
        others /= np.linalg.norm(others) + 1e-300
        matches[spike, kind] = np.einsum("clt,ct->l", windows[spike], others)
    return matches, null.max(axis=2).mean(axis=0), norms / counts


def _assigned(matches: NDArray, null: NDArray) -> NDArray:
    """Give each mark its best type, from (n_spikes, n_types) matches and noise's.

    A rarer type whose marks also hold a commoner spike differs from it by a blink or a
    rhythm, and is not kept. Nor is one that matches less than twice as well as noise.
    """
    types, excess = matches.argmax(axis=1), matches - null
    kept: list[int] = []
    for label in np.unique(types):
        own = excess[types == label].mean(axis=0)
        is_new = all(own[k] < _CONTAINED * excess[types == k, k].mean() for k in kept)
        if not kept or (is_new and own[label] > null[label]):
            kept.append(label)
    return np.array(kept)[matches[:, kept].argmax(axis=1)]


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
    return np.where(types < 0, -1, joined[np.searchsorted(labels, types)])


def _ranked(types: NDArray) -> NDArray:
    """Sort the types by their size, and dissolve those that are too rare."""
    counts = np.bincount(types[types >= 0])
    order = np.argsort(-counts, kind="stable")
    fewest = min(max(_FEWEST, 0.02 * len(types)), counts.max())
    numbers = np.where(counts >= fewest, np.argsort(order), -1)
    return np.where(types < 0, -1, numbers[types])
