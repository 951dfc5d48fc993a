"""Rounds of Stage I and FOCUSS, which settle CARSS's reduced source space."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import EXACT, block_norms, correlate, energy, largest, without
from ..core.dipole_fit import DipoleFit
from ..core.solution import Solution, Stopping
from .focuss import focuss
from .pursuit import pursue
from .sensor_space import SensorSpace

StageOne = Callable[[NDArray], NDArray]  # from topographies to primary certainties

_NEAREST = 18  # on a cubic grid, the sites that share a face or an edge
_LEAST_REACH = 0.009  # m: on fine grids, neighbours go at least this far
_MOST_NEAREST = 32
_LARGEST_SHARE = 1 / 3
_SHORTLIST = 36  # primary sources: as many as one topography can name
_ROUND_TOL = 1e-2  # a round only needs to know where the sources are
_FINEST = 1e-9  # share of noise below which data count as noise-free
_SOURCE_PENALTY = 8.0  # of one more source, when rounds are compared by N log RSS
_PATIENCE = 3  # rounds without gain that end the search
_WHITE = 1.4  # a residual no louder than this, over its quiet part, is noise
_FAINTEST_NOISE = 2e-6  # share of the power
_COARSE = 300  # sites that stand in for the deep sources, which make no peak
_UNCONFIRMED = 0.2  # what is left of a certainty once the sources are settled
LEAST_CERTAINTY = 0.05  # of a kept source, or FOCUSS could never bring it back


class Reduction(NamedTuple):
    """The reduced space, and what was learnt on the way."""

    certainty: NDArray  # (n_sources,) above zero where a source is kept
    noise: float  # energy per channel
    rows: list[dict[str, float]]  # one record per round


def is_noisy(fit: DipoleFit, noise: float) -> bool:
    """Say whether so much noise energy per channel matters."""
    return noise * len(fit.data) > _FINEST * energy(fit.data)


def focuss_within(
    fit: DipoleFit,
    certainty: NDArray,
    noise: float,
    isotropic: bool,
    stop: Stopping,
    directions: NDArray | None = None,
) -> tuple[Solution, NDArray]:
    """Run FOCUSS on the kept sources, starting from their certainties.

    With ``directions``, (n_channels, n), only that part of sensor space is fitted.
    """
    kept, data = np.flatnonzero(certainty), fit.data
    gain = fit.gain if len(kept) == len(certainty) else fit.gain[kept]
    if directions is not None:
        gain, data = correlate(gain, directions), directions.T @ data
    prior = (certainty * fit.prior**2)[kept]
    solution, operator = focuss(gain, data, prior, noise, isotropic, stop)
    return replace(solution, active=kept[solution.active]), operator


def strongest_sources(
    fit: DipoleFit, solution: Solution
) -> tuple[NDArray, NDArray, float]:
    """Return the strongest sources, their residual, and its energy per free channel."""
    fields = block_norms(
        fit.gain[solution.active].transpose(0, 2, 1) @ solution.amplitudes
    )
    most = max(1, int(len(fit.data) / 4 / fit.n_orient))
    found = np.sort(solution.active[largest(fields, most)])
    span = fit.span(tuple(found))
    residual = without(span, fit.data)
    return found, residual, energy(residual) / max(len(span) - span.shape[1], 1)


def reduce_space(
    fit: DipoleFit,
    stage_one: StageOne,
    space: SensorSpace,
    noise: float,
    *,
    known_noise: bool,
    isotropic: bool,
    lean: bool,
    n_rounds: int,
    stop: Stopping,
) -> Reduction:
    """Run Stage I on the data, and then again on what FOCUSS leaves unexplained.

    A later round keeps only the surroundings of what FOCUSS found, and the
    residual's candidates; keeping all would soon cover the grid. If ``lean``, only
    the best candidates are kept. FOCUSS gains by that in speed and accuracy, but irMxNE
    needs many sites to measure the noise.
    """

    def shortlist(primary: NDArray) -> NDArray:
        if not lean:
            return primary
        return primary * np.isin(np.arange(len(primary)), largest(primary, _SHORTLIST))

    with_neighbours = _widening(fit.positions)
    first = stage_one(fit.data)
    rows: list[dict[str, float]] = []
    if n_rounds == 1 or not first.any():
        return Reduction(with_neighbours(first), noise, rows)
    first = shortlist(first)
    certainty = with_neighbours(first)
    best, best_score, n_idle = certainty, np.inf, 0
    rough = stop.loosened(_ROUND_TOL)
    n_rounds = min(n_rounds, stop.max_iter)
    for number in range(1, n_rounds + 1):
        informative = space.informative(noise)
        solution = focuss_within(fit, certainty, noise, isotropic, rough, informative)[
            0
        ]
        found, residual, left = strongest_sources(fit, solution)
        unexplained = energy(residual) / energy(fit.data)
        rows.append(
            dict(
                round=number,
                n_kept=int(np.count_nonzero(certainty)),
                n_sources=len(solution.active),
                unexplained=100 * unexplained,
            )
        )
        score = len(fit.data) * np.log(unexplained + EXACT) + _SOURCE_PENALTY * len(
            found
        )
        n_idle = 0 if score < best_score - 1 else n_idle + 1
        if score < best_score:
            best, best_score = certainty, score
        if left < noise / 2 and not known_noise:
            noise = left
        if unexplained < EXACT or n_idle >= _PATIENCE:
            break
        # Many sources around a missed one also leave a residual that looks white.
        if (
            unexplained > _FAINTEST_NOISE
            and len(found) == len(solution.active)
            and left < _WHITE * space.quiet_power(residual)
        ):
            settled = _settled(fit, stage_one, first, found, left, n_rounds)
            return Reduction(with_neighbours(settled), noise, rows)
        primary = 0.5 * shortlist(stage_one(residual))
        primary[found] = 1
        certainty = with_neighbours(primary)
    return Reduction(best, noise, rows)


def _settled(
    fit: DipoleFit,
    stage_one: StageOne,
    first: NDArray,
    found: NDArray,
    noise: float,
    n_rounds: int,
) -> NDArray:
    """Return the primary certainties, once FOCUSS has left only noise.

    More rounds of FOCUSS would fit the peaks of that noise. What it has misplaced or
    missed is mended by least squares, at a fraction of the cost.
    """

    def candidates(residual: NDArray) -> NDArray:
        # One source is added at a time, so the strongest topographies are enough.
        topographies, sizes, _ = np.linalg.svd(residual, full_matrices=False)
        primary = stage_one((topographies * sizes)[:, :2])
        return np.union1d(np.flatnonzero(primary), fit.sample(_COARSE))

    support = pursue(fit, tuple(found.tolist()), noise, candidates, n_rounds)
    primary = _UNCONFIRMED * first
    primary[list(support)] = 1
    return primary


def _widening(positions: NDArray) -> Callable[[NDArray], NDArray]:
    """Return the function that passes primary certainties on to their neighbours."""
    from scipy.spatial import KDTree

    tree, n_sources = KDTree(positions, balanced_tree=False), len(positions)
    ranks = np.arange(1, min(_MOST_NEAREST + 1, n_sources) + 1)
    most = max(int(_LARGEST_SHARE * n_sources), 4 * _NEAREST)

    def with_neighbours(primary: NDArray) -> NDArray:
        sources = np.flatnonzero(primary)
        distances, nearest = tree.query(positions[sources], k=ranks)
        # Distances, not ranks, decide: a grid has many ties.
        reach = np.maximum(distances[:, : _NEAREST + 1].max(axis=1), _LEAST_REACH)
        row, rank = np.nonzero(distances <= 1.001 * reach[:, None])
        inherited = np.maximum(primary[sources[row]], LEAST_CERTAINTY)
        certainty = np.zeros(n_sources)
        np.maximum.at(certainty, nearest[row, rank], inherited)
        kept = np.flatnonzero(certainty)
        certainty[kept[largest(certainty[kept], len(kept))[most:]]] = 0
        return certainty

    return with_neighbours
