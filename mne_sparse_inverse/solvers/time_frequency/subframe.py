"""The few atoms of a frame that a sparse solution uses."""

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..core.blocks import flat
from ..core.gabor import GaborFrame

# Costs are in products of one sample of one signal with one atom.
_READING = 30  # signals whose products cost as much as reading the atoms' matrix
_BANDED = 2.5  # how much more the frame's own products cost
_OVERHEAD = 2e6  # and their many small steps
_MOST_NUMBERS = 1e6  # atoms times samples


class Subframe:
    """Transforms with some atoms alone: by their matrix, if that is quicker.

    Parameters
    ----------
    frame : GaborFrame
    wanted : ndarray of bool, shape (n_atoms,)
    n_signals : int
        How many signals a transform will have.
    dtype : dtype
        Their precision.

    Attributes
    ----------
    atoms : ndarray of int
        The atoms in use: the wanted ones, or all if those are most or none.
    """

    def __init__(
        self, frame: GaborFrame, wanted: NDArray, n_signals: int, dtype: DTypeLike
    ) -> None:
        self._frame, self.dtype, self._rows = frame, np.dtype(dtype), None
        self._is_whole = not 0 < wanted.mean() < 0.5
        self.atoms = np.flatnonzero(wanted | self._is_whole)
        size = len(self.atoms) * frame.n_times
        banded = sum(d.n_freqs * d.n_steps * d.wsize for d in frame.dictionaries)
        saves = size * (n_signals + _READING) < _BANDED * banded * n_signals + _OVERHEAD
        if not saves or size > _MOST_NUMBERS:
            return
        rows = np.zeros((2, len(self.atoms), frame.n_times), dtype)
        for dictionary, part in zip(frame.dictionaries, frame.parts):
            own = slice(*np.searchsorted(self.atoms, [part.start, part.stop]))
            waves = dictionary.waveforms(self.atoms[own] - part.start)
            rows[:, own, dictionary.samples] = waves
        self._rows = flat(rows)

    def analyse(self, signals: NDArray) -> NDArray:
        """Return the coefficients, (n_sources, 2 * n_orient, len(atoms))."""
        if self._rows is None:
            whole = self._frame.analyse(signals)
            return whole if self._is_whole else whole.take(self.atoms, axis=2)
        return (flat(signals) @ self._rows.T).reshape(len(signals), -1, len(self.atoms))

    def synthesise(self, coefficients: NDArray) -> NDArray:
        """Return the signals, (n_sources, n_orient, n_times)."""
        if self._rows is None:
            return self._frame.synthesise(self.expanded(coefficients))
        signals = coefficients.reshape(-1, len(self._rows)) @ self._rows
        return signals.reshape(len(coefficients), -1, self._frame.n_times)

    def expanded(self, coefficients: NDArray) -> NDArray:
        """Return coefficients of the whole frame."""
        if self._is_whole:
            return coefficients
        whole = np.zeros(
            (*coefficients.shape[:2], self._frame.n_atoms), coefficients.dtype
        )
        whole[..., self.atoms] = coefficients
        return whole
