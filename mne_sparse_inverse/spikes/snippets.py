"""Snippets around marks, and the filters by which a spike stands out in them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# s from a mark to its spike's peak: of a reader's mark, and of a detector's.
NEAR, FAR = 0.06, 0.28
# s: pairs of Gaussians. Their difference is the filter that suits a spike, and the one
# that suits a blunt sharp wave.
SHARP, BLUNT = (0.012, 0.055), (0.028, 0.1)


class Snippets(NamedTuple):
    """Stretches of equal length, each with a mark or another time in its middle."""

    values: NDArray  # (n, n_channels, n_times)
    widths: NDArray  # (n,) s on each side of the middle that a span covers
    sfreq: float

    def only(self, kept: NDArray) -> "Snippets":
        """Return some of them."""
        return self._replace(values=self.values[kept], widths=self.widths[kept])

    def mapped(self, operator: NDArray) -> "Snippets":
        """Apply a spatial filter, (rank, n_channels)."""
        return self._replace(values=operator @ self.values)

    def filtered(self, widths: tuple[float, float]) -> "Snippets":
        """Apply a filter such as :data:`SHARP`."""
        return self._replace(values=filtered(self.values, self.sfreq, widths))

    def within(self, reach: float) -> NDArray:
        """Mark the samples, (n, n_times), at which the peaks may lie."""
        count = self.values.shape[2]
        apart = np.abs(np.arange(count) - count // 2) / self.sfreq
        return apart <= np.maximum(self.widths + NEAR, reach)[:, None] + 1e-9

    def best(self, scores: NDArray, reach: float) -> tuple[NDArray, NDArray]:
        """Return the largest of scores, (..., n, n_times), in reach; and its sample."""
        scores = np.where(self.within(reach), scores, -np.inf)
        return scores.max(axis=-1), scores.argmax(axis=-1)

    def loudest(self, reach: float) -> tuple[NDArray, NDArray]:
        """Return the largest energy of a map in reach, and its sample."""
        return self.best(np.einsum("sct,sct->st", self.values, self.values), reach)

    def maps(self, samples: NDArray) -> NDArray:
        """Return one sample of each, (n, n_channels)."""
        return self.values[np.arange(len(samples)), :, samples]

    def samples(self) -> NDArray:
        """Return the maps in the widest reach, (n_maps, n_channels), thinned out."""
        step = max(int(self.sfreq / 60), 1)
        return self.values.mT[:, ::step][self.within(FAR)[:, ::step]]


def filtered(values: NDArray, sfreq: float, widths: tuple[float, float]) -> NDArray:
    """Filter the last axis by the difference of two Gaussians, of so many seconds."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import fftconvolve

    half = round(3.5 * widths[1] * sfreq)
    impulse = 1.0 * (np.arange(-half, half + 1) == 0)
    smooth, slow = (gaussian_filter1d(impulse, seconds * sfreq) for seconds in widths)
    kernel = (smooth - slow).reshape((1,) * (values.ndim - 1) + (-1,))
    return fftconvolve(values, kernel.astype(values.dtype), "same", axes=-1)


def loaded_whitener(samples: NDArray, load: float) -> NDArray:
    """Whiten samples, (n, n_channels), with so much variance added to each channel."""
    powers, axes = np.linalg.eigh(samples.T @ samples / len(samples))
    return (axes / np.sqrt(powers.clip(0) + load + 1e-12 * powers[-1] + 1e-300)).T


def unit(maps: NDArray) -> NDArray:
    """Scale the last axis to a length of 1."""
    return maps / (np.linalg.norm(maps, axis=-1, keepdims=True) + 1e-300)
