"""Stage I of CARSS: how certain it is that each source made one of the data's peaks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .blocks import largest

_WIDTH = 0.05  # the paper's b: a relative error of 22 % scores 1/e
_LEAST_DIVISOR = 0.3  # of the peak; relative errors mean nothing near a zero crossing
_WEAKEST_PEAK = 0.2  # of the highest
_MOST_PEAKS = 6
_NEAR_PEAK = 0.5  # of a source's highest possible power over the sensors
_MOST_COMPARED = 1000  # on finer grids, a sample; their neighbours are kept anyway
_PRIMARY = 6  # sources kept for each peak


class Scalp(NamedTuple):
    """What Stage 0 knows of the sensors."""

    neighbours: NDArray  # (n_channels, n_channels) bool, each sensor included
    types: list[NDArray]  # the channels of each sensor type
    colouring: NDArray  # (rank, n_channels): from whitened data back to topographies
    fields: NDArray  # (n_sources, n_orient, n_channels), referenced but not whitened
    reach: NDArray  # (n_channels, n_sources) power, as a share of the source's highest


def find_peaks(topography: NDArray, neighbours: NDArray, channels: NDArray) -> NDArray:
    """Return the ``channels`` that top their neighbours in size, highest first."""
    size = np.abs(topography)
    highest_nearby = (neighbours[channels] * size).max(axis=1)
    is_peak = (size[channels] >= highest_nearby) & (
        size[channels] > _WEAKEST_PEAK * size[channels].max()
    )
    peaks = channels[is_peak]
    return peaks[largest(size[peaks], _MOST_PEAKS)]


def similarity(patterns: NDArray, hat: NDArray, euclidean: bool) -> NDArray:
    r"""Compare patterns, (n_sources, n_hat), with the data around a peak, (n_hat,).

    The peak comes first, and each pattern is scaled to match the data there. With
    relative errors :math:`e_i`, the paper's Eq. 6 is the mean of
    :math:`\exp(-e_i^2 / b)`. Its Eq. 7 is the distance :math:`\|e\|`, which becomes
    :math:`\exp(-\|e\|^2 / nb)`. Both lie in [0, 1].
    """
    sizes, target = np.abs(patterns), np.abs(hat)
    scaled = sizes * (target[0] / np.maximum(sizes[:, :1], 1e-12 * target[0]))
    errors = ((scaled - target) / np.maximum(target, _LEAST_DIVISOR * target[0])) ** 2
    if euclidean:
        return np.exp(-np.minimum(errors.mean(axis=1) / _WIDTH, 500))
    return np.exp(-np.minimum(errors / _WIDTH, 500)).mean(axis=1)


def primary_certainty(
    scalp: Scalp, whitened: NDArray, euclidean: bool, smooth: bool
) -> NDArray:
    """Return the certainty of the best sources for each peak, and zero for the rest.

    ``whitened`` holds the topographies, (rank, n_topographies).
    """
    certainty = np.zeros(len(scalp.fields))
    blur = np.eye(len(scalp.neighbours))
    if smooth:  # the paper's Eq. 10, applied to the lead fields too
        blur = scalp.neighbours / scalp.neighbours.sum(axis=1, keepdims=True)
    for topography in whitened.T @ scalp.colouring @ blur.T:
        for channels in scalp.types:
            for peak in find_peaks(topography, scalp.neighbours, channels):
                ring = scalp.neighbours[peak]
                possible = np.flatnonzero(scalp.reach[ring].max(axis=0) >= _NEAR_PEAK)
                possible = possible[:: 1 + len(possible) // _MOST_COMPARED]
                # Three free moments would fit one ring too easily, so take two.
                hat = np.flatnonzero(scalp.neighbours[ring].any(axis=0))
                hat = np.append(peak, hat[hat != peak])
                patterns = _best_patterns(
                    scalp.fields, possible, blur[hat], topography[hat]
                )
                scores = similarity(patterns, topography[hat], euclidean)
                best = largest(scores, _PRIMARY)
                np.maximum.at(certainty, possible[best], scores[best])
    return certainty


def _best_patterns(
    fields: NDArray, sources: NDArray, blur: NDArray, hat: NDArray
) -> NDArray:
    """Return each source's pattern, (n_sources, n_hat), turned to fit the hat."""
    blocks = (fields[sources] @ blur.T.astype(np.float32)).astype(float)
    grams = blocks @ blocks.transpose(0, 2, 1)
    ridge = 1e-6 * np.trace(grams, axis1=1, axis2=2)[:, None, None] + 1e-100
    moments = np.linalg.solve(
        grams + ridge * np.eye(blocks.shape[1]), blocks @ hat[:, None]
    )
    return np.einsum("so,son->sn", moments[:, :, 0], blocks)
