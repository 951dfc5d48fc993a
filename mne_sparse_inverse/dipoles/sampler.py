"""A ladder of tempered chains, which swap their states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .given import Given
from .prior import MAX_COMPONENTS, OWN_PATTERNS, Prior
from .space import HEAD_SPECTRUM, Subspace

# The warm chains feel the data less, and so cross between explanations.
POWERS = np.geomspace(1, 0.27, 5)
_WARM_EVERY = 6  # sweeps to a move of the warm chains, which give no samples
_FIRST_ERROR, _STAGES = 4.0, 5  # the warm-up begins at so many times the usual error
_EXACT = 1e-6  # the factor on it for chains that begin at an exact fit


class OwnMaps(NamedTuple):
    """The own maps of a group's people, which all have one covariance."""

    root: NDArray  # (OWN_PATTERNS, OWN_PATTERNS): as columns, maps of the same scatter
    n_free: float  # how many independent maps they count for
    energy: float  # of one map, without the noise
    variance: float  # of the noise in one pattern


class Courses(NamedTuple):
    """The maps of a response's time courses, in units of the noise."""

    maps: NDArray  # (n_courses, n_patterns)
    energies: NDArray  # (n_courses,) without the noise
    variances: NDArray  # (n_courses,) of the noise in one pattern
    basis: NDArray  # (n_courses, n_columns) the time courses, orthonormal
    waves: NDArray  # (n_courses, n) the same over time; n is 0 for data that have none
    slow: NDArray  # (n_courses, n) the waves' part below SLOW_FREQUENCY
    people: "OwnMaps | None" = None


class Dipoles(NamedTuple):
    """Some dipoles, each with one direction."""

    sites: NDArray  # (n,)
    positions: NDArray  # (n, 3) in m
    directions: NDArray  # (n, 3) unit vectors


def usual_errors(data: Courses, prior: Prior) -> tuple[NDArray, NDArray]:
    """Return each course's share of the sensor error, and its head error's energy."""
    own, others = data.energies, data.energies.sum() - data.energies
    head = prior.head_error + prior.pattern_error * data.maps.shape[1]
    sensors = (own + prior.sensor_leak * others) / (own + others)
    return sensors, head * (own + prior.head_leak * others)


