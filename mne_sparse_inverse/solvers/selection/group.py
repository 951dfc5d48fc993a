"""Which of a group's components enough subjects show, and where each has them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ..core.blocks import energy
from ..core.solution import Sites
from .constants import CLEAR, FALSE_ALARM, OWN_PLACE, SAME_SOURCE, TOWERING
from .dipole_fit import drop, orthonormal, without
from .judge import Judge, n_sites
from .noise import N_DIPOLES, Noise
from .scan import Components, Scan

_AROUND = 60  # sites that hold the reach of OWN_PLACE


class GroupSource(NamedTuple):
    """One source of a group."""

    site: int
    p_value: float
    n_subjects: int  # in whom it stands above the noise
    spread: float  # m: the 90 % radius of the mean of the subjects' places
    own_sites: NDArray  # (n_subjects,)
    moments: NDArray  # (n_subjects, n_orient), of any size and sign


class _Test(NamedTuple):
    surplus: float  # of the evidence over what is needed
    p_value: float
    n_subjects: int
    others: Components  # the best model without the component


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
    while model:
        # Sources lie elsewhere in each subject, which a further one could make up for.
        verdicts = [_tested(judge, noises, model, i) for i in range(len(model))]
        weakest = min(verdicts, key=lambda verdict: verdict.surplus)
        if weakest.surplus > 0:
            break
        model = weakest.others
    own, ranked = _adapted(judge, model), []
    for i, component in enumerate(model):
        surplus, p_value, count, _ = verdicts[i]
        for j, site in enumerate(component.sites):
            places, moments = own[i].sites[:, j], own[i].moments[:, j]
            scatter = sites.positions[places].var(axis=0, ddof=1).mean()
            spread = 2.5 * np.sqrt(scatter / len(places))  # χ with 3 degrees, at 90 %
            ranked.append(
                (surplus, GroupSource(site, p_value, count, spread, places, moments))
            )
    kept: list[GroupSource] = []
    for _, source in sorted(ranked, key=lambda entry: -entry[0]):
        offsets = sites.positions[[k.site for k in kept]] - sites.positions[source.site]
        # So close, it is the same source, which rotates or lies elsewhere in some.
        if np.linalg.norm(offsets, axis=1).min(initial=np.inf) > SAME_SOURCE:
            kept.append(source)
    kept.sort(key=lambda source: source.site)
    return _directed(judge, noises, kept) if kept else []


def outliers(sites: Sites, noises: list[Noise], any_shared: bool) -> list[int]:
    """Return the subjects whose clearest dipole towers over those of the others.

    In a group that shares no source, any clear dipole does.
    """
    strengths = []
    for gain, noise in zip(sites.gain, noises):
        scan = Scan(sites._replace(gain=gain[..., : len(noise.data)]))
        scan.damping = 1e-3
        field = scan.anywhere(scan.span(()), noise.data).field
        strengths.append(energy(field @ noise.data) / noise.chance)
    limit = max(TOWERING * float(np.median(strengths)), CLEAR) if any_shared else CLEAR
    return [i for i, strength in enumerate(strengths) if strength > limit]


def _directed(
    judge: Judge, noises: list[Noise], sources: list[GroupSource]
) -> list[GroupSource]:
    """Give a subject the group's direction, unless their own beats chance."""
    axes = np.array([source.moments for source in sources])
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    usual, chosen = np.linalg.eigh(axes.mT @ axes)[1][..., -1], axes.copy()
    for i, noise in enumerate(noises):
        blocks = judge.scan.gain[i, [source.own_sites[i] for source in sources]]

        def left(directions: NDArray, blocks: NDArray = blocks, i: int = i) -> float:
            fields = np.einsum("sk,skn->ns", directions, blocks)
            span = orthonormal(fields / (np.linalg.norm(fields, axis=0) + 1e-300))
            return energy(without(span, judge.data[i]))

        for j, is_it in enumerate(np.eye(len(sources), dtype=bool)[..., None]):
            if (
                left(np.where(is_it, usual, axes[:, i]))
                < left(axes[:, i]) + noise.chance
            ):
                chosen[j, i] = usual[j]
    return [source._replace(moments=own) for source, own in zip(sources, chosen)]


def _agreed(
    positions: NDArray, proposals: list[NDArray], count: int
) -> tuple[int, ...]:
    """Return the proposed sites that have most other proposals near them."""
    from scipy.spatial.distance import cdist

    sites, votes = np.unique(np.concatenate(proposals), return_counts=True)
    near = cdist(positions[sites], positions[sites]) < SAME_SOURCE
    chosen: list[int] = []
    while len(chosen) < count and (near @ votes).max(initial=0) > len(proposals) / 4:
        best = int((near @ votes).argmax())
        chosen.append(int(sites[best]))
        votes[near[best]] = 0
    return tuple(chosen)


def _tested(judge: Judge, noises: list[Noise], model: Components, i: int) -> _Test:
    """Weigh a component against the others, once those suit each subject."""
    others = judge.relaxed(drop(model, i)) if len(model) > 1 else ()
    adapted = _adapted(judge, others)
    with_it = _adapted(judge, (*drop(model, i), model[i]), n_fixed=1)
    costs = [
        judge.rule.costs(judge.rule.left(judge.scan.span(each))).sum(axis=1)
        for each in (adapted, with_it)
    ]
    usual = np.array([noise.usual(len(model[i].sites)) for noise in noises])
    room = np.array([noise.chance - noise.usual(1) for noise in noises])
    # No subject counts for more than a clear source, however huge their response.
    excess = np.minimum(costs[0] - costs[1] - usual, room)
    needed = judge.rule.price - sum(noise.usual(1) for noise in noises)
    sigma = room / -ndtri(FALSE_ALARM / N_DIPOLES)
    tail = ndtr(-excess.sum() / np.linalg.norm(sigma))
    count = int((excess > 1.645 * sigma).sum())  # at 5 %, for the place is known
    return _Test(excess.sum() - needed, -np.expm1(-N_DIPOLES * tail), count, others)


def _adapted(judge: Judge, model: Components, n_fixed: int = 0) -> tuple[Any, ...]:
    """Let each subject's sources move a little from the group's places.

    The last ``n_fixed`` components only turn. The sites become (n_subjects, n_members).
    """
    scan, every = judge.scan, np.arange(len(judge.data))
    own: list[Any] = list(model)
    own = [c._replace(sites=np.tile(c.sites, (len(every), 1))) for c in own]
    for i, component in enumerate(model):
        span = scan.span(drop(tuple(own), i))
        residual = without(span, judge.data)
        reach = OWN_PLACE * (i < len(model) - n_fixed)
        for j, site in enumerate(component.sites):
            near = scan.nearest(site, _AROUND)
            apart = np.linalg.norm(scan.positions[near] - scan.positions[site], axis=1)
            options = np.repeat(own[i].sites[:, None], (apart <= reach).sum(), axis=1)
            options[..., j] = near[apart <= reach]
            blocks = scan.gain[every[:, None, None], options]
            gains, moments = scan.fitted(blocks, span, residual)
            best = every, gains.argmax(axis=1)
            field = np.einsum("smo,smon->sn", moments[best], blocks[best])
            field /= np.linalg.norm(field, axis=1, keepdims=True) + 1e-300
            own[i] = own[i]._replace(
                sites=options[best], moments=moments[best], field=field
            )
    return tuple(own)
