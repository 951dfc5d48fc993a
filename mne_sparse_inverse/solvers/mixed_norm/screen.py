"""Finding the sources that correlate most with a residual, at little cost."""

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import correlation_norms, largest, spectral_bound
from ..core.rough import RoughGain
from ..core.screening import Screening

_MOST_GATHERED = 0.4  # share of the sources; for more, a pass over all is cheaper
_LEADERS = 4  # sources whose exact norms show how large the largest is, at least


class Screen:
    """Gives all sources' correlation norms roughly, yet the largest one exactly.

    Parameters
    ----------
    gain : RoughGain
    data : ndarray, shape (n_channels, n_times)
    norms : ndarray, shape (n_sources,)
        What ``gain.norms`` gives for the data.

    Attributes
    ----------
    of_data : ndarray, shape (n_sources,)
        The norms of the data themselves.
    """

    def __init__(self, gain: RoughGain, data: NDArray, norms: NDArray) -> None:
        # The last residual, and bounds on its norms.
        self._gain, self._seen, self._bounds = gain, data, norms + gain.errors(data)
        self.of_data = self._sharpened(norms, self._least_top(norms))

    def norms(
        self, residual: NDArray, floor: float, rough: NDArray | None = None
    ) -> Screening[NDArray]:
        """Return each source's norm; the largest is exact, if it exceeds ``floor``.

        If the residual has moved little since the last call, few sources can have
        risen to ``floor``, and the others keep their values. ``rough`` is what
        ``gain.norms`` gives for the residual, if that is known.
        """
        drift = spectral_bound(residual - self._seen) * self._gain.sizes
        self._seen, self._bounds = residual, self._bounds + drift
        if np.mean(self._bounds >= floor) <= _MOST_GATHERED:
            return self._sharpened(self._bounds - drift, floor)
        norms = (yield residual) if rough is None else rough
        self._bounds = np.minimum(self._bounds, self._gain.bounds(residual, norms))
        norms = np.minimum(norms, self._bounds)
        return self._sharpened(norms, max(floor, self._least_top(norms)))

    def _least_top(self, norms: NDArray) -> float:
        """Return a value that the largest norm surely reaches."""
        leaders = self._gain.exact(largest(norms, _LEADERS))
        return float(correlation_norms(leaders, self._seen).max())

    def _sharpened(self, norms: NDArray, level: float) -> NDArray:
        """Recompute all that could reach a level: in single precision, then double."""
        gain, residual = self._gain, self._seen
        rivals = np.flatnonzero(self._bounds >= level)
        norms[rivals] = correlation_norms(
            gain.single, residual.astype(np.float32), rivals
        )
        errors = gain.rounding(residual)[rivals]
        self._bounds[rivals] = norms[rivals] + errors
        level = (norms[rivals] - errors).max(initial=level)
        rivals = np.flatnonzero(self._bounds >= level)
        norms[rivals] = correlation_norms(gain.stored, residual, rivals)
        return norms
