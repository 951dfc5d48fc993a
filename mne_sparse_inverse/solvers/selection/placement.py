"""Each selected source's likely position and orientation, and how sure they are."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import correlate, energy
from ..core.solution import Group, Sites, Verdict
from .constants import BURSTINESS, CLEAR, CLOSE_CALL, NEAR, SAME_FIELD
from .dipole_fit import drop, orthonormal, without
from .judge import Judge
from .scan import Component, Components

_NEAREST = 250  # sites weighed around a source
_STRIDE = 10  # around the members of a pair, only one in so many of the further ones


class Source(NamedTuple):
    """One dipole. It has more than one axis only if it rotates."""

    site: int
    axes: NDArray  # (n_axes, n_orient), orthonormal, in the gain's unknowns
    radius: float  # m
    p_value: float
    damping: float  # the share of the site's power that noise and misfit amount to


class Placement(NamedTuple):
    """The selected sources, in the order of their sites."""

    sources: list[Source]
    verdict: Verdict

    @property
    def active(self) -> NDArray:
        """The sorted sites."""
        return np.array([source.site for source in self.sources], dtype=np.intp)

    def gain(self, sites: Sites) -> NDArray:
        """Return the sources' gain, deaf to all orientations but the selected ones."""
        return np.array([s.axes.T @ s.axes @ sites.gain[s.site] for s in self.sources])

    def groups_of(self, active: NDArray) -> list[Group]:
        """Return the error bars of those sources that a solver has kept."""
        return [
            Group(np.array([source.site]), radius=source.radius, p_value=source.p_value)
            for source in self.sources
            if source.site in active
        ]


def place(judge: Judge, model: Components, move: bool = True) -> Placement:
    """Put each source on the site nearest the mean of its likely positions.

    In strong noise the best-fitting site is a poor guess, and the best-fitting
    orientation is one that the sensors barely see, with a huge moment. Without noise
    and misfit nothing changes.
    """
    sources: list[Source] = []
    parted, owners = _parted(judge, model) if move else (model, [*range(len(model))])
    left = judge.rule.left(judge.scan.span(model)).sum()
    for i, owner in enumerate(owners):
        explained = judge.rule.left(judge.scan.span(drop(model, owner))).sum() - left
        p_value = judge.noise.p_value(max(explained, 1e-300))
        sources += _members(judge, parted, i, move, p_value)
    sources = _merged(judge, sources, NEAR * move)
    sources.sort(key=lambda source: source.site)
    unsure = [
        each.sites
        for i, each in enumerate(model)
        if move and _is_ambiguous(judge, model, i)
    ]
    share = unexplained(judge, _span(judge, sources))
    doubts = judge.noise.is_doubtful, judge.noise.is_narrow
    return Placement(sources, Verdict(*doubts, share, tuple(unsure)))


def unexplained(judge: Judge, span: NDArray) -> float:
    """Return the share of the response that lies outside a span, if that is clear."""
    noise, residual = judge.noise, without(span, judge.data)
    if not noise.floor or np.linalg.norm(residual, 2) ** 2 < CLEAR * noise.edge:
        return 0.0
    left = energy(residual) - noise.total * (1 - span.shape[1] / len(span))
    return min(max(left, 0) / max(energy(judge.data) - noise.total, 1e-300), 1)


def weighted_quantile(values: NDArray, weights: NDArray, share: float) -> float:
    """Return the least value up to which so large a share of the weight lies."""
    order = np.argsort(values, kind="stable")
    total = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(total, share * total[-1])])


def _parted(judge: Judge, model: Components) -> tuple[Components, list[int]]:
    """Give the members of unmirrored pairs their own time courses, and move them.

    Sharing one was enough to show that both are there, but it would bias their places.
    The list holds each new component's index in ``model``.
    """
    scan, points = judge.scan, judge.scan.positions
    astray = [
        i
        for i, (sites, *_) in enumerate(model)
        if len(sites) == 2
        and np.linalg.norm(scan.mirrored[sites[0]] - points[sites[1]]) > NEAR
    ]
    owners = [i for i in range(len(model)) if i not in astray]
    parts = [model[i] for i in owners]
    for i, j in product(astray, (0, 1)):
        member = scan.component(np.array([model[i].sites[j]]), model[i].moments[[j]], 0)
        # One source can be a member of two pairs.
        if all(abs(member.field @ part.field) < SAME_FIELD for part in parts):
            parts.append(member)
            owners.append(i)
    return judge.relaxed(tuple(parts)) if astray else model, owners


def _members(
    judge: Judge, model: Components, i: int, move: bool, p_value: float
) -> list[Source]:
    """Return the sources of one component, weighing all its places nearby."""
    scan, rule, component = judge.scan, judge.rule, model[i]
    span, left = scan.span(drop(model, i)), rule.left(scan.span(model))
    residual = without(span, judge.data)
    explained = max(energy(residual) - left.sum(), 1e-300)
    residual = rule.blurred(residual, left)
    course = (component.field @ residual) ** 2
    misfit = rule.misfit(left) @ course / (course.sum() + 1e-300)
    damping = min((1 + misfit) / explained, rule.head_error)
    sites, volumes = _candidates(judge, component)
    gains, prices, _ = scan.score(sites, span, residual, damping)
    worth = gains - prices
    likely = np.exp(np.maximum((worth - worth.max()) / 2, -50))
    weights, points = likely * volumes, scan.positions[sites]
    if move:
        offsets = points - np.average(points, axis=0, weights=weights)
        # On a folded cortex the nearest site may face the wrong way.
        apart = np.where(
            likely > 0.2 ** sites.shape[1], (offsets**2).sum(axis=(1, 2)), np.inf
        )
        component = scan.best(sites[[apart.argmin()]], span, residual, damping)
    apart = np.linalg.norm(points - scan.positions[list(component.sites)], axis=2)
    weights = likely ** (1 / BURSTINESS) * volumes  # real noise has the wider tails
    return [
        Source(
            site,
            moment[None] / (np.linalg.norm(moment) or 1.0),
            weighted_quantile(distances, weights, 0.9),
            p_value,
            damping,
        )
        for site, moment, distances in zip(component.sites, component.moments, apart.T)
    ]


