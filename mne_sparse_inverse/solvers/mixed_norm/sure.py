"""Choosing the penalty by Stein's unbiased estimate of the risk (SURE)."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import energy, predict
from ..core.rough import RoughGain
from ..core.solution import Solution
from .mxne import MxNE


def least_risk(
    rough: RoughGain,
    convex: MxNE,
    solve: Callable[[MxNE, float], Solution],
    alphas: Iterable[float],
    sigma: float,
    direction: NDArray,
    patience: float = np.inf,
) -> Solution:
    r"""Return the solution with the least :math:`\|M - GX\|^2 + 2 \sigma^2 d`.

    The degrees of freedom :math:`d` are measured by a finite difference.

    Parameters
    ----------
    rough : RoughGain
    convex : MxNE
        The problem, with data of shape (n_channels, n_times).
    solve : callable
        Solves a problem at one alpha.
    alphas : iterable of float
        Falling.
    sigma : float
        The standard deviation of the noise in the data.
    direction : ndarray, shape (n_channels, n_times)
        Standard normal numbers, along which the data are perturbed.
    patience : float
        How many alphas beyond the best are tried.
    """
    step = 2 * sigma / len(direction) ** 0.3
    perturbed = MxNE(rough, convex.data + step * direction)
    risks, solutions = list[float](), list[Solution]()
    for alpha in alphas:
        pair = solve(convex, alpha), solve(perturbed, alpha)
        plain, moved = (predict(rough.exact(s.active), s.amplitudes) for s in pair)
        freedom = float(np.vdot(moved - plain, direction)) / step
        risks.append(energy(convex.data - plain) + 2 * sigma**2 * freedom)
        solutions.append(pair[0])
        if len(risks) - 1 - np.argmin(risks) >= patience:
            break
    return solutions[int(np.argmin(risks))]
