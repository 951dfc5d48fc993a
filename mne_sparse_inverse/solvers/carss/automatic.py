"""From FOCUSS's sources, of which noise and a wrong head make many, to the needed."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import block_norms, correlate, energy, flat, largest, predict
from ..core.solution import Group, Recording, Sites, Solution, Stopping
from ..selection.dipole_fit import DipoleFit
from ..selection.judge import Judge, n_sites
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
    data, judge = recording.whitened, Judge.of(sites, recording, stop.max_iter)
    blocks = sites.gain[proposal.active]
    exact = energy(data - predict(blocks, proposal.amplitudes)) < 1e3 * EXACT
    exact &= len(flat(blocks)) < len(data) / 2
    if exact or not may_move:
        if not 0 < len(blocks) <= judge.capacity:
            return proposal
        return replace(proposal, groups=_error_bars(judge, proposal.active))
    strength = block_norms(blocks.transpose(0, 2, 1) @ proposal.amplitudes)
    strongest = proposal.active[largest(strength, n_sites(judge.first) + _SPARE)]
    placement = place(judge, judge.challenged(judge.first, tuple(strongest.tolist())))
    if not placement.sources:
        empty = Solution.empty(sites.gain.shape[1], data.shape[1])
        return replace(empty, verdict=placement.verdict)
    gain = placement.gain(sites)
    fitted = np.linalg.lstsq(flat(gain).T, data, rcond=1e-7)[0]
    solution = replace(
        proposal,
        active=placement.active,
        amplitudes=fitted.reshape(*gain.shape[:2], -1),
        groups=placement.groups_of(placement.active),
        verdict=placement.verdict,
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
    residual = fit.residual(tuple(placement.active.tolist()))
    noise = energy(residual) / len(residual)
    space = SensorSpace(fit)
    quiet = space.quiet_power(residual) * len(residual)
    if quiet < _LOUD * judge.rule.head_error * energy(fit.data):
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
    amplitudes = correlate(operator * factors[found], fit.data)
    return replace(
        solution,
        active=kept[found],
        amplitudes=amplitudes,
        groups=_error_bars(judge, kept[found]),
        verdict=solution.verdict._replace(ambiguous=()),
    )


def _error_bars(judge: Judge, active: NDArray) -> list[Group]:
    return place(judge, judge.at_sites(active), move=False).groups_of(active)
