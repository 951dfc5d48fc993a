"""Settling a few dipoles by least squares: drop, move and add them one at a time."""

from collections.abc import Callable

from numpy.typing import NDArray
from scipy.special import chdtri

from ..selection.dipole_fit import DipoleFit, Support, without

_FALSE_ALARM = 1e-3  # per site; lenient, since a doubtful source should stay in reach


def pursue(
    fit: DipoleFit,
    support: Support,
    noise: float,
    candidates: Callable[[NDArray], NDArray],
    most_added: int,
) -> Support:
    """Return sites at a local optimum, each of which explains more than noise would.

    Parameters
    ----------
    fit : DipoleFit
        The gain, and topographies in white noise.
    support : tuple of int
        The first sites.
    noise : float
        The noise energy per channel, summed over the topographies.
    candidates : callable
        Given a residual, it returns the sites at which a dipole may be added.
    most_added : int
        The most dipoles to add.
    """
    n_columns = fit.data.shape[1]
    chance = noise / n_columns * chdtri(n_columns * fit.n_orient, _FALSE_ALARM)
    support = _polished(fit, support, chance)
    for _ in range(most_added):
        span = fit.span(support)
        residual = without(span, fit.data)
        sites = candidates(residual)
        gains = fit.explained(sites, span, residual)
        if not gains.max(initial=0) > chance:
            break
        support = _polished(fit, (*support, int(sites[gains.argmax()])), chance)
    return support


def _polished(fit: DipoleFit, support: Support, chance: float) -> Support:
    """Drop and move dipoles in turn, until all that are left are needed."""
    support = _pruned(fit, support, chance)
    while True:
        moved = fit.relocate(support)
        support = _pruned(fit, moved, chance)
        if len(support) == len(moved):
            return moved


def _pruned(fit: DipoleFit, support: Support, chance: float) -> Support:
    misfit = fit.misfit(support)
    while len(support) > 1:
        smaller = fit.strongest(support, len(support) - 1)
        before, misfit = misfit, fit.misfit(smaller)
        if misfit - before > chance:
            break
        support = smaller
    return support
