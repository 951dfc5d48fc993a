"""A gain of low rank within each region, for passes at a fraction of the cost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .blocks import block_norms, chunks, correlate, flat, row_energies
from .threads import for_each

_N_REGIONS = 64  # a power of two
_AT_A_TIME = 4  # regions in one thread's task
_RANK = 24  # fields of one region: they leave out a few percent of a source's norm
_SAMPLED = 96  # fields from which those are found
_WORTHWHILE = 0.4  # the most work, as a share of a full pass
_ROUNDING = 4e-7  # of a block's energy, for each channel: the most that rounding hides


class Sketch(NamedTuple):
    """Neighbours have nearly the same fields, so each region needs only a few."""

    bases: NDArray  # (n_regions, rank, n_channels) orthonormal rows
    loadings: NDArray  # (n_regions, size * n_orient, rank)
    slots: NDArray  # (n_sources,) each source's place in the regions, laid end to end
    sizes: NDArray  # (n_sources,) the norm of each block
    missed: NDArray  # (n_sources,) the norm of what is left out of each block

    @property
    def rounding_factor(self) -> float:
        """How much worse than one product's its rounding is: each field's may add."""
        return self.bases.shape[1] ** 0.5 + 1

    @staticmethod
    def pays_for(gain: NDArray) -> bool:
        """Say whether there are enough sources and channels to gain by a sketch."""
        n_fields, n_channels = flat(gain).shape
        return _RANK * (_N_REGIONS / n_fields + 1 / n_channels) <= _WORTHWHILE

    @classmethod
    def of(cls, gain: NDArray, positions: NDArray) -> "Sketch":
        """Sketch a float32 gain."""
        members = _regions(positions)
        shape = members.shape[1] * gain.shape[1], _RANK
        bases = np.empty((len(members), _RANK, gain.shape[2]), np.float32)
        loadings = np.empty((len(members), *shape), np.float32)
        # The step is no multiple of three, so that all orientations are sampled.
        sizes, step = np.empty(len(gain)), 3 * (shape[0] // (3 * _SAMPLED)) + 1
        first = np.random.default_rng(0).permutation(shape[0] // step)[:_RANK]

        def fill(part: slice) -> None:
            blocks = gain[members[part]]
            sizes[members[part].ravel()] = block_norms(
                blocks.reshape(-1, *gain.shape[1:])
            )
            fields = blocks.reshape(len(blocks), shape[0], -1)
            some = fields[:, ::step]
            # One round of subspace iteration, from fields picked at random.
            bases[part] = _nearly_orthonormal(some[:, first] @ some.mT @ some)
            np.matmul(fields, bases[part].mT, out=loadings[part])

        for_each(fill, chunks(len(members), 1, _AT_A_TIME))
        slots = np.empty(len(gain), np.intp)
        slots[members.ravel()] = np.arange(members.size)
        kept = row_energies(loadings.reshape(members.size, -1))[slots]
        missed = np.sqrt((1 + _ROUNDING * gain.shape[2]) * sizes**2 - kept)
        return cls(bases, loadings, slots, sizes, missed)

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

        for_each(fill, chunks(_N_REGIONS, 1, 4 * _AT_A_TIME))
        return np.sqrt(energies.reshape(len(residuals), -1)[:, self.slots])


def _nearly_orthonormal(rows: NDArray) -> NDArray:
    """Return rows of the same span, with no singular value above one."""
    rows = rows.astype(float)
    return np.linalg.inv(_root(rows, 1e-11)) @ rows


def _root(rows: NDArray, floor: float) -> NDArray:
    """Return the Cholesky factors of Gram matrices, raised by a share of the trace."""
    grams = rows @ rows.mT.copy()  # gemm beats syrk here
    ridge = floor * np.trace(grams, axis1=1, axis2=2)[:, None, None] + 1e-300
    return np.linalg.cholesky(grams + ridge * np.eye(_RANK))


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
    return _root(signals.astype(float), 1e-13).astype(np.float32)
