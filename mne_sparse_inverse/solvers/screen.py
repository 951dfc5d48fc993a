"""Finding the sources that correlate most with a residual, in single precision."""

from copy import copy

import numpy as np
from numpy.typing import NDArray

from .blocks import block_norms, correlation_norms


class Screen:
    """Computes correlation norms at twice the speed, yet the largest ones exactly.

    Parameters
    ----------
    gain : ndarray, shape (n_sources, n_orient, n_channels)
    """

    def __init__(self, gain: NDArray) -> None:
        self._gain, self._sources = gain, np.arange(len(gain))
        self.single = gain.astype(np.float32)
        # The most that rounding can change a norm, for a residual of unit norm.
        n_operations = gain.shape[2] + 100
        self._errors = (
            n_operations * np.finfo(np.float32).eps * block_norms(self.single)
        )

    def of(self, sources: NDArray) -> "Screen":
        """Return the screen of some of the sources."""
        part = copy(self)
        part._sources, part._errors = self._sources[sources], self._errors[sources]
        part.single = self.single[sources]
        return part

    def norms(self, residual: NDArray) -> NDArray:
        """Return each source's norm; in double precision if it could be the largest."""
        norms = correlation_norms(self.single, residual.astype(np.float32))
        errors = self._errors * np.linalg.norm(residual)
        rivals = np.flatnonzero(norms + errors >= (norms - errors).max())
        norms[rivals] = correlation_norms(self._gain[self._sources[rivals]], residual)
        return norms
