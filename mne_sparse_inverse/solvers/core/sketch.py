"""A gain of low rank within each region, for passes at a fraction of the cost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .blocks import chunks, correlate, flat, row_energies
from .threads import for_each
from .triangular import inverse_root

_N_REGIONS = 64  # a power of two
_AT_A_TIME = 8  # regions in one thread's task
_RANK = 32  # fields of one region: they leave out a few percent of a source's norm
_SAMPLED = 96  # fields from which those are found
_WORTHWHILE = 0.4  # the most work, as a share of a full pass
_ROUNDING = 4e-7  # of a block's energy, for each channel: the most that rounding hides


class Sketch(NamedTuple):
    """Neighbours have nearly the same fields, so each region needs only a few."""

    bases: NDArray  # (n_regions, rank, n_channels) orthonormal rows
    loadings: NDArray  # (n_regions, size * n_orient, rank)
    slots: NDArray  # (n_sources,) each source's place in the regions, laid end to end
    missed: NDArray  # (n_sources,) the norm of what is left out of each block

    @staticmethod
    def pays_for(gain: NDArray) -> bool:
        """Say whether there are enough sources and channels to gain by a sketch."""
        n_fields, n_channels = flat(gain).shape
        return _RANK * (_N_REGIONS / n_fields + 1 / n_channels) <= _WORTHWHILE

    @classmethod
    def of(cls, gain: NDArray, sizes: NDArray, positions: NDArray) -> "Sketch":
        """Sketch a float32 gain, whose blocks have the norms ``sizes``."""
        members = _regions(positions)
        shape = members.shape[1] * gain.shape[1], _RANK
        bases = np.empty((len(members), _RANK, gain.shape[2]), np.float32)
        loadings = np.empty((len(members), *shape), np.float32)
        step = max(shape[0] // _SAMPLED, 1)
        mixing = np.random.default_rng(0).standard_normal(shape, np.float32)

        def fill(part: slice) -> None:
            for i in range(len(members))[part]:
                blocks = gain[members[i]]
                some = flat(blocks[::step])
                # One round of subspace iteration, from random mixtures of fields.
                mixed = some.T @ (some @ (some.T @ mixing[: len(some)]))
                bases[i] = _nearly_orthonormal(mixed.T)
                loadings[i] = flat(blocks) @ bases[i].T

        for_each(fill, chunks(len(members), 1, _AT_A_TIME))
        slots = np.unique(members, return_index=True)[1]
        kept = row_energies(loadings.reshape(members.size, -1))[slots]
        missed = np.sqrt((1 + _ROUNDING * gain.shape[2]) * sizes**2 - kept)
        return cls(bases, loadings, slots, missed)

    def norms(self, residuals: Sequence[NDArray]) -> NDArray:
        """Return the sketched correlation norms, (n_residuals, n_sources)."""
        joined = np.hstack(residuals, dtype=np.float32)
        ends = np.cumsum([each.shape[1] for each in residuals])
        size = _padded(len(self.slots)) // _N_REGIONS
        energies = np.empty((len(residuals), _N_REGIONS, size))

        def fill(part: slice) -> None:
            signals = np.split(correlate(self.bases[part], joined), ends[:-1], axis=2)
            for own, each in zip(energies[:, part], signals):
                products = self.loadings[part] @ _narrowed(each)
                own.flat = row_energies(products.reshape(own.size, -1))

        for_each(fill, chunks(_N_REGIONS, 1, 2 * _AT_A_TIME))
        return np.sqrt(energies.reshape(len(residuals), -1)[:, self.slots])


def _nearly_orthonormal(rows: NDArray) -> NDArray:
    """Return rows of the same span, with no singular value above one."""
    rows = rows.astype(float)
    gram = rows @ rows.T
    gram.flat[:: len(gram) + 1] += 1e-11 * gram.trace() + 1e-300
    return inverse_root(gram) @ rows


def _padded(n_sources: int) -> int:
    """Round up to a count that divides evenly into the regions."""
    return n_sources + -n_sources % _N_REGIONS


def _regions(positions: NDArray) -> NDArray:
    """Halve the sources across the longest side, and so on; a few are listed twice."""
    members = np.arange(_padded(len(positions)))[None] % len(positions)
    while len(members) < _N_REGIONS:
        sides = np.ptp(positions.T.take(members, axis=1), axis=2).argmax(axis=0)
        order = positions[members, sides[:, None]].argpartition(members.shape[1] // 2)
        members = np.take_along_axis(members, order, 1).reshape(2 * len(members), -1)
    return members


def _narrowed(signals: NDArray) -> NDArray:
    """Return arrays with the same Gram matrices, and few columns."""
    if signals.shape[2] <= 1.5 * _RANK:
        return signals
    signals = signals.astype(float)
    grams = signals @ signals.transpose(0, 2, 1).copy()  # gemm beats syrk here
    floor = 1e-13 * np.trace(grams, axis1=1, axis2=2)[:, None, None] + 1e-300
    return np.linalg.cholesky(grams + floor * np.eye(_RANK)).astype(np.float32)
