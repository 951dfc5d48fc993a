"""A ladder of tempered chains, which swap their states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .prior import MAX_COMPONENTS, Prior
from .space import HEAD_SPECTRUM, Subspace

# The warm chains feel the data less, and so cross between explanations.
POWERS = np.geomspace(1, 0.27, 5)
_WARM_EVERY = 6  # sweeps to a move of the warm chains, which give no samples
_FIRST_ERROR, _STAGES = 4.0, 5  # the warm-up begins at so many times the usual error
_EXACT = 1e-6  # the factor on it for chains that begin at an exact fit


class Courses(NamedTuple):
    """The maps of a response's time courses, in units of the noise."""

    maps: NDArray  # (n_courses, n_patterns)
    energies: NDArray  # (n_courses,) without the noise
    variances: NDArray  # (n_courses,) of the noise in one pattern
    basis: NDArray  # (n_courses, n_columns) the time courses, orthonormal
    waves: NDArray  # (n_courses, n) the same over time; n is 0 for data that have none
    slow: NDArray  # (n_courses, n) the waves' part below SLOW_FREQUENCY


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
    """

    def __init__(
        self,
        space: Subspace,
        data: Courses,
        prior: Prior,
        seed: int | Sequence[int],
        start: Dipoles | None = None,
    ) -> None:
        from .likelihood import COMPONENT, COURSE, FIELDS

        self._space, self._prior = space, prior
        self._rng, self._order = np.random.default_rng(seed), np.arange(len(POWERS))
        self._components = np.zeros((len(POWERS), MAX_COMPONENTS + 1), COMPONENT)
        self._fields = np.zeros(self._components.shape, FIELDS)
        self._courses = np.zeros((len(POWERS), len(data.maps) + 1), COURSE)
        self._courses["n_patterns"] = space.gain.shape[2]
        courses = self._courses[:, :-1]
        courses["map"][..., : data.maps.shape[1]] = data.maps
        courses["wave"][..., : data.waves.shape[1]] = data.waves
        courses["slow"][..., : data.slow.shape[1]] = data.slow
        courses["n_times"] = data.waves.shape[1]
        courses["energy"] = data.energies
        courses["noise"] = data.variances
        courses["sensor_error"] = space.sensor_error
        courses["sensor_share"], self._head_errors = usual_errors(data, prior)
        courses["widespread"] = np.log(prior.slight.median)
        courses["smoothness"] = HEAD_SPECTRUM
        if start is not None:
            self._begin_at(start)

    def _begin_at(self, start: Dipoles) -> None:
        from .likelihood import set_fields

        self._fields["is_active"], self._courses["error"] = 1, np.log(_EXACT)
        space, prior = self._space, self._prior
        for k, (site, position, direction) in enumerate(zip(*start)):
            own = self._components[:, k]
            own["n_members"], own["site"], own["share"] = 1, site, np.log(prior.share)
            voxels = np.argwhere(space.grid.sites == site) + 0.5
            points = space.grid.corner + space.grid.step * voxels
            nearest = np.linalg.norm(points - position, axis=1).argmin()
            own["position"], own["direction"] = points[nearest], direction
            for fields, component in zip(self._fields[:, k], own):
                set_fields(fields, component, space.gain, prior.pair_correlation)

    def warm_up(self, count: int) -> NDArray:
        """Run at a falling head error, so that clear data do not trap the chains."""
        factors = np.geomspace(_FIRST_ERROR, 1, _STAGES)
        return np.concatenate(
            [self.sample(count // _STAGES, factor, 1) for factor in factors]
        )

    def sample(
        self, count: int, factor: float = 1.0, warm_every: int = _WARM_EVERY
    ) -> NDArray:
        """Run on, and return so many records of :data:`.chain.SAMPLE`."""
        from .chain import SAMPLE, run_chains
        from .likelihood import set_diagonal

        prior, courses = self._prior, self._courses[:, :-1]
        courses["head_error"] = factor * self._head_errors
        for course in courses.flat:
            set_diagonal(course, self._space.spectra, prior)
        samples = np.zeros(count, SAMPLE)
        run_chains(
            samples,
            self._components,
            self._fields,
            self._courses,
            self._order,
            self._prior.power * POWERS,
            warm_every,
            self._space,
            prior,
            self._rng,
        )
        return samples
