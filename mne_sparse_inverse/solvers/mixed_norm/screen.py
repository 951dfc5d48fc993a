"""Finding the sources that correlate most with a residual, in single precision."""

from copy import copy

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import block_norms, correlation_norms, energy, smaller_gram

_MOST_GATHERED = 0.5  # share of the sources; for more, a pass over all is cheaper


class Screen:
    """Computes correlation norms at twice the speed, yet the largest ones exactly.

    Parameters
    ----------
    gain : ndarray, shape (n_sources, n_orient, n_channels)
    """

    def __init__(self, gain: NDArray) -> None:
        self._gain, self._sources = gain, np.arange(len(gain))
        self.single = gain.astype(np.float32)
        self._sizes = block_norms(self.single).astype(float)
        # The most that rounding can change a norm, relative to both factors' norms.
        self._rounding = (gain.shape[2] + 100) * float(np.finfo(np.float32).eps)
        # The residual of the last pass over all sources, and bounds on its norms.
        self._seen: NDArray | float = 0.0
        self._bounds = np.zeros(len(gain))

    def of(self, sources: NDArray) -> "Screen":
        """Return the screen of some of the sources."""
        part = copy(self)
        for name in ("single", "_sources", "_sizes", "_bounds"):
            setattr(part, name, getattr(self, name)[sources])
        return part

    def norms(self, residual: NDArray, floor: float = 0.0) -> NDArray:
        """Return each source's norm; in double precision if it could be the largest.

        A norm that must be below ``floor``, because the residual has moved little
        since the last pass over all sources, keeps its value from then.
        """
        single, moved = residual.astype(np.float32), residual - self._seen
        errors = self._rounding * np.linalg.norm(residual) * self._sizes
        drift = energy(smaller_gram(moved)) ** 0.25  # bounds the largest singular value
        unsure = np.flatnonzero(self._bounds + drift * self._sizes >= floor)
        if len(unsure) > _MOST_GATHERED * len(errors):
            norms = correlation_norms(self.single, single)
            self._seen, self._bounds = residual, norms + errors
        else:
            norms = self._bounds.copy()
            norms[unsure] = correlation_norms(self.single[unsure], single)
        rivals = np.flatnonzero(norms + errors >= (norms - errors).max())
        norms[rivals] = correlation_norms(self._gain[self._sources[rivals]], residual)
        return norms
