"""The few atoms of a frame that a sparse solution uses."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..core.blocks import flat
from ..core.gabor import GaborFrame

# Costs are in products of one sample of one signal with one atom.
_READING = 10  # signals whose products cost as much as reading the atoms' matrix
_BLOCK = 1e5  # the overhead of each block
_BANDED = 2.5  # how much more the frame's own products cost
_OVERHEAD = 2e6  # and their many small steps
_MOST_NUMBERS = 4e6  # atoms times samples, in all blocks
_SPANS = [32 << n for n in range(7)]  # samples that hold the centres of a block's atoms


class _Block(NamedTuple):
    """Atoms that are near each other in time, and the samples that they cover."""

    atoms: slice
    samples: slice


class Subframe:
    """Transforms with some atoms alone: by their matrix, if that is quicker.

    The atoms are brief, so the matrix is kept in blocks along its band.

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
        The atoms in use: the wanted ones, or all if those are most or none. They need
        not be sorted.
    """

    def __init__(
        self, frame: GaborFrame, wanted: NDArray, n_signals: int, dtype: DTypeLike
    ) -> None:
        self._frame, self.dtype = frame, np.dtype(dtype)
        self._is_whole = not 0 < wanted.mean() < 0.5
        self.atoms = np.flatnonzero(wanted | self._is_whole)
        self._blocks: list[tuple[_Block, NDArray]] = []
        starts, ends = frame.supports(self.atoms)
        order = np.argsort(starts + ends, kind="stable")

        def cost(blocks: list[_Block]) -> float:
            return _size(blocks) * (n_signals + _READING) + _BLOCK * len(blocks)

        spans = [span for span in _SPANS if span < 2 * frame.n_times] or _SPANS[:1]
        options = (_cut(starts[order], ends[order], span) for span in spans)
        blocks = min(options, key=cost)
        banded = sum(d.n_freqs * d.n_steps * d.wsize for d in frame.dictionaries)
        saves = cost(blocks) < _BANDED * banded * n_signals + _OVERHEAD
        if saves and _size(blocks) <= _MOST_NUMBERS:
            self.atoms, self._is_whole = self.atoms[order], False
            self._blocks = [
                (block, frame.waveforms(self.atoms[block.atoms], block.samples, dtype))
                for block in blocks
            ]

    def keep(self, used: NDArray) -> None:
        """Drop all atoms but some, which a mask over :attr:`atoms` marks."""
        self.atoms, self._is_whole = self.atoms[used], False
        places, blocks = np.append(0, np.cumsum(used)).tolist(), []
        for (atoms, samples), waves in self._blocks:
            if used[atoms].any():
                own = slice(places[atoms.start], places[atoms.stop])
                blocks.append((_Block(own, samples), waves.compress(used[atoms], 1)))
        self._blocks = blocks

    def analyse(self, signals: NDArray) -> NDArray:
        """Return the coefficients, (n_sources, 2 * n_orient, len(atoms))."""
        if not self._blocks:
            whole = self._frame.analyse(signals)
            return whole if self._is_whole else whole.take(self.atoms, axis=2)
        rows = flat(signals)
        out = np.empty(
            (len(rows), 2, len(self.atoms)), np.result_type(rows, self.dtype)
        )
        for (atoms, samples), waves in self._blocks:
            np.matmul(rows[:, samples], waves.mT, out=out.swapaxes(0, 1)[..., atoms])
        return out.reshape(len(signals), -1, len(self.atoms))

    def synthesise(self, coefficients: NDArray) -> NDArray:
        """Return the signals, (n_sources, n_orient, n_times)."""
        if not self._blocks:
            return self._frame.synthesise(self.expanded(coefficients))
        parts = coefficients.reshape(-1, 2, len(self.atoms)).swapaxes(0, 1)
        shape = (2, parts.shape[1], self._frame.n_times)
        out = np.zeros(shape, np.result_type(parts, self.dtype))
        for (atoms, samples), waves in self._blocks:
            out[..., samples] += parts[..., atoms] @ waves
        return np.add(*out).reshape(len(coefficients), -1, self._frame.n_times)

    def expanded(self, coefficients: NDArray) -> NDArray:
        """Return coefficients of the whole frame."""
        if self._is_whole:
            return coefficients
        whole = np.zeros(
            (*coefficients.shape[:2], self._frame.n_atoms), coefficients.dtype
        )
        whole[..., self.atoms] = coefficients
        return whole


def _cut(starts: NDArray, ends: NDArray, span: int) -> list[_Block]:
    """Cut atoms, sorted by their centres, into blocks of so many samples each."""
    firsts = np.flatnonzero(np.diff((starts + ends) // (2 * span), prepend=-1))
    lows, highs = np.minimum.reduceat(starts, firsts), np.maximum.reduceat(ends, firsts)
    limits = pairwise([*firsts.tolist(), len(starts)]), lows.tolist(), highs.tolist()
    return [_Block(slice(*own), slice(low, high)) for own, low, high in zip(*limits)]


def _size(blocks: list[_Block]) -> int:
    return sum((a.stop - a.start) * (s.stop - s.start) for a, s in blocks)
