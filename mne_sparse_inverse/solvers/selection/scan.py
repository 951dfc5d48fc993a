"""Searches for one time course's field: that of a dipole, or of a pair of them.

For a group, every array of fields or data has a first axis of subjects. They share the
sites, each has its own moments and time courses, and what they explain adds up.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import largest, row_energies
from ..core.solution import Sites
from .constants import CLEAR, IMBALANCE, MIRROR_SPREAD, NEAR
from .dipole_fit import DEPENDENT, drop, without
from .noise import USUAL_CHANCE

_COARSE = 500  # sites in a scan of the whole brain, at least; times 3 if fixed
_SEARCHED = 30  # nearest sites that one move considers
_STRONGEST = 12  # time courses in a scan of the whole brain
_MOST_STEPS = 8


class Component(NamedTuple):
    """One or two dipoles that share a time course."""

    sites: tuple[int, ...]
    moments: NDArray  # (n_members, n_orient), in the gain's unknowns
    field: NDArray  # (n_channels,) of unit norm
    price: float  # of the second member, and of the user's doubt in the sites


Components = tuple[Component, ...]


class Scan:
    """Least-squares searches over the sites, one time course at a time.

    Attributes
    ----------
    weight : float
        What a unit of price is in the data's energy; 0 until the noise is known.
    damping : float
        The share of a site's power below which an orientation is held back.
    """

    def __init__(self, sites: Sites) -> None:
        self.gain, self.positions = sites.gain, sites.positions
        self.mirrored = (
            sites.positions * (-1, 1, 1) if sites.mirrored is None else sites.mirrored
        )
        self.doubt = -4 * np.log(sites.prior)
        self.weight, self.damping = (
            0.0,
            max(1e-9, 100 * float(np.finfo(self.gain.dtype).eps)),
        )
        self._nearest: dict[int, NDArray] = {}
        self._across = self.positions.T.copy()  # one product then ranks all distances
        self._half_squares = row_energies(self.positions) / 2
        self._singles = self.sample(_COARSE * 3 // sites.gain.shape[-2])[:, None]
        self._coarse: dict[int, tuple[NDArray, NDArray]] = {}

    def sample(self, count: int) -> NDArray:
        """Return evenly spread sites: all of them, or ``count`` to twice as many."""
        n_sites = len(self.positions)
        return np.arange(0, n_sites, max(1, n_sites // count))

    def nearest(self, site: int, count: int = _SEARCHED) -> NDArray:
        """Return a site and those closest to it, nearest first."""
        if len(self._nearest.get(site, ())) < min(count, len(self.positions)):
            closeness = self.positions[site] @ self._across - self._half_squares
            closeness[site] = np.inf
            self._nearest[site] = largest(closeness, count)
        return self._nearest[site][:count]

    def span(self, components: Components) -> NDArray:
        """Return an orthonormal basis of the components' fields.

        A field that depends on the others leaves a column of zeros.
        """
        if not components:
            return np.zeros((*self.gain.shape[:-3], self.gain.shape[-1], 0))
        fields = np.stack([each.field for each in components], axis=-1)
        basis, sizes, _ = np.linalg.svd(fields, full_matrices=False)
        return basis * (sizes > DEPENDENT)[..., None, :]

    def score(
        self, sites: NDArray, span: NDArray, residual: NDArray, damping: float = 0.0
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Return what each row of ``sites`` adds to a fit, its price and its moments.

        ``sites`` is (n, 1) or (n, 2).
        """
        blocks, grams = self._blocks(sites)
        gains, moments = self.fitted(blocks, span, residual, damping, grams)
        prices = self.doubt[sites].sum(axis=1)
        if sites.shape[1] == 2:
            prices = prices + self._pair_prices(sites, grams, moments)
        return gains.reshape(-1, len(sites)).sum(axis=0), self.weight * prices, moments

    def fitted(
        self,
        blocks: NDArray,
        span: NDArray,
        residual: NDArray,
        damping: float = 0.0,
        grams: NDArray | None = None,
    ) -> tuple[NDArray, NDArray]:
        """Return the energy that each candidate's best field adds, and its moments.

        ``blocks`` is (n, n_members, n_orient, n_channels).
        """
        grams = _grams(blocks) if grams is None else grams
        rows = blocks.reshape(*blocks.shape[:-4], -1, blocks.shape[-1])
        columns = np.concatenate([span, residual], axis=-1).astype(rows.dtype)
        heard = (rows @ columns).reshape(*grams.shape[:-1], -1)
        shared, heard = heard[..., : span.shape[-1]], heard[..., span.shape[-1] :]
        left = grams - shared @ shared.mT if span.shape[-1] else grams.copy()
        power = np.einsum("...o->...", _diagonal(grams).reshape(blocks.shape[:-1]))
        ridge = max(damping, self.damping) / blocks.shape[-2] * power + 1e-150
        _diagonal(left)[:] += ridge.repeat(blocks.shape[-2], axis=-1)
        if heard.shape[-1] == 1:  # the time course is known, so this is linear
            moments = np.linalg.solve(left, heard)[..., 0]
            gains = np.vecdot(moments, heard[..., 0])
        else:
            scatter = (heard @ heard.mT).astype(float)
            moments = _leading(scatter, left)
            gains = _quadratic(scatter, moments) / (_quadratic(left, moments) + 1e-300)
        return gains, moments.reshape(blocks.shape[:-1])

    def best(
        self, sites: NDArray, span: NDArray, residual: NDArray, damping: float = 0.0
    ) -> Component:
        """Return the row of ``sites`` that is worth most; the first wins a tie."""
        gains, prices, moments = self.score(sites, span, residual, damping)
        worth = gains - prices
        i = int(worth.argmax()) if worth.max() > worth[0] + 1e-9 * gains[0] else 0
        return self.component(sites[i], moments[..., i, :, :], float(prices[i]))

    def component(self, sites: NDArray, moments: NDArray, price: float) -> Component:
        """Return the component of these members, with a field of unit norm."""
        moments = moments + ~moments.any(axis=(-2, -1), keepdims=True)
        field = np.einsum("...mo,...mon->...n", moments, self.gain[..., sites, :, :])
        size = np.linalg.norm(field, axis=-1, keepdims=True) + 1e-300
        return Component(
            tuple(sites.tolist()), moments / size[..., None], field / size, price
        )

    def anywhere(self, span: NDArray, residual: NDArray) -> Component:
        """Return the best single dipole of a scan of the whole brain."""
        return self.best(self._singles, span, strongest(residual))

    def pair_anywhere(self, span: NDArray, residual: NDArray) -> Component | None:
        """Return the best mirrored pair of such a scan, if the sites have any."""
        if not len(self._pairs):
            return None
        return self.best(self._pairs, span, strongest(residual))

    def with_partner(self, site: int, span: NDArray, residual: NDArray) -> Component:
        """Return the best pair of a site and another, mirrored or not."""
        others = self.nearest(int(self._tree.query(self.mirrored[site])[1]))
        if self.gain.ndim == 3:  # a group's evidence suffices without this discount
            others = np.append(others, self._singles[::3])
        pairs = np.column_stack([np.full(len(others), site), others])
        return self.best(pairs, span, strongest(residual))

    def settled(self, start: Component, span: NDArray, residual: NDArray) -> Component:
        """Move a component to nearby sites for as long as it gains by that."""
        for _ in range(_MOST_STEPS):
            before, start = start, self.best(self._around(start.sites), span, residual)
            if start.sites == before.sites:
                break
        return start

    def moved(self, components: Components, data: NDArray) -> Components:
        """Move and turn each component by one step, the last first."""
        found = list(components)
        for i in reversed(range(len(found))):
            span = self.span(drop(tuple(found), i))
            found[i] = self.best(
                self._around(found[i].sites), span, without(span, data)
            )
        return tuple(found)

    def _around(self, sites: tuple[int, ...]) -> NDArray:
        """Return where one move can take a component, beginning with where it is."""
        if len(sites) == 1:
            return self.nearest(sites[0])[:, None]
        first, second = (self.nearest(site)[: 2 * _SEARCHED // 3] for site in sites)
        # A pair's likely places form a valley, along which both must move at once.
        steps = self.mirrored[first] - self.mirrored[sites[0]]
        following = self._tree.query(self.positions[sites[1]] + steps)[1]
        return np.column_stack(
            [
                np.concatenate([first, first, np.full(len(second), sites[0])]),
                np.concatenate([np.full(len(first), sites[1]), following, second]),
            ]
        )

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.positions, balanced_tree=False)

    @cached_property
    def _pairs(self) -> NDArray:
        """The mirrored pairs of a scan of the whole brain, (n, 2)."""
        sites = self._singles[:, 0]
        offsets = self.mirrored[sites] - self.positions[sites]
        sites = sites[(offsets[:, 0] > 0) & (row_energies(offsets) > NEAR**2)]
        astray, opposite = self._tree.query(self.mirrored[sites])
        return np.column_stack([sites, opposite])[astray < NEAR]

    def _blocks(self, sites: NDArray) -> tuple[NDArray, NDArray]:
        """Return the members' gain and its Gram matrices."""
        is_coarse = sites is self._singles or sites is self.__dict__.get("_pairs")
        if is_coarse and sites.shape[1] in self._coarse:
            return self._coarse[sites.shape[1]]
        blocks = self.gain.take(sites, axis=-3)
        found = blocks, _grams(blocks)
        if is_coarse:
            self._coarse[sites.shape[1]] = found
        return found

    def _pair_prices(self, sites: NDArray, grams: NDArray, moments: NDArray) -> NDArray:
        """Price second members by how unlike a mirrored pair's they are."""
        half = grams.shape[-1] // 2
        first = _quadratic(grams[..., :half, :half], moments[..., 0, :]).clip(1e-150)
        second = _quadratic(grams[..., half:, half:], moments[..., 1, :]).clip(1e-150)
        imbalance = (0.5 * np.log(first / second) / IMBALANCE) ** 2
        imbalance = imbalance.reshape(-1, len(sites)).mean(axis=0)
        here, there = self.positions[sites[:, 0]], self.positions[sites[:, 1]]
        astray = row_energies(self.mirrored[sites[:, 0]] - there) / MIRROR_SPREAD**2
        # Two close dipoles mimic one that is extended, or seen through a wrong head.
        closeness = (NEAR**2 / (row_energies(here - there) + 1e-12)) ** 3
        # A mirrored partner needs only its moment's three numbers. Any other also needs
        # a place, but still no time course, which is about half of a source's price.
        prices = np.minimum(3 + astray + imbalance, USUAL_CHANCE / 2)
        return prices + CLEAR * USUAL_CHANCE * closeness


def _grams(blocks: NDArray) -> NDArray:
    stacked = blocks.reshape(*blocks.shape[:-3], -1, blocks.shape[-1])
    return (stacked @ stacked.mT).astype(float, copy=False)


def _leading(scatter: NDArray, gram: NDArray) -> NDArray:
    """Return the leading generalised eigenvector of each of many small pencils."""
    if gram.shape[-1] == 1:
        return np.ones(gram.shape[:-1])
    power = np.linalg.solve(gram, scatter)
    for _ in range(2):  # a high power is several times quicker than LAPACK's answer
        power /= np.einsum("...ii->...", power)[..., None, None] + 1e-300
        power = power @ power
        power = power @ power
    column = _diagonal(power).argmax(axis=-1)
    return np.take_along_axis(power, column[..., None, None], axis=-1)[..., 0]


def _diagonal(matrices: NDArray) -> NDArray:
    return np.einsum("...ii->...i", matrices)


def _quadratic(matrices: NDArray, vectors: NDArray) -> NDArray:
    return np.vecdot(vectors, np.einsum("...ij,...j->...i", matrices, vectors))


def strongest(residual: NDArray) -> NDArray:
    """Return the strongest topographies at their size, (n_channels, n)."""
    if residual.shape[-1] <= 4 * _STRONGEST:
        return residual
    return residual @ np.linalg.eigh(residual.mT @ residual)[1][..., -_STRONGEST:]
