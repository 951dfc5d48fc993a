"""Aligning spikes on their peaks, sorting them into types, and testing the types.

A unit is a mark. Chance could have put it anywhere else in the recording.
"""

import numpy as np
from numpy.typing import NDArray

from ..noise.chance import Verdict, against_chance, label_exchanges
from ..solvers.core.blocks import flat

SHIFT = 0.06  # s: the furthest that a mark may be from its peak
_TEMPLATE = 0.04  # s on each side of a peak, by which spikes are compared
_SAME_TYPE = 0.6  # the correlation of two whitened maps, less their noise
_CONTAINED = 0.4  # of a type's spike: marks that hold so much of it are of that type
_FEWEST = 3  # spikes of a type, unless it is the only one
_WEAKEST = 0.4  # of its type's median match: a mark with less holds no such spike
_ROUNDS = 4
# s: Gaussians whose difference filters the data. Sorting needs the sharp peak, while
# the test gains from the whole spike.
_SORTED, _TESTED = (0.005, 0.04), (0.01, 0.06)
_ELSEWHERE = (-0.16, 0.0, 0.16)  # s: where a mark could lie in a snippet of background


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
    own, noise = (
        _windows(_sharp(each, sfreq, _SORTED), sfreq) for each in (spikes, background)
    )
    every, shift, half = np.arange(len(own)), own.shape[2] // 2, own.shape[3] // 2
    maps = own[..., half]
    peaks = np.einsum("scl,scl->sl", maps, maps).argmax(axis=1)
    floor = np.median(np.sum(noise[..., half] ** 2, axis=1).max(axis=1))
    types = _first_types(maps[every, :, peaks], floor)
    # The marks start as they were given, since a weak spike's own peak is noise.
    lags = np.full(len(own), shift)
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
    return types, spikes.shape[2] // 2 - shift + lags


def judge_types(
    spikes: NDArray, background: NDArray, types: NDArray, sfreq: float
) -> list[Verdict]:
    """Test whether marks are more alike, or sharper, than as many other times are.

    Marks that were sorted into a type are alike by construction. So the clearest type
    is tested with all marks, and each further one with all that the clearer ones leave.
    The arguments are those of :func:`sort_spikes`, and the types that it returned.
    """
    marked, quiet = (_sharp(each, sfreq, _TESTED) for each in (spikes, background))
    # Times within one snippet are alike. Only a lone mark needs them all, to have
    # enough other places.
    shifts = _ELSEWHERE if len(spikes) == 1 else (0.0,)
    moved = [np.roll(quiet, round(seconds * sfreq), axis=2) for seconds in shifts]
    windows = _windows(np.concatenate([marked, *moved]), sfreq)
    # The background alone has made the whitener, and so looks quieter than other data.
    maps = windows[..., windows.shape[3] // 2].mT
    powers, axes = np.linalg.eigh(flat(maps).T @ flat(maps))
    whitener = axes / np.sqrt(powers.clip(0) + 0.01 * powers.mean() + 1e-300)
    energies = np.sum((maps @ whitener) ** 2, axis=2)
    every, shapes = np.arange(len(windows)), []
    for lags in (energies.argmax(axis=1), windows.shape[2] // 2):  # aligned, and not
        rows = (whitener.T @ windows[every, :, lags]).reshape(len(windows), -1)
        shapes.append(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300))
    sharpness = np.log(energies.max(axis=1) + 1e-300)

    members = types == np.arange(types.max() + 1)[:, None]
    clearness = np.sum((members @ shapes[0][: len(types)]) ** 2, axis=1) / members.sum(
        1
    )
    is_left, verdicts = np.ones(len(windows), dtype=bool), {}
    verdict, n_elsewhere = Verdict(0.0), len(windows) - len(types)

    def statistics(arrangements: NDArray) -> NDArray:
        chosen = np.zeros((len(arrangements), len(windows)))
        chosen[:, is_left] = arrangements
        likeness = [np.linalg.norm(chosen @ each, axis=1) for each in shapes]
        return np.column_stack([chosen @ sharpness, *likeness * (n_marks > 1)])

    for number in np.argsort(-clearness, kind="stable"):
        n_marks = int(is_left.sum()) - n_elsewhere
        arrangements = label_exchanges(n_marks, n_elsewhere, two_sided=False)
        verdicts[number] = verdict = max(
            against_chance(statistics, arrangements)[0], verdict
        )
        is_left[: len(types)] &= ~members[number]
    return [verdicts[number] for number in range(len(members))]


def _windows(snippets: NDArray, sfreq: float) -> NDArray:
    """Return the data at each shift of a mark, (n, n_channels, n_shifts, n_times)."""
    from numpy.lib.stride_tricks import sliding_window_view

    centre = snippets.shape[2] // 2
    half = max(round(_TEMPLATE * sfreq), 1)
    reach = round(SHIFT * sfreq) + half
    near = snippets[..., centre - reach : centre + reach + 1]
    return sliding_window_view(near, 2 * half + 1, axis=2)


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


def _sharp(snippets: NDArray, sfreq: float, widths: tuple[float, float]) -> NDArray:
    """Take out the slow background, which a spike's peak stands above."""
    from scipy.ndimage import gaussian_filter1d

    smooth, slow = (gaussian_filter1d(snippets, seconds * sfreq) for seconds in widths)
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
