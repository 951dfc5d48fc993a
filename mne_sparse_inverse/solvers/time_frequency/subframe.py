"""The few atoms of a frame that a sparse solution uses."""

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..core.blocks import flat
from ..core.gabor import GaborFrame

_EFFICIENCY = 2.5  # of one dense product, over the frame's banded ones


class Subframe:
    """Transforms with some atoms alone, or with all if that would save nothing.

    Parameters
    ----------
    frame : GaborFrame
    wanted : ndarray of bool, shape (n_atoms,)
    dtype : dtype
        The precision of the signals and coefficients to come.

    Attributes
    ----------
    atoms : ndarray of int
        The atoms in use, which include the wanted ones.
    """

    def __init__(self, frame: GaborFrame, wanted: NDArray, dtype: DTypeLike) -> None:
        self._frame, self.atoms, self._rows = frame, np.flatnonzero(wanted), None
        self.dtype = np.dtype(dtype)
        banded = sum(d.n_freqs * d.n_steps * d.wsize for d in frame.dictionaries)
        if not 0 < len(self.atoms) * frame.n_times <= _EFFICIENCY * banded:
            self.atoms = np.arange(frame.n_atoms)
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
            return self._frame.analyse(signals)
        return (flat(signals) @ self._rows.T).reshape(len(signals), -1, len(self.atoms))

    def synthesise(self, coefficients: NDArray) -> NDArray:
        """Return the signals, (n_sources, n_orient, n_times)."""
        if self._rows is None:
            return self._frame.synthesise(coefficients)
        signals = coefficients.reshape(-1, len(self._rows)) @ self._rows
        return signals.reshape(len(coefficients), -1, self._frame.n_times)

    def expanded(self, coefficients: NDArray) -> NDArray:
        """Return coefficients of the whole frame, in double precision."""
        whole = np.zeros((*coefficients.shape[:2], self._frame.n_atoms))
        whole[..., self.atoms] = coefficients
        return whole
