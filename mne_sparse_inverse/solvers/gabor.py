"""A union of tight Gabor frames, applied by banded products."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray


class Dictionary:
    """One tight Gabor frame with a sine window, on one stretch of samples.

    It is the frame of :func:`mne.time_frequency.stft`, times ``weight``. Only
    non-negative frequencies are held; those that stand for two are scaled by
    the root of two, so that the plain Euclidean norm is preserved.
    """

    def __init__(
        self, start: int, n_times: int, wsize: int, tstep: int, weight: float
    ) -> None:
        self.samples = slice(start, start + n_times)
        self.wsize, self.tstep = wsize, tstep
        self.n_steps, self.n_freqs = -(-n_times // tstep), wsize // 2 + 1
        self.doubling = np.full(self.n_freqs, np.sqrt(2))
        self.doubling[[0, -1]] = 1
        window = np.sin(np.pi * (np.arange(wsize) + 0.5) / wsize)
        waves = np.fft.rfft(np.diag(window), axis=0) * self.doubling[:, None]
        self._waves = np.stack([waves.real, waves.imag], axis=1).reshape(-1, wsize)
        self._n_padded = (self.n_steps - 1) * tstep + wsize
        self._inside = slice((wsize - tstep) // 2, (wsize - tstep) // 2 + n_times)
        # Fewer windows cover the edges; dividing by their sum keeps the frame tight.
        starts = np.zeros(self._n_padded - wsize + 1)
        starts[::tstep] = 1
        cover = np.convolve(starts, window**2)[self._inside]
        self._levelling = weight / np.sqrt(wsize * cover)[:, None]

    def analyse(self, signals: NDArray, out: NDArray) -> None:
        """Write the coefficients of (n_times, n) into (n_steps, 2 * n_freqs, n)."""
        padded = np.zeros((self._n_padded, signals.shape[1]), signals.dtype)
        padded[self._inside] = signals[self.samples] * self._levelling
        row, column = padded.strides
        shape = (self.n_steps, self.wsize, signals.shape[1])
        frames = as_strided(padded, shape, (self.tstep * row, row, column))
        np.matmul(self._waves.astype(signals.dtype, copy=False), frames, out=out)

    def synthesise(self, coefficients: NDArray, out: NDArray) -> None:
        """Add the signals of (n_steps, 2 * n_freqs, n) to (n_times, n)."""
        frames = self._waves.T.astype(out.dtype, copy=False) @ coefficients
        n_overlaps, width = self.wsize // self.tstep, self.tstep * out.shape[1]
        frames = frames.reshape(self.n_steps, n_overlaps, width)
        padded = np.zeros((self.n_steps + n_overlaps - 1, width), out.dtype)
        for shift in range(n_overlaps):
            padded[shift : shift + self.n_steps] += frames[:, shift]
        signals = padded.reshape(self._n_padded, out.shape[1])
        out[self.samples] += signals[self._inside] * self._levelling


class GaborFrame:
    """Several dictionaries, on recordings that are joined in time.

    Time comes first here, so that a window is one contiguous block. *Signals* have
    shape (n_times, n_orient, n_sources), and *coefficients* (n_atoms,
    2 * n_orient, n_sources), with the real parts before the imaginary ones.

    Parameters
    ----------
    lengths : sequence of int
        The samples of each recording. No atom spans two recordings.
    wsizes, tsteps : sequence of int
        Each dictionary's window and step, in samples.

    Attributes
    ----------
    atom_weights : ndarray, shape (n_atoms,)
        The weights that make the l1 norm count negative frequencies too.
    """

    def __init__(
        self, lengths: Sequence[int], wsizes: Sequence[int], tsteps: Sequence[int]
    ) -> None:
        starts = np.cumsum([0, *lengths]).tolist()
        self.n_times = starts[-1]
        self.dictionaries = [
            Dictionary(start, length, wsize, tstep, len(wsizes) ** -0.5)
            for start, length in zip(starts, lengths)
            for wsize, tstep in zip(wsizes, tsteps)
        ]
        weights = [np.tile(d.doubling, d.n_steps) for d in self.dictionaries]
        self.atom_weights = np.concatenate(weights)
        self.n_atoms = len(self.atom_weights)
        ends = np.cumsum([len(part) for part in weights]).tolist()
        self.parts = [slice(start, end) for start, end in zip([0, *ends], ends)]

    def analyse(self, signals: NDArray) -> NDArray:
        """Return the coefficients of the signals; the norm stays the same."""
        _, n_orient, n_sources = signals.shape
        width = n_orient * n_sources
        out = np.empty((self.n_atoms, 2 * n_orient, n_sources), signals.dtype)
        columns = signals.reshape(self.n_times, width)
        for d, part in zip(self.dictionaries, self.parts):
            d.analyse(columns, out[part].reshape(d.n_steps, 2 * d.n_freqs, width))
        return out

    def synthesise(self, coefficients: NDArray) -> NDArray:
        """Return the signals: the adjoint, and a left inverse, of :meth:`analyse`."""
        n_orient, n_sources = coefficients.shape[1] // 2, coefficients.shape[2]
        width = n_orient * n_sources
        out = np.zeros((self.n_times, width), coefficients.dtype)
        for d, part in zip(self.dictionaries, self.parts):
            d.synthesise(
                coefficients[part].reshape(d.n_steps, 2 * d.n_freqs, width), out
            )
        return out.reshape(self.n_times, n_orient, n_sources)

    def spectrograms(self, coefficients: NDArray) -> list[NDArray]:
        """Return MNE's complex (n_sources, n_orient, n_freqs, n_steps) of each part."""
        n_orient, n_sources = coefficients.shape[1] // 2, coefficients.shape[2]
        spectrograms = []
        for d, part in zip(self.dictionaries, self.parts):
            shape = (d.n_steps, d.n_freqs, 2, n_orient, n_sources)
            real, imaginary = coefficients[part].reshape(shape).transpose(2, 4, 3, 1, 0)
            spectrograms.append((real + 1j * imaginary) / d.doubling[:, None])
        return spectrograms


def time_first(blocks: NDArray) -> NDArray:
    """Swap between (n_sources, n_orient, n) and (n, n_orient, n_sources)."""
    return np.ascontiguousarray(blocks.transpose(2, 1, 0))


def atom_sizes(coefficients: NDArray) -> NDArray:
    """Return the norm over phase and orientation, (n_atoms, n_sources)."""
    return np.sqrt(np.einsum("ajs,ajs->as", coefficients, coefficients))
