"""From FOCUSS's sources, of which noise and a wrong head make many, to the needed."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import block_norms, correlate, energy, flat, largest, predict
from ..core.solution import Group, Recording, Sites, Solution, Stopping
from ..selection.dipole_fit import DipoleFit
from ..selection.judge import Judge, sites_of
from ..selection.noise import EXACT
from ..selection.placement import Placement, place
from .dipole_sampling import likely_dipoles
from .sensor_space import SensorSpace

_COARSE = 1000  # sites, at least
_SPARE = 3  # of FOCUSS's sources, judged beyond the number that a search needs
_LOUD = 0.25  # of the head's error: white noise from here on outweighs it
_WHITE = 1.5  # a residual no louder than this, over its quiet part, is noise


def selected(
    sites: Sites,
    recording: Recording,
    proposal: Solution,
    certainty: NDArray,
    may_move: bool,
    stop: Stopping,
) -> Solution:
    """Judge FOCUSS's sources, and give them error bars.

    They stay as they are if they fit exactly, or if not ``may_move``.
    """
    data, judge = recording.whitened, Judge(sites, recording, stop.max_iter)
    blocks = sites.gain[proposal.active]
    exact = energy(data - predict(blocks, proposal.amplitudes)) < 1e3 * EXACT
    exact &= len(flat(blocks)) < len(data) / 2
    if exact or not may_move:
        sources = judge.scan.oriented(tuple(proposal.active.tolist()), judge.data)
        if not 0 < len(sources) <= judge.capacity:
            return proposal
        return replace(proposal, groups=place(judge, sources, move=False).groups)
    strength = block_norms(blocks.transpose(0, 2, 1) @ proposal.amplitudes)
    strongest = np.sort(proposal.active[largest(strength, judge.capacity)])
    needed = judge.refine(tuple(strongest.tolist()), len(judge.first) + _SPARE)
    placement = place(judge, judge.better(needed, judge.first))
    if not placement.sources:
        return Solution.empty(sites.gain.shape[1], data.shape[1])
    gain = placement.gain(sites)
    fitted = np.linalg.lstsq(flat(gain).T, data, rcond=1e-7)[0]
    solution = replace(
        proposal,
        active=placement.active,
        amplitudes=fitted.reshape(*gain.shape[:2], -1),
        groups=placement.groups,
        doubtful_noise=placement.noise.is_doubtful,
    )
    if data.shape[1] == 1:
        fit = DipoleFit(sites, data, stop.max_iter)
        return _sampled(judge, fit, placement, solution, certainty)
    return solution


def _sampled(
    judge: Judge,
    fit: DipoleFit,
    placement: Placement,
    solution: Solution,
    certainty: NDArray,
) -> Solution:
    """Average over the ways in which several dipoles can share one topography.

    That trusts the head model, so it is done only in loud noise, and kept only if
    it leaves nothing but white noise.
    Stage I loses deep sources in noise, so a coarse sample of all sites takes part.
    """
    residual = fit.residual(sites_of(placement.sources))
    noise = energy(residual) / len(residual)
    space = SensorSpace(fit)
    if space.quiet_power(residual) * len(
        residual
    ) < _LOUD * judge.sites.head_error * energy(fit.data):
        return solution
    kept = np.union1d(np.flatnonzero(certainty), fit.sample(_COARSE))
    kept = np.union1d(kept, solution.active)
    factors = (fit.prior / fit.scale)[kept, None, None] * np.median(fit.scale)
    start = np.searchsorted(kept, solution.active)
    gain = fit.gain[kept] * factors
    found, operator = likely_dipoles(
        gain, fit.positions[kept], fit.data, start, noise, fit.max_iter
    )
    left = fit.residual(tuple(kept[found].tolist()))
    if not len(found) or energy(left) > _WHITE * len(left) * space.quiet_power(left):
        return solution
    sources = judge.scan.oriented(tuple(kept[found].tolist()), judge.data)
    groups: list[Group] = place(judge, sources, move=False).groups
    amplitudes = correlate(operator * factors[found], fit.data)
    return replace(solution, active=kept[found], amplitudes=amplitudes, groups=groups)
