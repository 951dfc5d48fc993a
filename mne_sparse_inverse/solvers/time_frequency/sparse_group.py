"""The penalty that is sparse in sources and, within each, in atoms."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import row_energies

_NEWTON_STEPS = 40
_TINY = 1e-30


class SparseGroupPenalty(NamedTuple):
    r"""The norm :math:`\sum_s a_s \|Z_s\| + \sum_{s,c} b_{cs} \|Z_{sc}\|`.

    All methods take *sizes*, the (n_sources, n_atoms) norms of the coefficients.
    """

    space: NDArray  # a, broadcasts to (n_sources,)
    time: NDArray  # b, broadcasts to (n_sources, n_atoms); huge for a barred atom

    def value(self, sizes: NDArray) -> float:
        """Return the penalty."""
        sources = np.sqrt(row_energies(sizes))
        return float((self.space * sources).sum() + (self.time * sizes).sum())

    def shrinkage(self, sizes: NDArray) -> NDArray:
        """Return the factors by which the proximal operator scales each atom."""
        kept = sizes - self.time
        np.maximum(kept, 0, out=kept)
        norms = np.sqrt(row_energies(kept))
        kept *= (np.maximum(norms - self.space, 0) / np.maximum(norms, _TINY))[:, None]
        kept /= np.maximum(sizes, _TINY)
        return kept

    def dual_bound(
        self, sizes: NDArray, floor: float, rest: NDArray | float = 0.0
    ) -> NDArray:
        """Bound each source's dual norm from above, in one pass; at least ``floor``.

        ``rest`` is each source's energy in further atoms, whose sizes are unknown.
        """
        kept = sizes - (floor * self.time).astype(sizes.dtype)
        np.maximum(kept, 0, out=kept)
        excess = np.sqrt(row_energies(kept) + rest) - floor * self.space
        return floor + excess.clip(0) / (self.space + self.time.min(axis=-1))

    def dual_estimate(self, sizes: NDArray) -> NDArray:
        """Bound each source's dual norm from below, tightly near one; at least one.

        All sources share the weights.
        """
        limits = (self.space + self.time).astype(sizes.dtype)
        return np.maximum(self._first_step(sizes), (sizes / limits).max(axis=1))

    def largest_dual_norm(self, sizes: NDArray) -> float:
        """Return the largest of the sources' dual norms, or one where that is more."""
        # One step gives each a lower bound. The best of those spares most of the work.
        return float(self.dual_norms(sizes, self._first_step(sizes).max()).max())

    def _first_step(self, sizes: NDArray) -> NDArray:
        """Return where one Newton step of :meth:`dual_norms` leads, from one."""
        time = self.time.astype(sizes.dtype, copy=False)
        kept = sizes - time
        np.maximum(kept, 0, out=kept)
        length = np.sqrt(row_energies(kept), dtype=float)
        slope = np.einsum("...a,...a->...", kept, time) / np.maximum(length, _TINY)
        excess = (length - self.space).clip(0)
        return 1 + excess / np.maximum(slope + self.space, _TINY)

    def dual_norms(self, sizes: NDArray, floor: float) -> NDArray:
        r"""Return each source's dual norm, or ``floor`` where that is more.

        It is the root :math:`t` of :math:`\|(z - t b)_+\| = t a`. The left side
        less the right is convex and falling, so Newton's method climbs to it.
        """
        limits = self.space[..., None] + self.time
        norms = np.maximum((sizes / limits).max(axis=1), floor)
        entries = np.flatnonzero(sizes > norms[:, None] * self.time)
        sources, atoms = np.divmod(entries, sizes.shape[1])
        values = sizes[sources, atoms]
        weights = np.broadcast_to(self.time, sizes.shape)[sources, atoms]
        for _ in range(_NEWTON_STEPS):
            kept = np.maximum(values - norms[sources] * weights, 0)
            length = np.sqrt(np.bincount(sources, kept**2, len(norms)))
            slope = np.bincount(sources, kept * weights, len(norms))
            slope = slope / np.maximum(length, _TINY) + self.space
            step = np.maximum(length - norms * self.space, 0) / np.maximum(slope, _TINY)
            norms = norms + step
            if (step <= 1e-13 * norms).all():
                break
        return norms
