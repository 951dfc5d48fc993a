"""Settling a few dipoles by least squares: drop, move and add them one at a time."""

from collections.abc import Callable

from numpy.typing import NDArray
from scipy.special import chdtri

from ..core.blocks import without
from ..core.dipole_fit import DipoleFit, Subset

_FALSE_ALARM = 1e-3  # per site; lenient, since a doubtful source should stay in reach


def pursue(
    fit: DipoleFit,
    support: Subset,
    noise: float,
    candidates: Callable[[NDArray], NDArray],
    most_added: int,
) -> Subset:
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
    threshold = noise / n_columns * chdtri(n_columns * fit.n_orient, _FALSE_ALARM)
    support = _polished(fit, support, threshold)
    for _ in range(most_added):
        span = fit.span(support)
        residual = without(span, fit.data)
        sites = candidates(residual)
        gains = fit.explained(sites, span, residual)
        if not gains.max(initial=0) > threshold:
            break
        support = _polished(fit, (*support, int(sites[gains.argmax()])), threshold)
    return support


def _polished(fit: DipoleFit, support: Subset, threshold: float) -> Subset:
    """Drop and move dipoles in turn, until all that are left are needed."""
    support = _pruned(fit, support, threshold)
    while True:
        moved = fit.relocate(support)
        support = _pruned(fit, moved, threshold)
        if len(support) == len(moved):
            return moved


def _pruned(fit: DipoleFit, support: Subset, threshold: float) -> Subset:
    misfit = fit.misfit(support)
    while len(support) > 1:
        smaller = fit.strongest(support, len(support) - 1)
        before, misfit = misfit, fit.misfit(smaller)
        if misfit - before > threshold:
            break
        support = smaller
    return support
