"""Snippets around marks, and the filters by which a spike stands out in them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Reach(NamedTuple):
    """Where a mark's spike may peak."""

    seconds: float  # from a point. A span reaches as far beyond its ends as NEAR does.
    at_onset: bool = False  # of a span, whose duration then means nothing


# Of a reader's mark, of a detector's, and of a mark with a program's default duration.
NEAR, FAR, ONSET = Reach(0.06), Reach(0.28), Reach(0.06, at_onset=True)
_SPAN = 0.125  # s on each side of its middle, from which a mark is a span
# s: pairs of Gaussians. Their difference is the filter that suits a spike, and the one
# that suits a blunt sharp wave.
SHARP, BLUNT = (0.012, 0.055), (0.028, 0.1)


class Snippets(NamedTuple):
    """Stretches of equal length, each with a mark or another time in its middle."""

    values: NDArray  # (n, n_channels, n_times)
    times: NDArray  # (n,) of their middles in the recording, in s
    widths: NDArray  # (n,) s on each side of the middle that a span covers
    sfreq: float

    def only(self, kept: NDArray) -> "Snippets":
        """Return some of them."""
        return Snippets(
            self.values[kept], self.times[kept], self.widths[kept], self.sfreq
        )

    def mapped(self, operator: NDArray) -> "Snippets":
        """Apply a spatial filter, (rank, n_channels)."""
        return self._replace(values=operator @ self.values)

    def filtered(self, widths: tuple[float, float]) -> "Snippets":
        """Apply a filter such as :data:`SHARP`."""
        return self._replace(values=filtered(self.values, self.sfreq, widths))

    def within(self, reach: Reach) -> NDArray:
        """Mark the samples, (n, n_times), at which the peaks may lie."""
        count = self.values.shape[2]
        times, widths = (
            (np.arange(count) - count // 2) / self.sfreq,
            self.widths[:, None],
        )
        if reach.at_onset:
            return np.abs(times + widths) <= reach.seconds + 1e-9
        return np.abs(times) <= np.maximum(widths + NEAR.seconds, reach.seconds) + 1e-9

    def other_reach(self) -> Reach:
        """Return the reach that is tried beside :data:`NEAR`."""
        return ONSET if np.median(self.widths) > _SPAN else FAR

    def best(self, scores: NDArray, reach: Reach) -> tuple[NDArray, NDArray]:
        """Return the largest of scores, (..., n, n_times), in reach; and its sample."""
        scores = np.where(self.within(reach), scores, -np.inf)
        return scores.max(axis=-1), scores.argmax(axis=-1)

    def loudest(self, reach: Reach) -> tuple[NDArray, NDArray]:
        """Return the largest energy of a map in reach, and its sample."""
        return self.best(np.einsum("sct,sct->st", self.values, self.values), reach)

    def maps(self, samples: NDArray) -> NDArray:
        """Return one sample of each, (n, n_channels)."""
        return self.values[np.arange(len(samples)), :, samples]

    def samples(self) -> NDArray:
        """Return maps in the widest reach, (n_maps, n_channels), thinned out.

        Where snippets overlap, a time counts once. Whitening would otherwise make the
        other places, which are dense in a short recording, quieter than the marks.
        """
        count, step = self.values.shape[2], max(int(self.sfreq / 60), 1)
        rows, columns = np.nonzero(self.within(FAR))
        numbers = np.round(self.times[rows] * self.sfreq) + columns - count // 2
        first = np.unique(numbers, return_index=True)[1][::step]
        return self.values[rows[first], :, columns[first]]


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
