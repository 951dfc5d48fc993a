"""Least-squares fits of a few sources, and moving them to better sites."""

import numpy as np
from numpy.typing import NDArray

from .blocks import (
    DEPENDENT,
    block_norms,
    correlate,
    energy,
    flat,
    largest,
    orthonormal,
    row_energies,
    without,
)
from .solution import Sites

Subset = tuple[int, ...]

_SEARCHED = 48  # nearest sites that one move considers
_MOST_SWEEPS = 30  # among nearly dependent sources, rounding could move them for ever


class DipoleFit:
    """Fits sources at given sites, each with free amplitudes at every sample.

    Parameters
    ----------
    sites : Sites
        The candidates. No source moves to one with less than half its prior weight.
    data : ndarray, shape (n_channels, n_times)
    max_iter : int
        The most sweeps of moves.
    """

    def __init__(self, sites: Sites, data: NDArray, max_iter: int) -> None:
        self.gain, self.positions, self.prior, self.scale = sites
        self.data, self.max_iter = data, max_iter
        self._nearest: dict[int, NDArray] = {}
        probes = self.gain[self.sample(32)]
        # The dimensions that one source fills: two for MEG in a sphere.
        self.n_orient = float(np.linalg.matrix_rank(probes, rtol=DEPENDENT).mean())

    def sample(self, count: int) -> NDArray:
        """Return evenly spread sites: all of them, or ``count`` to twice as many."""
        return np.arange(0, len(self.gain), max(1, len(self.gain) // count))

    def unit_blocks(self, sites: Subset | NDArray) -> NDArray:
        """Return the sites' gain, each block scaled to unit norm."""
        blocks = self.gain[list(sites)]
        return blocks / block_norms(blocks)[:, None, None]

    def span(self, support: Subset) -> NDArray:
        """Return an orthonormal basis of the sources' fields, (n_channels, n)."""
        return orthonormal(flat(self.unit_blocks(support)).T)

    def residual(self, support: Subset) -> NDArray:
        """Return what the fit leaves, (n_channels, n_times)."""
        return without(self.span(support), self.data)

    def misfit(self, support: Subset) -> float:
        """Return the residual sum of squares."""
        return energy(self.residual(support))

    def strongest(self, support: Subset, count: int) -> Subset:
        """Drop the source whose loss costs least, until ``count`` are left."""
        blocks = self.unit_blocks(support)
        n_orient = blocks.shape[1]
        gram = flat(blocks) @ flat(blocks).T
        inverse = np.linalg.inv(gram + DEPENDENT**2 * np.eye(len(gram)))
        fitted = inverse @ (flat(blocks) @ self.data)
        left = list(range(len(support)))
        while len(left) > count:
            rows = n_orient * np.array(left)[:, None] + np.arange(n_orient)
            own = inverse[rows[:, :, None], rows[:, None, :]]
            steps = np.linalg.solve(own, fitted[rows])
            i = int(np.einsum("sot,sot->s", steps, fitted[rows]).argmin())
            coupling = inverse[:, rows[i]]
            fitted -= coupling @ steps[i]
            inverse -= coupling @ np.linalg.solve(own[i], coupling.T)
            del left[i]
        return tuple(support[i] for i in left)

    def relocate(self, support: Subset) -> Subset:
        """Move one source at a time to the nearby site that fits best."""
        sites = list(support)
        floors = 0.5 * self.prior[sites]
        n_resting = 0
        for turn in range(min(self.max_iter, _MOST_SWEEPS) * len(sites)):
            i = turn % len(sites)
            span = self.span(drop(tuple(sites), i))
            nearby = self.destinations(sites, i, floors[i])
            gains = self.explained(nearby, span, without(span, self.data))
            moves = gains.max() > gains[0] * (1 + 1e-9)
            sites[i] = int(nearby[gains.argmax() * moves])
            n_resting = 0 if moves else n_resting + 1
            if n_resting == len(sites):
                break
        return tuple(sorted(sites))

    def explained(
        self, sites: NDArray | list[int], span: NDArray, residual: NDArray
    ) -> NDArray:
        """Return the energy that each site would add to a fit on ``span``."""
        blocks = self.gain[sites]
        grams = blocks @ blocks.transpose(0, 2, 1)
        floor = DEPENDENT**2 * np.trace(grams, axis1=1, axis2=2)[:, None]
        shared = correlate(blocks, span)
        values, vectors = np.linalg.eigh(grams - shared @ shared.transpose(0, 2, 1))
        along = vectors.transpose(0, 2, 1) @ correlate(blocks, residual)
        scales = (values > floor) / np.sqrt(np.maximum(values, floor))
        return block_norms(along * scales[:, :, None]) ** 2

    def nearest(self, site: int) -> NDArray:
        """Return the closest other sites, nearest first."""
        if site not in self._nearest:
            distances = row_energies(self.positions - self.positions[site])
            order = largest(-distances, _SEARCHED + 1)
            self._nearest[site] = order[order != site]
        return self._nearest[site]

    def destinations(self, sites: list[int], i: int, floor: float) -> NDArray:
        """Return where source ``i`` may go, beginning with where it is."""
        nearby = self.nearest(sites[i])
        allowed = (self.prior[nearby] >= floor) & ~np.isin(nearby, sites)
        return np.append(sites[i], nearby[allowed])


def drop(items: tuple, index: int) -> tuple:
    """Return a tuple without one of its items."""
    return items[:index] + items[index + 1 :]
