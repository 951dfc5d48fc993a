"""Each selected source's likely position and orientation, and how sure they are."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import energy, largest
from ..core.solution import Group, Sites
from .dipole_fit import drop, without
from .judge import Judge
from .noise import BURSTINESS, Noise
from .scan import Source, Sources

ERROR_DIMENSIONS = 10  # a wrong head's misfit is smooth: it fills about so many
_NEAREST = 250  # sites weighed around a source


class Placement(NamedTuple):
    """The selected sources, in the order of their sites."""

    sources: Sources
    groups: list[Group]  # with their error bars
    noise: Noise

    @property
    def active(self) -> NDArray:
        """The sorted sites."""
        return np.array([source.site for source in self.sources], dtype=np.intp)

    def gain(self, sites: Sites) -> NDArray:
        """Return the sources' gain, deaf to all orientations but the selected ones."""
        return np.array([s.axes.T @ s.axes @ sites.gain[s.site] for s in self.sources])

    def groups_of(self, active: NDArray) -> list[Group]:
        """Return the groups of those sources that a solver has kept."""
        return [group for group in self.groups if group.members[0] in active]


def place(judge: Judge, sources: Sources, move: bool = True) -> Placement:
    """Put each source on the site nearest the mean of its likely positions.

    In strong noise the best-fitting site is a poor guess, and the best-fitting
    orientation is one that the sensors barely see, with a huge moment. Without noise
    and misfit nothing changes.
    """
    noise, found, groups = judge.noise(sources), list(sources), []
    for i in range(len(found)):
        span = judge.scan.span(drop(tuple(found), i))
        residual = without(span, judge.data)
        explained = max(energy(residual) - energy(noise.residual), 1e-300)
        own = judge.scan.fields((found[i],)).T @ residual
        course = np.linalg.svd(own, full_matrices=False)[2][:1]
        misfit = min(noise.misfit(course, 1)[0], judge.sites.head_error * explained)
        variance = BURSTINESS * noise.variance + misfit / ERROR_DIMENSIONS
        damping = min((noise.variance + misfit) / explained, judge.sites.head_error)
        sites = _candidates(judge, found, i)
        gains = judge.scan.score(sites, span, residual, damping)[0]
        score = gains[:, : len(found[i].axes)].sum(axis=1)
        weights = np.exp(np.maximum((score - score.max()) / (2 * variance), -50))
        points = judge.sites.positions[sites]
        if move:
            offsets = points - np.average(points, axis=0, weights=weights)
            # On a folded cortex the nearest site may face the wrong way.
            distances = np.where(weights > 0.2, np.linalg.norm(offsets, axis=1), np.inf)
            nearest = sites[[distances.argmin()]]
            found[i] = judge.scan.best(
                nearest, len(found[i].axes), span, residual, damping
            )
        distances = np.linalg.norm(
            points - judge.sites.positions[found[i].site], axis=1
        )
        groups.append(
            Group(
                np.array([found[i].site]),
                radius=weighted_quantile(distances, weights, 0.9),
                p_value=noise.p_value(explained),
            )
        )
    order = np.argsort([source.site for source in found]).tolist()
    return Placement(tuple(found[i] for i in order), [groups[i] for i in order], noise)


def weighted_quantile(values: NDArray, weights: NDArray, share: float) -> float:
    """Return the least value up to which so large a share of the weight lies."""
    order = np.argsort(values, kind="stable")
    total = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(total, share * total[-1])])


def _candidates(judge: Judge, sources: list[Source], i: int) -> NDArray:
    points, prior, site = judge.sites.positions, judge.sites.prior, sources[i].site
    sites = largest(-np.linalg.norm(points - points[site], axis=1), _NEAREST)
    taken = [source.site for source in drop(tuple(sources), i)]
    return sites[(prior[sites] >= 0.5 * prior[site]) & ~np.isin(sites, taken)]
