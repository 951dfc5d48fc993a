"""Finding the sources that correlate most with a residual, at little cost."""

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import correlation_norms, energy, smaller_gram
from ..core.rough import RoughGain
from ..core.screening import Screening

_MOST_GATHERED = 0.15  # share of the sources; for more, a pass over all is cheaper
_NEGLIGIBLE = 0.02  # of the floor: what an update may leave out
_FEW_COURSES = 0.35  # share of the samples up to which an update is cheaper


class Screen:
    """Gives all sources' correlation norms roughly, yet the largest ones exactly.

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
        self._gain, self._data, errors = gain, data, gain.errors(data)
        # The residual of the last pass over all sources, and bounds on its norms.
        self._seen, self._bounds = data, norms + errors
        self.of_data = self._sharpened(norms, errors, data)

    def norms(
        self, residual: NDArray, floor: float, courses: NDArray
    ) -> Screening[NDArray]:
        """Return each source's norm; in double precision if it could be the largest.

        A norm that must be below ``floor``, because the residual has moved little
        since the last pass over all sources, keeps its value from then. It saves time
        if ``courses``, (n, n_times), span the rows of what was taken from the data.
        """
        gain, errors = self._gain, self._gain.errors(residual)
        # This bounds the largest singular value of the change.
        drift = energy(smaller_gram(residual - self._seen)) ** 0.25
        unsure = np.flatnonzero(self._bounds + drift * gain.sizes >= floor)
        if len(unsure) <= _MOST_GATHERED * len(errors):
            norms, single = self._bounds.copy(), residual.astype(np.float32)
            norms[unsure] = correlation_norms(gain.single[unsure], single)
            return self._sharpened(norms, errors, residual)
        basis = self._main_courses(residual, courses, floor)
        if basis.shape[1] < _FEW_COURSES * len(basis):
            norms, errors = yield from self._updated(residual, basis)
        else:
            (norms,) = yield [residual]
        self._seen, self._bounds = residual, norms + errors
        return self._sharpened(norms, errors, residual)

    def _main_courses(
        self, residual: NDArray, courses: NDArray, floor: float
    ) -> NDArray:
        """Return orthonormal columns that hold nearly all the change from the data."""
        if not 0 < len(courses) < 2 * _FEW_COURSES * residual.shape[1]:
            return np.eye(residual.shape[1])
        basis = np.linalg.qr(courses.T)[0]
        change = (residual - self._data) @ basis
        values, vectors = np.linalg.eigh(change.T @ change)
        least = _NEGLIGIBLE * floor / self._gain.sizes.max()
        return basis @ vectors[:, np.cumsum(values) >= min(least**2, values[-1])]

    def _updated(
        self, residual: NDArray, basis: NDArray
    ) -> Screening[tuple[NDArray, NDArray]]:
        """Return all norms, and the most that each is off by.

        The energy along the time courses in ``basis`` is exchanged. That along all
        others is taken from the data.
        """
        before, after = self._data @ basis, residual @ basis
        old, new = yield [before, after]
        norms = np.sqrt((self.of_data**2 - old**2).clip(0) + new**2)
        each = np.maximum(self._gain.errors(self._data), self._gain.errors(residual))
        squared = each * (2 * (self.of_data + old + new) + 3 * each)
        missed = np.linalg.norm(residual - self._data - (after - before) @ basis.T)
        errors = squared / np.maximum(norms, np.sqrt(squared) + 1e-300)
        return norms, errors + missed * self._gain.sizes

    def _sharpened(self, norms: NDArray, errors: NDArray, residual: NDArray) -> NDArray:
        rivals = np.flatnonzero(norms + errors >= (norms - errors).max())
        norms[rivals] = correlation_norms(self._gain.exact[rivals], residual)
        return norms