def _candidates(judge: Judge, component: Component) -> tuple[NDArray, NDArray]:
    """Return places around a component, and how many sites each stands for."""
    near = [judge.scan.nearest(site, _NEAREST) for site in component.sites]
    if len(near) == 1:
        return near[0][:, None], np.ones(len(near[0]))
    ranks = np.arange(len(near[0]))
    ranks = ranks[(ranks < _STRIDE / 2) | (ranks % _STRIDE == 0)]
    volumes = np.where(ranks < _STRIDE / 2, 1.0, _STRIDE)
    grid = np.meshgrid(near[0][ranks], near[1][ranks], indexing="ij")
    return np.reshape(grid, (2, -1)).T, np.outer(volumes, volumes).ravel()


def _span(judge: Judge, sources: list[Source]) -> NDArray:
    gain = judge.scan.gain
    rows = np.vstack([gain[0, :0], *(s.axes @ gain[s.site] for s in sources)])
    return orthonormal(rows.T / (np.linalg.norm(rows, axis=1) + 1e-300))


def _merged(judge: Judge, sources: list[Source], reach: float) -> list[Source]:
    """Make close sources one, which may rotate, unless the data need both places."""
    points = judge.scan.positions
    pairs = [
        (float(np.linalg.norm(points[a.site] - points[b.site])), i, j)
        for (i, a), (j, b) in combinations(enumerate(sources), 2)
    ]
    for distance, i, j in sorted(pair for pair in pairs if pair[0] <= reach):
        others = list(drop(drop(tuple(sources), j), i))
        fewer = [*others, _joined(judge, sources[i], sources[j], _span(judge, others))]
        after, before = (judge.rule.cost(_span(judge, s)) for s in (fewer, sources))
        # A real field changes a little over time, so the closer, the more is asked.
        if (after - before) * distance**2 <= CLEAR * judge.rule.price * NEAR**2:
            return _merged(judge, fewer, reach)
    return sources


def _joined(judge: Judge, first: Source, second: Source, span: NDArray) -> Source:
    """Return the one source that best stands for two, beside other fields."""
    scan, both = judge.scan, _span(judge, [first, second])
    sites = np.array([first.site])
    if first.site != second.site:
        sites = np.union1d(scan.nearest(first.site), scan.nearest(second.site))
    left = judge.rule.left(orthonormal(np.hstack([span, both])))
    residual = judge.rule.weighted(without(span, judge.data), left)
    blocks = scan.gain[sites]
    grams, shared = blocks @ blocks.transpose(0, 2, 1), correlate(blocks, span)
    damping = max(scan.damping, first.damping, second.damping)
    ridge = damping * np.einsum("sii->s", grams)[:, None, None]
    grams += ridge * np.eye(blocks.shape[1]) - shared @ shared.transpose(0, 2, 1)
    roots = np.linalg.inv(np.linalg.cholesky(grams))
    parts = roots @ correlate(blocks, residual)
    values, vectors = np.linalg.eigh(parts @ parts.transpose(0, 2, 1))
    count = min(len(first.axes) + len(second.axes), blocks.shape[1])
    i = int(values[:, -count:].sum(axis=1).argmax())
    # An axis that takes no more than noise would is left out.
    count = max(int((values[i, -count:] > 0.5 * judge.rule.price).sum()), 1)
    axes = np.linalg.qr((vectors[i].T @ roots[i])[-count:].T)[0].T
    return Source(
        int(sites[i]),
        axes,
        max(first.radius, second.radius),
        min(first.p_value, second.p_value),
        damping,
    )


def _is_ambiguous(judge: Judge, model: Components, i: int) -> bool:
    """Say whether a mirrored pair and one source between them fit about as well."""
    scan, own, others = judge.scan, model[i], drop(model, i)
    site = own.sites[0]
    half_gap = np.linalg.norm(scan.positions[site] - scan.mirrored[site]) / 2
    if len(own.sites) == 1 and half_gap > NEAR * 2 / 3:
        return False
    span, residual = judge.beside(others)
    search = scan.anywhere if len(own.sites) == 2 else scan.pair_anywhere
    if (rival := search(span, residual)) is None:
        return False
    rival = scan.settled(rival, span, residual)
    lone, pair = sorted((own, rival), key=lambda component: len(component.sites))
    apart = scan.positions[list(pair.sites)] - scan.positions[lone.sites[0]]
    is_between = (
        np.linalg.norm(apart, axis=1).min() > NEAR * 0.8 and apart[0] @ apart[1] < 0
    )
    margin = judge.cost((*others, rival)) - judge.cost(model)
    return bool(is_between and margin < CLOSE_CALL * scan.weight)
