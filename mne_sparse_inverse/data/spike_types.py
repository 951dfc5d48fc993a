"""Aligning spikes on their peaks, and sorting them into types by their maps."""

import numpy as np
from numpy.typing import NDArray

SHIFT = 0.06  # s: the furthest that a mark may be from its peak
_TEMPLATE = 0.04  # s on each side of a peak, by which spikes are compared
_SAME_TYPE = 0.6  # the correlation of two whitened maps, less their noise
_CONTAINED = 0.4  # of a type's spike: marks that hold so much of it are of that type
_FEWEST = 3  # spikes of a type, unless it is the only one
_WEAKEST = 0.4  # of its type's median match: a mark with less holds no such spike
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
    peaks = np.einsum("scl,scl->sl", maps, maps).argmax(axis=1)
    floor = np.median(np.sum(noise[..., half] ** 2, axis=1).max(axis=1))
    types = _first_types(maps[every, :, peaks], floor)
    lags = np.full(
        len(own), shift
    )  # the marks as given: a weak spike's own peak is noise
    for _ in range(_ROUNDS):
        if np.sum(types < 0) >= _FEWEST:  # they may be a weaker type
            lags[types < 0], types[types < 0] = shift, types.max() + 1
        aligned = own[every, :, lags]
        matches, null = _matches(own, noise, aligned, types)
        types = _assigned(matches.max(axis=2), null)
        lags = matches[every, types].argmax(axis=1)
        best = matches[every, types, lags]
        for label in np.unique(types):
            usual = np.median(best[types == label])
            types[(types == label) & (best < min(_WEAKEST * usual, usual))] = -1
        types = _ranked(types)
    return types, middle - shift + lags


def _matches(
    windows: NDArray, noise: NDArray, aligned: NDArray, types: NDArray
) -> tuple[NDArray, NDArray]:
    """Return matches, (n_spikes, n_types, n_shifts), and noise's best with each type.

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
    return matches, null.max(axis=2).mean(axis=0)


def _assigned(matches: NDArray, null: NDArray) -> NDArray:
    """Give each mark its best type, from (n_spikes, n_types) matches and noise's.

    A lesser type whose marks also hold a clearer spike differs from it only in size, or
    by a blink or a rhythm, and is not kept. Nor is one that matches less than twice as
    well as noise.
    """
    types, excess = matches.argmax(axis=1), matches - null
    kept: list[int] = []
    evidence = np.bincount(types, excess[np.arange(len(types)), types])
    for label in sorted(set(types), key=lambda label: -evidence[label]):
        own = excess[types == label].mean(axis=0)
        sizes = [min(excess[types == k, k].mean(), own[label]) for k in kept]
        is_new = all(own[kept] < _CONTAINED * np.array(sizes))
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


def _first_types(maps: NDArray, floor: float) -> NDArray:
    """Cluster the maps that stand out from the noise's energy; the others get -1."""
    from scipy.cluster.hierarchy import fcluster, linkage

    energies, types = np.vecdot(maps, maps) + 1e-300, np.full(len(maps), -1)
    is_clear = energies >= min(1.5 * floor, np.median(energies))
    types[is_clear] = 0
    if is_clear.sum() > 1:  # by the correlations that the maps would have without noise
        units = (maps.T / np.sqrt(np.maximum(energies - floor, energies / 4))).T[
            is_clear
        ]
        unlike = 1 - (units @ units.T).clip(-1, 1)[np.triu_indices(len(units), 1)]
        tree = linkage(unlike, "average")
        types[is_clear] = fcluster(tree, 1 - _SAME_TYPE, "distance") - 1
    return _ranked(types)


def _ranked(types: NDArray) -> NDArray:
    """Sort the types by their size, and dissolve those that are too rare."""
    counts = np.bincount(types[types >= 0])
    order = np.argsort(-counts, kind="stable")
    fewest = min(max(_FEWEST, 0.02 * len(types)), counts.max())
    numbers = np.where(counts >= fewest, np.argsort(order), -1)
    return np.where(types < 0, -1, numbers[types])
