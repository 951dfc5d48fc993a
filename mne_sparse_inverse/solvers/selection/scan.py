"""Dipoles of fixed orientation: where one more fits best, and moving them in turn."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from ..core.blocks import block_norms, correlate, largest
from ..core.solution import Sites
from .dipole_fit import DipoleFit, drop, orthonormal, without

_COARSE = 1000  # sites in a scan of the whole brain, at least; times 3 if fixed
_STRONGEST = 12  # time courses in such a scan
_DEPENDENT = 1e-9  # of a site's power: a direction this weak is rounding
_SETTLED = 1e-3  # relative fall of the misfit at which moving ends
_MOST_SWEEPS = 12


class Source(NamedTuple):
    """One dipole. It has more than one axis only if it rotates."""

    site: int
    axes: NDArray  # (n_axes, n_orient), orthonormal, in the gain's unknowns


Sources = tuple[Source, ...]


class Scan:
    """Least-squares searches over the sites, one orientation at a time."""

    def __init__(self, sites: Sites, max_iter: int) -> None:
        self.gain, self.positions, self.prior = sites[:3]
        self.grid = DipoleFit(sites, np.zeros((sites.gain.shape[2], 0)), max_iter)
        self._grams = np.zeros(
            (*self.gain.shape[:2], self.gain.shape[1])
        )  # once needed
        self.coarse = self.grid.sample(_COARSE * 3 // sites.gain.shape[1])

    def fields(self, sources: Sources) -> NDArray:
        """Return the unit field of each axis, (n_channels, n_axes)."""
        rows = np.vstack(
            [self.gain[0, :0], *(s.axes @ self.gain[s.site] for s in sources)]
        )
        return rows.T / np.linalg.norm(rows, axis=1)

    def span(self, sources: Sources) -> NDArray:
        """Return an orthonormal basis of the sources' fields."""
        return orthonormal(self.fields(sources))

    def oriented(self, support: tuple[int, ...], data: NDArray) -> Sources:
        """Give each site the main axis of its moments in a joint fit."""
        blocks = self.gain[list(support)]
        norms = block_norms(blocks)[:, None, None]
        columns = (blocks / norms).reshape(-1, len(data)).T
        moments = np.linalg.lstsq(columns, data, rcond=1e-5)[0]
        moments = moments.reshape(*blocks.shape[:2], data.shape[1])
        axes = np.linalg.eigh(moments @ moments.transpose(0, 2, 1))[1][:, None, :, -1]
        return tuple(map(Source, support, axes))

    def score(
        self, sites: NDArray, span: NDArray, residual: NDArray, damping: float = 0.0
    ) -> tuple[NDArray, NDArray]:
        """Return what each site's axes add to a fit, and those axes, the best first.

        The shapes are (n_sites, n_orient) and (n_sites, n_orient, n_orient).
        ``damping``, a share of a site's power, holds back axes that are barely heard.
        """
        blocks = self.gain[sites]
        grams = self._grams_of(sites, blocks)
        power = np.trace(grams, axis1=1, axis2=2)[:, None, None]
        shared = correlate(blocks, span)
        grams -= shared @ shared.transpose(0, 2, 1)
        left = np.trace(grams, axis1=1, axis2=2)[:, None, None]
        grams += (_DEPENDENT * power + damping * left) * np.eye(grams.shape[1])
        roots = np.linalg.inv(np.linalg.cholesky(grams))
        parts = roots @ correlate(blocks, residual)
        values, vectors = np.linalg.eigh(parts @ parts.transpose(0, 2, 1))
        return values[:, ::-1], (vectors.transpose(0, 2, 1) @ roots)[:, ::-1]

    def _grams_of(self, sites: NDArray, blocks: NDArray) -> NDArray:
        new = ~self._grams[sites, 0, 0].astype(bool)
        if new.any():
            self._grams[sites[new]] = blocks[new] @ blocks[new].transpose(0, 2, 1)
        return self._grams[sites]

    def best(
        self,
        sites: NDArray,
        n_axes: int,
        span: NDArray,
        residual: NDArray,
        damping: float = 0.0,
    ) -> Source:
        """Return the source among ``sites`` that adds most; the first wins a tie."""
        values, axes = self.score(sites, span, residual, damping)
        gains = values[:, :n_axes].sum(axis=1)
        i = int(gains.argmax()) if gains.max() > gains[0] * (1 + 1e-9) else 0
        return Source(int(sites[i]), np.linalg.qr(axes[i, :n_axes].T)[0].T)

    def added(self, sources: Sources, data: NDArray) -> Sources:
        """Return the sources and the best further one, if any site is free."""
        span = self.span(sources)
        residual = without(span, data)
        free = np.setdiff1d(self.coarse, [s.site for s in sources])
        if not len(free):
            return sources
        gains = self.score(free, span, _strongest(residual))[0][:, 0]
        # The user's weights decide between sites that fit about equally.
        gains *= self.prior[free] ** 0.1
        return (*sources, self.best(free[largest(gains, 1)], 1, span, residual))

    def moved(self, sources: Sources, data: NDArray) -> Sources:
        """Move and turn one source at a time, until none gains by it."""
        found, before = list(sources), np.inf
        floors = [0.5 * self.prior[s.site] for s in sources]
        for _ in range(min(_MOST_SWEEPS, self.grid.max_iter) * bool(found)):
            start = [s.site for s in found]
            for i in reversed(range(len(found))):
                span = self.span(drop(tuple(found), i))
                nearby = self.grid.destinations([s.site for s in found], i, floors[i])
                found[i] = self.best(
                    nearby, len(found[i].axes), span, without(span, data)
                )
            left = float((without(self.span(tuple(found)), data) ** 2).sum())
            resting = start == [s.site for s in found]
            if resting and (len(found) == 1 or left > before * (1 - _SETTLED)):
                break
            before = left
        return tuple(found)


def _strongest(residual: NDArray) -> NDArray:
    """Return the strongest topographies at their size, (n_channels, n)."""
    count = residual.shape[1]
    if count <= _STRONGEST:
        return residual
    wanted = (count - _STRONGEST, count - 1)
    return residual @ eigh(residual.T @ residual, subset_by_index=wanted)[1]
