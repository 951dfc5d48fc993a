"""Which of a group's components enough subjects show, and where each subject has them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, chdtri

from ..core.blocks import energy
from ..core.solution import Sites
from .constants import FALSE_ALARM, NEAR
from .dipole_fit import drop, without
from .judge import Judge, n_sites
from .noise import N_DIPOLES, Noise
from .scan import Components, Scan

_OWN_PLACE = 0.012  # m: how far from the group's place a subject's source may lie
_AROUND = 60  # sites that hold that reach
_TOWERING = 12.0  # times the median subject's energy


class GroupSource(NamedTuple):
    """One source of a group."""

    site: int
    p_value: float
    n_subjects: int  # in whom it stands above the noise
    spread: float  # m: the 90 % radius of the mean of the subjects' places
    own_sites: NDArray  # (n_subjects,)
    moments: NDArray  # (n_subjects, n_orient), of any size and sign


def select_for_group(
    sites: Sites, noises: list[Noise], proposals: list[NDArray], max_iter: int
) -> list[GroupSource]:
    """Return the sources that the subjects share, in the order of their sites.

    ``sites.gain`` has a first axis of subjects. ``proposals`` holds the sites that a
    solver proposed for each.
    """
    judge = Judge(Scan(sites), noises, True, max_iter)
    agreed = _agreed(sites.positions, proposals, n_sites(judge.first) + 1)
    model = judge.challenged(judge.first, agreed) if agreed else judge.first
    own = [_adapted(judge, sites, model, subject) for subject in range(len(noises))]
    left = judge.rule.left(judge.scan.span(model)).sum(axis=1)
    chance, usual, common = np.transpose([(n.chance, n.usual, n.common) for n in noises])
    ranked = []
    for i, component in enumerate(model):
        gains = judge.rule.left(judge.scan.span(drop(model, i))).sum(axis=1) - left
        # No subject counts for more than a clear source, however huge their response.
        evidence = np.minimum(gains, chance) + common
        tail = chdtrc((usual + common).sum(), evidence.sum())
        p_value = float(-np.expm1(-N_DIPOLES * tail))
        count = int((gains + common > chdtri(usual + common, 0.05)).sum())
        for j, site in enumerate(component.sites if p_value < FALSE_ALARM else ()):
            places = np.array([each[i].sites[j] for each in own])
            scatter = sites.positions[places].var(axis=0, ddof=1).mean()
            spread = 2.5 * np.sqrt(scatter / len(own))  # χ with 3 degrees, at 90 %
            moments = np.array([each[i].moments[j] for each in own])
            source = GroupSource(site, p_value, count, spread, places, moments)
            ranked.append((float(np.median(gains)), source))
    kept: list[GroupSource] = []
    for _, source in sorted(ranked, key=lambda entry: -entry[0]):
        offsets = sites.positions[[k.site for k in kept]] - sites.positions[source.site]
        # So close, it is the same source, which rotates or lies elsewhere in some.
        if np.linalg.norm(offsets, axis=1).min(initial=np.inf) > NEAR * 2 / 3:
            kept.append(source)
    return sorted(kept, key=lambda source: source.site)


def outliers(sites: Sites, noises: list[Noise]) -> list[int]:
    """Return the subjects whose clearest dipole towers over those of the others."""
    strengths = []
    for gain, noise in zip(sites.gain, noises):
        scan = Scan(sites._replace(gain=gain[..., : len(noise.data)]))
        scan.damping = 1e-3
        field = scan.anywhere(scan.span(()), noise.data).field
        strengths.append(energy(field @ noise.data) / noise.chance)
    middle = float(np.median(strengths))
    limit = _TOWERING * middle if middle > 1 else 2.0
    return [i for i, strength in enumerate(strengths) if strength > limit]


def _agreed(positions: NDArray, proposals: list[NDArray], count: int) -> tuple[int, ...]:
    """Return the proposed sites that have most other proposals near them."""
    from scipy.spatial.distance import cdist

    sites, votes = np.unique(np.concatenate(proposals), return_counts=True)
    near, chosen = cdist(positions[sites], positions[sites]) < NEAR * 2 / 3, []
    while len(chosen) < count and (near @ votes).max(initial=0) > len(proposals) / 4:
        best = int((near @ votes).argmax())
        chosen.append(int(sites[best]))
        votes[near[best]] = 0
    return tuple(chosen)


def _adapted(judge: Judge, sites: Sites, model: Components, subject: int) -> Components:
    """Let one subject's sources move a little from the group's places."""
    scan = Scan(sites._replace(gain=sites.gain[subject]))
    scan.damping, scan.weight = judge.scan.damping, judge.scan.weight / len(sites.gain)
    own = [c._replace(moments=c.moments[subject], field=c.field[subject]) for c in model]
    for i, component in enumerate(model):
        span = scan.span(drop(tuple(own), i))
        residual = without(span, judge.data[subject])
        for j, site in enumerate(component.sites):
            near = judge.scan.nearest(site, _AROUND)
            apart = np.linalg.norm(sites.positions[near] - sites.positions[site], axis=1)
            options = np.tile(own[i].sites, (int((apart < _OWN_PLACE).sum()), 1))
            options[:, j] = near[apart < _OWN_PLACE]
            own[i] = scan.best(options, span, residual)
    return tuple(own)
