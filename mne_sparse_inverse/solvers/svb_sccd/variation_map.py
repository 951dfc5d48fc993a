"""The paper's map: its problem on a mesh, and its solution."""

import numpy as np
from numpy.typing import NDArray

from ..core.graph import Mesh
from ..core.solution import Sites, Stopping
from .fused_lasso import FusedLasso
from .fused_penalty import FusedPenalty

ROUGH_TOL = 2e-2  # for maps that only propose patches, or provide weights
_SHARPNESS = 0.3  # of the largest amplitude: reweighting halves the penalty here


def fused_problem(
    sites: Sites, mesh: Mesh, sparsity: float, over_time: bool
) -> tuple[NDArray, FusedPenalty, NDArray]:
    """Return the gain of physical amplitudes, the unit penalty and the weights.

    Differences must be taken between physical amplitudes, so the depth and prior
    weights move from the gain's columns into the penalty. A solution times the
    weights is in the units of ``sites.gain``.
    """
    weights = np.median(sites.scale) / sites.scale
    penalty = FusedPenalty(
        mesh.edges,
        weights[mesh.edges].mean(axis=1),
        sparsity * weights,
        sites.gain.shape[1],
        over_time,
    )
    return sites.gain * weights[:, None, None], penalty, weights


def solve_map(
    lasso: FusedLasso, size: float, n_reweightings: int, stop: Stopping
) -> float:
    r"""Leave the map in ``lasso``, and return its last relative residual.

    For data :math:`M` of shape (n_channels, n_times), a gain :math:`G` and the
    differences :math:`V` across the mesh's edges, the map minimises

    .. math:: \frac12 \|M - GX\|^2 + \lambda (\|VX\|_{1,2} + \alpha \|X\|_{1,2}),

    where :math:`\lambda` is ``size``, and the paper's :math:`\alpha` our ``sparsity``.

    References
    ----------
    Becker, Albera, Comon, Gribonval and Merlet. Fast, variation-based methods for the
    analysis of extended brain sources.
    """
    penalty, n_rounds = (
        lasso.base.scaled(size, size),
        min(n_reweightings, stop.max_iter),
    )
    rough = stop.loosened(ROUGH_TOL)
    reached = lasso.solve(penalty, rough if n_rounds else stop)
    for turn in range(1, n_rounds + 1):
        amplitudes, edges = lasso.amplitudes, penalty.edges
        sizes = np.linalg.norm(amplitudes, axis=1)
        if np.isinf(reached):
            break
        if not sizes.any():
            return lasso.solve(penalty, stop)
        jumps = np.linalg.norm(
            amplitudes[edges[:, 0]] - amplitudes[edges[:, 1]], axis=1
        )
        knee = _SHARPNESS * float(sizes.max())
        softened = penalty.scaled(knee / (knee + jumps), knee / (knee + sizes))
        reached = lasso.solve(softened, stop if turn == n_rounds else rough)
    return reached
