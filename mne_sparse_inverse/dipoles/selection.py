"""From the samples to a list of sources, each with a site and a direction."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._steps import Step, Steps, step
from ..noise.standardised import Standardised
from ..solvers.core.blocks import energy
from .courses import principal_courses
from .given import RIDGE, Given, given_directions, ridge_solve
from .posterior import Effort, Posterior, sample_posterior
from .prior import Prior
from .sampler import Dipoles
from .space import DipoleSpace
from .summary import LISTED, NEAR, Cluster, cluster_at

# Two neighbours are one if the weaker has less than this share of their energy outside
# the other's time course. Equal ones then correlate by 0.95.
_SEPARATE = 0.05
_SAME_PLACE, _SAME_COURSE = 0.018, 0.95  # in m from a held source; and a correlation
_DISTORTED = 0.2  # of a dipole's field: the most that a wrong head leaves unexplained


class Selected(NamedTuple):
    """One source. It has more than one direction only if it rotates."""

    site: int
    directions: NDArray  # (n_directions, 3) of any length, in the head frame


@dataclass(frozen=True)
class Selection:
    """The sources that the plausible explanations of a response share."""

    response: Standardised
    posterior: Posterior | None  # None for noise, and for given sites
    sources: list[Selected]
    # Probable ones that lie where the user's weights allow none.
    outside: list[Selected] = field(default_factory=list)
    steps: Steps = ()  # of the search, if there was one
    held: Given | None = None  # those of the sources that the user gave

    @property
    def sites(self) -> NDArray:
        """The sources' sites, (n_sources,)."""
        return np.array([source.site for source in self.sources], dtype=np.intp)


def select_sources(
    response: Standardised,
    space: DipoleSpace,
    prior: Prior,
    effort: Effort,
    start: Dipoles | None = None,
    held: Given | None = None,
) -> Selection:
    """Sample the dipoles of a response, and list the places that are probable.

    If the response stands out from the noise but no place is probable, the likeliest
    is listed, unless sources are ``held``. Those are always listed.
    """
    if not response.is_significant:
        return (
            at_given_sites(held, response, space)
            if held
            else Selection(response, None, [])
        )
    posterior = sample_posterior(response, space, prior, effort, start, held)
    ranked = sorted(posterior.clusters, key=lambda cluster: -cluster.probability)
    listed = [c for c in ranked if c.probability >= LISTED]
    if held is None:
        listed = listed or ranked[:1]
    found = _one_at_each_site([_source(posterior, c) for c in _grouped(listed)])
    allowed, outside = _within_mask(_joined_neighbours(found, posterior), posterior)
    search = step(
        "search",
        n_draws=len(posterior.sites),
        seed=effort.seed,
        n_components=prior.n_components,
        has_pairs=prior.pair > 0.01,
        displacement_mm=1e3 * prior.displacement,
        has_start=start is not None,
    )
    if held is None:
        return Selection(
            response, posterior, _one_at_each_site(allowed), outside, (search,)
        )
    allowed = _beside_held(allowed, held, response, space, prior)
    others = np.array([source.site for source in allowed], dtype=np.intp)
    own = _directed(held, given_directions(held, space, response.data, others))
    steps = _given_step(held, True), search
    sources = _one_at_each_site(own + allowed)
    return Selection(response, posterior, sources, outside, steps, held)


def at_given_sites(
    given: Given,
    response: Standardised,
    space: DipoleSpace,
    data: NDArray | None = None,
) -> Selection:
    """List given sources alone, directed by the response or by other whitened data."""
    directions = given_directions(given, space, response.data if data is None else data)
    sources = _one_at_each_site(_directed(given, directions))
    return Selection(response, None, sources, [], (_given_step(given, False),), given)


def _beside_held(
    found: list[Selected],
    held: Given,
    response: Standardised,
    space: DipoleSpace,
    prior: Prior,
) -> list[Selected]:
    """Drop found sources that are only a held one, which turns or is a little off."""
    sites = np.array([source.site for source in found], dtype=np.intp)
    apart = np.linalg.norm(
        space.positions[sites, None] - space.positions[held.sites], axis=2
    )
    is_kept = apart.min(axis=1) > _SAME_PLACE
    sites, apart = sites[is_kept], apart[is_kept]
    found = [source for source, keep in zip(found, is_kept) if keep]
    both = _directed(held, given_directions(held, space, response.data, sites)) + found
    rows = np.array([source.directions[0] @ space.gain[source.site] for source in both])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    signal = response.data @ principal_courses(response, space).T
    courses = ridge_solve(rows, rows @ signal)
    courses /= np.linalg.norm(courses, axis=1, keepdims=True) + 1e-300
    likeness = np.abs(courses[len(held.sites) :] @ courses[: len(held.sites)].T)
    is_split = ((apart < prior.resolution) & (likeness > _SAME_COURSE)).any(axis=1)
    return [source for source, split in zip(found, is_split) if not split]


def _directed(given: Given, directions: NDArray) -> list[Selected]:
    return [Selected(int(site), d[None]) for site, d in zip(given.sites, directions)]


def _given_step(given: Given, is_held: bool) -> Step:
    return step("given", n=len(given.sites), n_pairs=len(given.pairs), is_held=is_held)


def _one_at_each_site(sources: list[Selected]) -> list[Selected]:
    """Keep the first source at each site, and sort them by their sites."""
    by_site = {source.site: source for source in sources[::-1]}
    return [by_site[site] for site in sorted(by_site)]


