"""Stage I of CARSS: how certain it is that each source made one of the data's peaks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import largest
from ..core.small_cholesky import half_solve

_WIDTH = 0.05  # the paper's b: a relative error of 22 % scores 1/e
_LEAST_DIVISOR = 0.3  # of the peak; relative errors mean nothing near a zero crossing
_WEAKEST_PEAK = 0.2  # of the highest
_MOST_PEAKS = 6
_NEAR_PEAK = 0.5  # of a source's highest possible power over the sensors
_PRIMARY = 6  # sources kept for each peak


class Scalp(NamedTuple):
    """What Stage 0 knows of the sensors."""

    neighbours: NDArray  # (n_channels, n_channels) bool, each sensor included
    types: list[NDArray]  # the channels of each sensor type
    colouring: NDArray  # (rank, n_channels): from whitened data back to topographies
    n_sources: int
    compared: NDArray  # (n_compared,) the sources; on a fine grid, a sample of them
    fields: NDArray  # (n_channels, n_orient, n_compared), referenced but not whitened
    reach: NDArray  # (n_channels, n_compared) power, as a share of the source's highest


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
    certainty = np.zeros(scalp.n_sources)
    blur = np.eye(len(scalp.neighbours))
    if smooth:  # the paper's Eq. 10, applied to the lead fields too
        blur = scalp.neighbours / scalp.neighbours.sum(axis=1, keepdims=True)
    for topography in whitened.T @ scalp.colouring @ blur.T:
        for channels in scalp.types:
            for peak in find_peaks(topography, scalp.neighbours, channels):
                ring = scalp.neighbours[peak]
                possible = np.flatnonzero(scalp.reach[ring].max(axis=0) >= _NEAR_PEAK)
                # Three free moments would fit one ring too easily, so take two.
                hat = np.flatnonzero(scalp.neighbours[ring].any(axis=0))
                hat = np.append(peak, hat[hat != peak])
                patterns = _best_patterns(
                    scalp.fields, possible, blur[hat], topography[hat]
                )
                scores = similarity(patterns, topography[hat], euclidean)
                best = largest(scores, _PRIMARY)
                np.maximum.at(certainty, scalp.compared[possible[best]], scores[best])
    return certainty


def _best_patterns(
    fields: NDArray, sources: NDArray, blur: NDArray, hat: NDArray
) -> NDArray:
    """Return each source's pattern, (n_sources, n_hat), turned to fit the hat."""
    channels = np.flatnonzero(blur.any(axis=0))
    nearby = fields[channels].take(sources, axis=2).reshape(len(channels), -1)
    blocks = (blur[:, channels] @ nearby).reshape(len(hat), fields.shape[1], -1)
    grams = np.einsum("hos,hps->ops", blocks, blocks)
    grams += np.eye(len(grams))[:, :, None] * (1e-6 * grams.trace() + 1e-100)
    bases = half_solve(grams, blocks.transpose(1, 0, 2))[0]
    return np.einsum("os,ohs->sh", hat @ bases, bases)
