"""When CARSS keeps sources of its own, and when it takes those that were chosen."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import EXACT, block_norms, correlate, energy, flat, largest, predict
from ..core.dipole_fit import DipoleFit
from ..core.solution import Solution, Support
from ..mixed_norm.irmxne import least_squares
from .dipole_sampling import likely_dipoles
from .sensor_space import SensorSpace

_COARSE = 1000  # sites, at least
_LOUD = 0.015  # of the power: white noise from here on outweighs a wrong head
_WHITE = 1.5  # a residual no louder than this, over its quiet part, is noise


def own_or_chosen(
    fit: DipoleFit,
    data: NDArray,
    solution: Solution,
    certainty: NDArray,
    support: Support,
) -> Solution:
    """Return sources that show the head to be right, or else the chosen ones.

    Noise or a wrong head gives FOCUSS many false sources. Its ``solution`` is kept if
    a few fit exactly.
    """
    blocks = fit.gain[solution.active]
    left = energy(data - predict(blocks, solution.amplitudes))
    if left < 1e3 * EXACT and len(flat(blocks)) < len(data) / 2:
        return replace(solution, trusts_head=True)
    if data.shape[1] == 1 and (
        own := _in_loud_noise(fit, data, solution, certainty, support)
    ):
        return own
    chosen = least_squares(support, data)
    return replace(solution, active=chosen.active, amplitudes=chosen.amplitudes)


def _in_loud_noise(
    fit: DipoleFit,
    data: NDArray,
    solution: Solution,
    certainty: NDArray,
    support: Support,
) -> Solution | None:
    """Average over the ways in which several dipoles can share one topography.

    That trusts the head, so it is done only in loud noise, and kept only if it leaves
    nothing but white noise. Stage I loses deep sources in noise, so a coarse sample of
    all sites takes part.
    """
    space, residual = SensorSpace(fit), fit.residual(tuple(support.sites.tolist()))
    if space.quiet_power(residual) * len(residual) < _LOUD * energy(fit.data):
        return None
    start = support.sites
    if not len(start):
        start = solution.active[largest(block_norms(solution.amplitudes), 1)]
    kept = np.union1d(np.union1d(np.flatnonzero(certainty), fit.sample(_COARSE)), start)
    factors = (fit.prior / fit.scale)[kept, None, None] * np.median(fit.scale)
    found, operator = likely_dipoles(
        fit.gain[kept] * factors,
        fit.positions[kept],
        fit.data,
        np.searchsorted(kept, start),
        energy(residual) / len(residual),
        fit.max_iter,
    )
    left = fit.residual(tuple(kept[found].tolist()))
    if not len(found) or energy(left) > _WHITE * len(left) * space.quiet_power(left):
        return None
    return replace(
        solution,
        active=kept[found],
        amplitudes=correlate(operator * factors[found], data),
        trusts_head=True,
    )
