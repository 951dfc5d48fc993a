"""Rounds of Stage I and FOCUSS, which settle CARSS's reduced source space."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .blocks import block_norms, energy, flat, largest
from .certainty import Scalp, primary_certainty
from .dipole_fit import DipoleFit, without
from .focuss import focuss
from .noise import EXACT
from .solution import Solution, Stopping

_NEAREST = 18  # on a cubic grid, the sites that share a face or an edge
_LEAST_REACH = 0.009  # m: on fine grids, neighbours go at least this far
_MOST_NEAREST = 32
_LARGEST_SHARE = 1 / 3
_ROUND_TOL = 1e-2  # a round only needs to know where the sources are
_FINEST = 1e-9  # share of noise below which data count as noise-free
_PRICE = 8.0  # of one more source, when rounds are compared by N log RSS
_PATIENCE = 3  # rounds without gain that end the search; one less if noise is left
LEAST_CERTAINTY = 0.05  # of a kept source, or FOCUSS could never bring it back


class Reduction(NamedTuple):
    """The reduced space, and what was learnt on the way."""

    certainty: NDArray  # (n_sources,) above zero where a source is kept
    noise: float  # energy per channel
    rows: list[dict[str, float]]  # one record per round


def first_noise_estimate(fit: DipoleFit) -> float:
    """Return the energy per channel in the third of directions least seen.

    This needs neither the covariance's scale nor a baseline. Superficial sources
    leak into it, so it is an upper limit.
    """
    sample = flat(
        fit.unit_blocks(np.arange(0, len(fit.gain), max(1, len(fit.gain) // 800)))
    )
    quietest = np.linalg.eigh(sample.T @ sample)[1][:, : max(1, len(fit.data) // 3)]
    return energy(quietest.T @ fit.data) / quietest.shape[1]


def is_noisy(fit: DipoleFit, noise: float) -> bool:
    """Say whether so much noise energy per channel matters."""
    return noise * len(fit.data) > _FINEST * energy(fit.data)


def focuss_within(
    fit: DipoleFit, certainty: NDArray, noise: float, isotropic: bool, stop: Stopping
) -> tuple[Solution, NDArray]:
    """Run FOCUSS on the kept sources, starting from their certainties."""
    kept = np.flatnonzero(certainty)
    gain = fit.gain if len(kept) == len(certainty) else fit.gain[kept]
    prior = (certainty * fit.prior**2)[kept]
    solution, operator = focuss(gain, fit.data, prior, noise, isotropic, stop)
    solution.active = kept[solution.active]
    return solution, operator


def judge_round(fit: DipoleFit, solution: Solution) -> tuple[NDArray, NDArray, float]:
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
    scalp: Scalp,
    noise: float,
    *,
    known_noise: bool,
    isotropic: bool,
    euclidean: bool,
    smooth: bool,
    n_rounds: int,
    stop: Stopping,
) -> Reduction:
    """Run Stage I on the data, and then again on what FOCUSS leaves unexplained.

    A later round keeps only the surroundings of what FOCUSS found, and the
    residual's candidates; keeping all would soon cover the grid.
    """
    from scipy.spatial import KDTree

    tree, n_channels = KDTree(fit.positions), len(fit.data)

    def with_neighbours(primary: NDArray) -> NDArray:
        sources = np.flatnonzero(primary)
        ranks = np.arange(1, min(_MOST_NEAREST + 1, len(primary)) + 1)
        distances, nearest = tree.query(fit.positions[sources], k=ranks)
        # Distances, not ranks, decide: a grid has many ties.
        reach = np.maximum(distances[:, : _NEAREST + 1].max(axis=1), _LEAST_REACH)
        row, rank = np.nonzero(distances <= 1.001 * reach[:, None])
        certainty = np.zeros(len(primary))
        np.maximum.at(
            certainty,
            nearest[row, rank],
            np.maximum(primary[sources[row]], LEAST_CERTAINTY),
        )
        most = max(int(_LARGEST_SHARE * len(primary)), 4 * _NEAREST)
        return certainty * np.isin(np.arange(len(primary)), largest(certainty, most))

    certainty = with_neighbours(primary_certainty(scalp, fit.data, euclidean, smooth))
    best, best_score, n_idle = certainty, np.inf, 0
    rows: list[dict[str, float]] = []
    rough = stop._replace(tol=max(stop.tol, _ROUND_TOL))
    for number in range(
        min(n_rounds, stop.max_iter) * (n_rounds > 1) * certainty.any()
    ):
        solution = focuss_within(fit, certainty, noise, isotropic, rough)[0]
        found, residual, left = judge_round(fit, solution)
        unexplained = energy(residual) / energy(fit.data)
        rows.append(
            dict(
                round=number + 1,
                n_kept=int(np.count_nonzero(certainty)),
                n_sources=len(solution.active),
                unexplained=100 * unexplained,
            )
        )
        score = n_channels * np.log(unexplained + EXACT) + _PRICE * len(found)
        n_idle = 0 if score < best_score - 1 else n_idle + 1
        if score < best_score:
            best, best_score = certainty, score
        at_noise = noise / 2 < left < 1.2 * noise
        if left < noise / 2 and not known_noise:
            noise = left
        if unexplained < EXACT or n_idle >= _PATIENCE - at_noise:
            break
        primary = 0.5 * primary_certainty(scalp, residual, euclidean, smooth)
        primary[found] = 1
        certainty = with_neighbours(primary)
    return Reduction(best, noise, rows)