class Ladder:
    """Tempered chains with a random generator of their own.

    Parameters
    ----------
    space : Subspace
    data : Courses
    prior : Prior
    seed : int | sequence of int
    start : Dipoles | None
        Dipoles that fit the data exactly, to start from; by default none.
    held : Given | None
        Sources that are always there, near their places.
    powers : ndarray, shape (n_chains,)
        How much each chain feels the data, falling from 1.

    Attributes
    ----------
    log_likelihoods : ndarray, shape (n_samples, n_chains)
        Of the last run.
    """

    def __init__(
        self,
        space: Subspace,
        data: Courses,
        prior: Prior,
        seed: int | Sequence[int],
        start: Dipoles | None = None,
        held: Given | None = None,
        powers: NDArray = POWERS,
    ) -> None:
        from .likelihood import ANCHOR, COMPONENT, COURSE, FIELDS

        self._space, self._prior, self.powers = space, prior, prior.power * powers
        self._rng, self._order = np.random.default_rng(seed), np.arange(len(powers))
        self._components = np.zeros((len(powers), MAX_COMPONENTS + 1), COMPONENT)
        self._fields = np.zeros(self._components.shape, FIELDS)
        count = len(data.maps) + (data.people is not None)
        self._courses = np.zeros((len(powers), count + 1), COURSE)
        self._courses["n_patterns"] = space.gain.shape[2]
        courses = self._courses[:, : len(data.maps)]
        courses["map"][..., : data.maps.shape[1]] = data.maps
        courses["wave"][..., : data.waves.shape[1]] = data.waves
        courses["slow"][..., : data.slow.shape[1]] = data.slow
        courses["n_times"] = data.waves.shape[1]
        courses["energy"] = data.energies
        courses["noise"] = data.variances
        courses["sensor_share"], self._head_errors = usual_errors(data, prior)
        if data.people is not None:
            self._add_people(data.people)
        self._courses["sensor_error"] = space.sensor_error
        self._courses["widespread"] = np.log(prior.slight.median)
        self._courses["smoothness"] = HEAD_SPECTRUM
        # With no free component, each held one gets a second that may rest. A region's
        # parts point different ways, so its source can turn.
        first = held.components if held else []
        second = first[: MAX_COMPONENTS - len(first)] * (not prior.n_components)
        self._anchors = np.zeros(len(first + second), ANCHOR)
        self._anchors["may_rest"][len(first) :] = 1
        self.log_likelihoods = np.zeros((0, len(powers)))
        if held is not None:
            self._hold(held, first + second)
        elif start is not None:
            self._begin_at(start)

    def _add_people(self, people: OwnMaps) -> None:
        """Fill the last course. The spare one, which holds proposals, gets the maps."""
        self._courses["maps"][:, -2:] = people.root
        course, prior = self._courses[:, -2], self._prior
        course["n_free"], course["energy"] = people.n_free, people.energy
        course["n_patterns"], course["noise"] = OWN_PATTERNS, people.variance
        share = prior.head_error + prior.pattern_error * OWN_PATTERNS
        self._head_errors = np.append(self._head_errors, share * people.energy)

    def _begin_at(self, start: Dipoles) -> None:
        self._fields["is_active"], self._courses["error"] = 1, np.log(_EXACT)
        for k, parts in enumerate(zip(*start)):
            self._place(k, Dipoles(*(np.array([part]) for part in parts)))

    def _hold(self, held: Given, components: list[tuple[int, ...]]) -> None:
        mirror = self._space.mirror
        for k, members in enumerate(components):
            anchor = self._anchors[k]
            anchor["centre"], anchor["precision"] = held.anchor(
                members, mirror, self._prior
            )
            first = self._rng.standard_normal((1, 3))
            both = np.vstack([first, mirror.reflect_directions(first)])
            own = list(members)
            self._place(
                k, Dipoles(held.sites[own], held.centres[own], both[: len(own)])
            )
            self._fields["is_active"][:, k] = not anchor["may_rest"]

    def _place(self, k: int, members: Dipoles) -> None:
        """Put component ``k`` of every chain at one site, or at two."""
        from .likelihood import set_fields

        space, prior, own = self._space, self._prior, self._components[:, k]
        own["n_members"], own["share"] = len(members.sites), np.log(prior.share)
        own["own_share"] = np.log(prior.own_share.median)
        for m, (site, position, direction) in enumerate(zip(*members)):
            voxels = np.argwhere(space.grid.sites == site)
            if not len(voxels):  # sites that coincide share their voxels
                voxels = space.grid.inside
            points = space.grid.corner + space.grid.step * (voxels + 0.5)
            nearest = np.linalg.norm(points - position, axis=1).argmin()
            own["site"][:, m] = space.grid.sites[*voxels[nearest]]
            own["position"][:, m], own["direction"][:, m] = points[nearest], direction
        for fields, component in zip(self._fields[:, k], own):
            set_fields(fields, component, space, prior)

    def warm_up(self, count: int) -> NDArray:
        """Run at a falling head error, so that clear data do not trap the chains."""
        factors = np.geomspace(_FIRST_ERROR, 1, _STAGES)
        return np.concatenate(
            [self.sample(count // _STAGES, factor, 1) for factor in factors]
        )

    def sample(
        self, count: int, factor: float = 1.0, warm_every: int = _WARM_EVERY
    ) -> NDArray:
        """Run on, and return so many records of :data:`.samples.SAMPLE`."""
        from .chain import run_chains
        from .likelihood import set_diagonal
        from .samples import SAMPLE

        prior, courses = self._prior, self._courses[:, :-1]
        courses["head_error"] = factor * self._head_errors
        for course in courses.flat:
            set_diagonal(course, self._space.spectra, prior)
        samples = np.zeros(count, SAMPLE)
        self.log_likelihoods = np.zeros((count, len(self.powers)))
        run_chains(
            samples,
            self.log_likelihoods,
            self._anchors,
            self._components,
            self._fields,
            self._courses,
            self._order,
            self.powers,
            warm_every,
            self._space,
            prior,
            self._rng,
        )
        return samples
