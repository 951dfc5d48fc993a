"""A union of tight Gabor frames, applied by banded products."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from numpy.typing import DTypeLike, NDArray

from .blocks import chunks, flat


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
        self._bank = np.stack([waves.real, waves.imag])
        # Samples are sorted by their place within a step, and then by their step.
        waves = waves.reshape(self.n_freqs, -1, tstep).transpose(0, 2, 1)
        self._waves = np.stack([waves.real, waves.imag]).reshape(2, -1, wsize)
        self._n_padded = (self.n_steps - 1) * tstep + wsize
        self._inside = slice((wsize - tstep) // 2, (wsize - tstep) // 2 + n_times)
        # Fewer windows cover the edges; dividing by their sum keeps the frame tight.
        starts = np.zeros(self._n_padded - wsize + 1)
        starts[::tstep] = 1
        cover = np.convolve(starts, window**2)[self._inside]
        self._levelling = weight / np.sqrt(wsize * cover)
        self._room = np.empty(0, np.uint8)

    def analyse(self, signals: NDArray, out: NDArray) -> None:
        """Write the coefficients of (n, n_times) into (n, 2, n_freqs, n_steps)."""
        padded = np.zeros((len(signals), self._n_padded), signals.dtype)
        padded[:, self._inside] = signals[:, self.samples] * self._levelling
        phases = padded.reshape(len(signals), self._n_padded // self.tstep, self.tstep)
        phases = phases.transpose(0, 2, 1).copy()
        shape = (*phases.shape[:2], self.wsize // self.tstep, self.n_steps)
        windows = as_strided(phases, shape, (*phases.strides, phases.itemsize))
        frames = self._scratch(len(signals), signals.dtype)[0]
        frames.reshape(shape)[:] = windows
        np.matmul(self._waves.astype(signals.dtype), frames[:, None], out=out)

    def starts(self, atoms: NDArray) -> NDArray:
        """Return the first sample of some atoms' windows, which the edges may cut."""
        first = self.samples.start - self._inside.start
        return first + self.tstep * (atoms % self.n_steps)

    def waveforms(self, atoms: NDArray) -> NDArray:
        """Return the real and imaginary samples of some atoms, (2, n, wsize)."""
        freqs, steps = np.divmod(atoms, self.n_steps)
        levelling = np.zeros(self._n_padded)
        levelling[self._inside] = self._levelling
        samples = self.tstep * steps[:, None] + np.arange(self.wsize)
        return self._bank[:, freqs] * levelling[samples]

    def sizes_across(self, signals: NDArray, n_freqs: int) -> NDArray:
        """Return the sizes of the lowest frequencies' atoms, (n, n_freqs, n_steps).

        ``signals`` is (n_times, n_orient, n): with sources last, windows need no copy.
        """
        _, n_orient, count = signals.shape
        bank = self._stepped_bank(n_freqs, signals.dtype)
        group = len(bank) // (2 * n_freqs)
        n_groups = -(-self.n_steps // group)
        length = (n_groups - 1) * group * self.tstep + bank.shape[1]
        padded = np.zeros((length, n_orient, count), signals.dtype)
        levelling = self._levelling[:, None, None].astype(signals.dtype)
        np.multiply(signals[self.samples], levelling, out=padded[self._inside])
        row, shape = padded.strides[0], (n_groups, bank.shape[1], n_orient * count)
        windows = as_strided(
            padded, shape, (group * self.tstep * row, row, padded.itemsize)
        )
        sizes = atom_sizes((bank @ windows).reshape(-1, 2 * n_orient, count))
        return sizes.reshape(-1, n_freqs, count)[: self.n_steps].T

    def _stepped_bank(self, n_freqs: int, dtype: np.dtype) -> NDArray:
        """Return the atoms of a few steps in one matrix: flat products are slow."""
        group = max(self.wsize // (4 * self.tstep), 1)
        bank = np.zeros(
            (group, n_freqs, 2, self.wsize + (group - 1) * self.tstep), dtype
        )
        for step, own in enumerate(bank):
            start = step * self.tstep
            own[..., start : start + self.wsize] = self._bank[:, :n_freqs].swapaxes(
                0, 1
            )
        return bank.reshape(-1, bank.shape[-1])

    def synthesise(self, coefficients: NDArray, out: NDArray) -> None:
        """Add the signals of (n, 2, n_freqs, n_steps) to (n, n_times)."""
        waves = self._waves.astype(out.dtype).transpose(0, 2, 1)[:, None]
        frames, imaginary = both = self._scratch(len(out), out.dtype)
        np.matmul(waves, coefficients.transpose(1, 0, 2, 3), out=both)
        frames += imaginary
        n_overlaps = self.wsize // self.tstep
        frames = frames.reshape(len(out), self.tstep, n_overlaps, self.n_steps)
        shape = (len(out), self.tstep, self._n_padded // self.tstep)
        phases = np.zeros(shape, out.dtype)
        for shift in range(n_overlaps):
            phases[..., shift : shift + self.n_steps] += frames[:, :, shift]
        signals = phases.transpose(0, 2, 1).reshape(len(out), self._n_padded)
        out[:, self.samples] += signals[:, self._inside] * self._levelling

    def _scratch(self, n_signals: int, dtype: np.dtype) -> NDArray:
        """Return room for two sets of frames; new pages would cost as much as BLAS."""
        shape = (2, n_signals, self.wsize, self.n_steps)
        n_bytes = math.prod(shape) * dtype.itemsize
        if len(self._room) < n_bytes:
            self._room = np.empty(n_bytes, np.uint8)
        return self._room[:n_bytes].view(dtype).reshape(shape)


class GaborFrame:
    """Several dictionaries, on recordings that are joined in time.

    *Signals* have shape (n_sources, n_orient, n_times), and *coefficients*
    (n_sources, 2 * n_orient, n_atoms), with the real part of each orientation before
    its imaginary part. Atoms come last, so that rows are long for any number of
    sources.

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
        weights = [d.doubling.repeat(d.n_steps) for d in self.dictionaries]
        self.atom_weights = np.concatenate(weights)
        self.n_atoms = len(self.atom_weights)
        ends = np.cumsum([len(part) for part in weights]).tolist()
        self.parts = [slice(start, end) for start, end in zip([0, *ends], ends)]

    def analyse(self, signals: NDArray) -> NDArray:
        """Return the coefficients of the signals; the norm stays the same."""
        n_sources, n_orient, _ = signals.shape
        out = np.empty((n_sources, 2 * n_orient, self.n_atoms), signals.dtype)
        for dictionary, grid in zip(self.dictionaries, self._grids(out)):
            dictionary.analyse(flat(signals), grid)
        return out

    def synthesise(self, coefficients: NDArray) -> NDArray:
        """Return the signals: the adjoint, and a left inverse, of :meth:`analyse`."""
        shape = (len(coefficients), coefficients.shape[1] // 2, self.n_times)
        out = np.zeros(shape, coefficients.dtype)
        for dictionary, grid in zip(self.dictionaries, self._grids(coefficients)):
            dictionary.synthesise(grid, flat(out))
        return out

    def supports(self, atoms: NDArray) -> NDArray:
        """Return the first sample of some atoms, and the one after their last."""
        limits = np.empty((2, len(atoms)), np.intp)
        for dictionary, own, numbers in self._by_dictionary(atoms):
            ends = dictionary.starts(numbers) + [[0], [dictionary.wsize]]
            limits[:, own] = ends.clip(
                dictionary.samples.start, dictionary.samples.stop
            )
        return limits

    def waveforms(self, atoms: NDArray, samples: slice, dtype: DTypeLike) -> NDArray:
        """Return real and imaginary parts, (2, n, n_samples), of atoms in a span."""
        margin = max(dictionary.wsize for dictionary in self.dictionaries)
        length = samples.stop - samples.start
        padded = np.zeros((2, len(atoms), length + 2 * margin), dtype)
        for dictionary, own, numbers in self._by_dictionary(atoms):
            starts = dictionary.starts(numbers) - samples.start + margin
            windows = sliding_window_view(padded, dictionary.wsize, 2, writeable=True)
            windows[:, own, starts] = dictionary.waveforms(numbers)
        return padded[..., margin:-margin].copy()

    def _by_dictionary(
        self, atoms: NDArray
    ) -> Iterator[tuple[Dictionary, NDArray, NDArray]]:
        """Yield a dictionary, where its atoms are among some, and its own numbers."""
        for dictionary, part in zip(self.dictionaries, self.parts):
            if len(own := np.flatnonzero((part.start <= atoms) & (atoms < part.stop))):
                yield dictionary, own, atoms[own] - part.start

    def lowest(self, powers: NDArray, share: float = 1.0) -> NDArray:
        """Mark the atoms up to the frequency that holds a share of their powers."""
        is_low = np.zeros(self.n_atoms, dtype=bool)
        for dictionary, own in zip(self.dictionaries, self.parts):
            sums = powers[own].reshape(dictionary.n_freqs, -1).sum(axis=1).cumsum()
            n_freqs = np.searchsorted(sums, share * sums[-1]) + 1
            is_low[own][: n_freqs * dictionary.n_steps] = True
        return is_low

    def sizes_of_many(self, signals: NDArray, wanted: NDArray) -> NDArray:
        """Return :func:`atom_sizes` of signals, (n_times, n_orient, n_sources).

        ``wanted`` marks all atoms, or the :meth:`lowest`. Several threads may call this
        at once.
        """
        parts = (
            d.sizes_across(signals, int(wanted[own].sum()) // d.n_steps)
            for d, own in zip(self.dictionaries, self.parts)
        )
        return np.hstack([part.reshape(len(part), -1) for part in parts])

    def spectrograms(self, coefficients: NDArray) -> list[NDArray]:
        """Return MNE's complex (n_sources, n_orient, n_freqs, n_steps) of each part."""
        values = coefficients[:, ::2] + 1j * coefficients[:, 1::2]
        values /= self.atom_weights
        return [
            values[..., part].reshape(*values.shape[:2], d.n_freqs, d.n_steps)
            for d, part in zip(self.dictionaries, self.parts)
        ]

    def filtered(self, data: NDArray, gains: Callable[[NDArray], NDArray]) -> NDArray:
        """Scale the atoms of (n_channels, n_times), the same in every channel.

        ``gains`` turns the atoms' power, summed over channels, into their factors.
        Channels are transformed a few at a time, and so twice, to save memory.
        """
        parts = [data[None, rows] for rows in chunks(len(data), 2 * self.n_atoms)]
        factors = gains(np.sum([atom_sizes(self.analyse(p))[0] ** 2 for p in parts], 0))
        return np.vstack([self.synthesise(factors * self.analyse(p))[0] for p in parts])

    def _grids(self, coefficients: NDArray) -> Iterator[NDArray]:
        """Yield a view, (n_signals, 2, n_freqs, n_steps), for each dictionary."""
        pairs = coefficients.reshape(-1, 2, self.n_atoms)
        for d, part in zip(self.dictionaries, self.parts):
            yield pairs[..., part].reshape(len(pairs), 2, d.n_freqs, d.n_steps)


def atom_sizes(coefficients: NDArray) -> NDArray:
    """Return the norm over phase and orientation, (n_sources, n_atoms)."""
    return np.sqrt(np.einsum("sja,sja->sa", coefficients, coefficients))