def _within_mask(
    sources: list[Selected], posterior: Posterior
) -> tuple[list[Selected], list[Selected]]:
    """Return the sources to list, and those that the user's weights leave out.

    A source moves to the nearest allowed site, if a generator is still probable there.
    """
    space, gain = posterior.space, posterior.subspace.gain
    options, moved, is_kept = np.flatnonzero(space.is_allowed), [], []
    for source in sources:
        if space.is_allowed[source.site]:
            moved.append(source)
            is_kept.append(True)
            continue
        away = space.positions[options] - space.positions[source.site]
        site = int(options[np.linalg.norm(away, axis=1).argmin()])
        fields = source.directions @ gain[source.site]
        directions = _best_directions(gain[[site]], fields, RIDGE)[0]
        moved.append(Selected(site, directions[0].T))
        arguments = posterior.sites, space.positions, space.positions[site]
        cluster = cluster_at(*arguments, posterior.prior.displacement)
        # From far away, it would be another source that makes the site probable.
        is_near = (
            np.linalg.norm(away, axis=1).min() < NEAR + posterior.prior.displacement
        )
        is_kept.append(bool(is_near) and cluster.probability >= LISTED)
    kept = [source for source, keep in zip(moved, is_kept) if keep]
    return kept, [source for source, keep in zip(sources, is_kept) if not keep]


def _joined_neighbours(sources: list[Selected], posterior: Posterior) -> list[Selected]:
    """Join neighbours with nearly one time course: a wrong head splits a source."""
    space, maps = posterior.space, posterior.data.maps.T
    points = space.positions[[source.site for source in sources]]
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    pairs = np.argwhere(np.triu(apart < posterior.prior.resolution, 1))
    if not len(pairs) or not maps.size:
        return sources
    gain = posterior.subspace.gain[..., : len(maps)]
    rows = np.vstack([s.directions @ gain[s.site] for s in sources])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    courses = ridge_solve(rows, rows @ maps)
    owners = np.repeat(range(len(sources)), [len(s.directions) for s in sources])
    for pair in sorted(pairs, key=lambda pair: apart[*pair]):
        parts = [rows[owners == i].T @ courses[owners == i] for i in pair]
        weaker, stronger = sorted(parts, key=energy)
        first = np.linalg.svd(stronger)[2][0]
        own = energy(weaker) - float(np.sum((weaker @ first) ** 2))
        if own > _SEPARATE * (energy(weaker) + energy(stronger)):
            continue
        centre = np.average(points[pair], 0, np.linalg.norm(parts, axis=(1, 2)))
        away = np.linalg.norm(space.positions - centre, axis=1)
        options = np.flatnonzero(away <= away.min() + posterior.prior.displacement)
        summed = sum(parts) @ first
        directions, misfits = _best_directions(gain[options], summed[None], RIDGE)
        if misfits[best := misfits.argmin()] < _DISTORTED:
            joined = Selected(int(options[best]), directions[best].T)
            others = [source for i, source in enumerate(sources) if i not in pair]
            return _joined_neighbours([joined, *others], posterior)
    return sources


def _best_directions(
    blocks: NDArray, fields: NDArray, ridge: float
) -> tuple[NDArray, NDArray]:
    """Return the moments, (n_sites, 3, n), that best give some fields, and the misfits.

    A direction that the sensors barely see would get a huge moment without ``ridge``.
    """
    blocks = blocks.astype(float)
    grams, matches = blocks @ blocks.mT, blocks @ fields.T
    ridges = ridge * np.trace(grams, axis1=1, axis2=2)[:, None, None]
    directions = np.linalg.solve(grams + ridges * np.eye(3), matches)
    return directions, 1 - np.einsum("sko,sko->s", matches, directions) / energy(fields)


def _grouped(clusters: list[Cluster]) -> list[list[Cluster]]:
    """Join clusters that overlap: two dipoles at one place are a rotating source."""

    def spread(cluster: Cluster) -> float:
        return float(np.median(cluster.distances.clip(max=NEAR)))

    groups: list[list[Cluster]] = []
    for cluster in clusters:
        for group in groups:
            apart = np.linalg.norm(cluster.centre - group[0].centre)
            if apart <= min(NEAR, spread(cluster) + spread(group[0]) + 0.004):
                group.append(cluster)
                break
        else:
            groups.append([cluster])
    return groups


def _source(posterior: Posterior, clusters: list[Cluster]) -> Selected:
    """Return the sampled site that is nearest the clusters in place and in field."""
    space, drawn = posterior.space, [posterior.fields_of(each) for each in clusters]
    sites, fields = (np.concatenate(parts) for parts in zip(*drawn))
    centre = np.average(
        [each.centre for each in clusters], 0, [each.probability for each in clusters]
    )
    _, sizes, axes = np.linalg.svd(fields, full_matrices=False)
    count = min(len(clusters), 3, int(np.sum(sizes > 0.1 * sizes[0])))
    usual, scatter = axes[:count], energy(sizes[count:]) / len(fields) + 1e-12
    options, counts = np.unique(sites, return_counts=True)
    ridge = 0.2 * scatter + 1e-9
    directions, misfits = _best_directions(
        posterior.subspace.gain[options], usual, ridge
    )
    squares = np.sum((space.positions[options] - centre) ** 2, axis=1)
    costs = squares / (np.average(squares, weights=counts) + 1e-12)
    # A source that turns has no one field, so its place counts for more.
    costs += (1 - posterior.prior.turning) * misfits / scatter
    best = int(costs.argmin())
    return Selected(int(options[best]), directions[best].T)
