"""From all subjects' evidence to the group's sources and each subject's waveforms."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from .._messages import listed, progress, warn
from ..results.activity import Activity
from ..results.assemble import head_radius
from ..results.generators import Generator, gof_share
from ..results.study_record import StudyRecord, matching
from ..solvers.core.solution import Sites
from ..solvers.core.threads import one_thread
from ..solvers.selection.group import GroupSource, outliers, select_for_group
from .evidence import Evidence, Plan, evidence_of
from .roster import Roster, Subject

Runner = Callable[[list[Subject], Plan], Iterable[Evidence]]  # in the subjects' order

_RIDGE = 0.05  # of a field's power: about what a wrong head makes of it anyway


def locally(subjects: list[Subject], plan: Plan) -> Iterator[Evidence]:
    """Yield each subject's evidence, with the method's ``n_jobs`` at work at a time."""
    from joblib import Parallel, delayed

    try:
        parallel = Parallel(plan.method.n_jobs, return_as="generator", max_nbytes=None)
    except ValueError:  # the caller's backend can only return a list
        parallel = Parallel(plan.method.n_jobs, max_nbytes=None)
    yield from parallel(delayed(evidence_of)(subject, plan) for subject in subjects)


def fit_cohort(roster: Roster, plan: Plan, runner: Runner) -> StudyRecord:
    """Fit a checked study. Its ``params`` and ``cautions`` are left to the caller."""
    names = [subject.name for subject in roster.subjects]
    found = list(progress(runner(roster.subjects, plan), len(names), "Subjects"))
    _repeat_cautions(names, found)
    template = plan.template
    rank = max(each.gain.shape[2] for each in found)
    gain = np.empty((len(found), len(template.positions), 3, rank), np.float32)
    for i, each in enumerate(found):  # moved one by one, to hold each only once
        gain[i] = np.pad(each.gain, [(0, 0), (0, 0), (0, rank - each.gain.shape[2])])
        found[i] = each._replace(gain=gain[i, ..., : each.gain.shape[2]])
    ones, noises = np.ones(gain.shape[1]), [each.noise for each in found]
    sites = Sites(gain, template.positions, ones, ones, template.mirrored(), True)
    with one_thread():
        proposals = [each.proposed for each in found]
        sources = select_for_group(sites, noises, proposals, plan.method.max_iter)
        for i in outliers(sites, noises, bool(sources)):
            warn(
                f"The response of subject {names[i]!r} is far larger than the others'. "
                "It cannot make a source of the group, but check it for artefacts."
            )
        if not sources:
            warn(
                "The subjects share no source that stands out from the noise; the "
                "result is empty. Check the time window."
            )
        return _record(roster, plan, found, sources)


def _repeat_cautions(names: list[str], found: list[Evidence]) -> None:
    affected: dict[str, list[str]] = {}
    for name, each in zip(names, found):
        for caution in each.cautions:
            affected.setdefault(caution, []).append(repr(name))
    for caution, own in affected.items():
        who = "All subjects" if len(own) == len(names) else f"Subject {listed(own, 20)}"
        warn(f"{who}: {caution}")


def _record(
    roster: Roster, plan: Plan, found: list[Evidence], sources: list[GroupSource]
) -> StudyRecord:
    times, template = roster.times, plan.template
    inside = (times > plan.window[0] - 1e-9) & (times < plan.window[1] + 1e-9)
    naves = np.array([each.naves for each in found])
    pooled = naves / naves.sum(axis=1, keepdims=True)
    weights = pooled if plan.contrast is None else _contrasting(roster, plan, naves)
    axes = np.reshape([s.moments for s in sources], (-1, len(found), 3)).swapaxes(0, 1)
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    courses, shares, likeness = [], [], []
    for i, each in enumerate(found):
        blocks = each.gain[[source.own_sites[i] for source in sources]]
        fields = np.einsum("sk,skn->ns", axes[i], blocks)
        sizes = np.linalg.norm(fields, axis=0)
        gram = fields.T @ fields / np.outer(sizes, sizes)
        filters = np.linalg.solve(gram + _RIDGE * np.eye(len(gram)), (fields / sizes).T)
        filters /= np.vecdot(filters, fields.T)[:, None]
        courses.append(1e-9 * filters @ each.averages)
        data = np.tensordot(weights[i], each.averages[..., inside], 1)
        parts = fields.T[:, :, None] * (filters @ data)[:, None]
        shares.append([gof_share(part, data, parts.sum(axis=0)) for part in parts])
        likeness.append(np.abs(gram))
    waves = np.array(courses)
    signs = _agreeing_signs(np.einsum("nc,ncst->nst", pooled, waves[..., inside]), axes)
    waves, axes = waves * signs[:, None, :, None], axes * signs[..., None]
    means = np.einsum("nc,ncst->st", weights, waves[..., inside]) / len(found)
    n_channels, generators = np.array([each.n_channels for each in found]), []
    for j, (source, mean) in enumerate(zip(sources, means)):
        axis = axes[:, j].sum(axis=0)
        over_time, overall = zip(*(own[j] for own in shares))
        radius = np.hypot(
            source.spread, head_radius(roster.on_template, np.median(n_channels))
        )
        generators.append(
            Generator(
                source.site,
                template.positions[source.site],
                np.outer(axis / (np.linalg.norm(axis) or 1.0), mean),
                np.mean(over_time, axis=0),
                float(np.mean(overall)),
                np.array([source.site]),
                np.nan,
                mean,
                float(radius),
                source.p_value,
            )
        )
    moments = np.reshape([g.moment for g in generators], (-1, 3, inside.sum()))
    active = np.array([source.site for source in sources], dtype=np.intp)
    step = float(np.diff(times).mean()) if len(times) > 1 else 1e-3
    return StudyRecord(
        plan.method.name,
        {},
        template,
        Activity(active, moments, plan.window[0], step, signed=False),
        generators,
        [source.n_subjects for source in sources],
        [subject.name for subject in roster.subjects],
        roster.conditions,
        times,
        waves,
        naves,
        np.array([sum(total for _, total in own) for own in shares], float),
        n_channels,
        np.median(likeness, axis=0),
        [],
    )


def _contrasting(roster: Roster, plan: Plan, naves: NDArray) -> NDArray:
    """Return each subject's weight for each condition in the contrast."""
    weights = np.zeros(naves.shape)
    for sign, name in zip((1, -1), plan.contrast or ()):
        own = matching(roster.conditions, name)
        weights[:, own] = (
            sign * naves[:, own] / naves[:, own].sum(axis=1, keepdims=True)
        )
    return weights


def _agreeing_signs(courses: NDArray, axes: NDArray) -> NDArray:
    """Return the signs, (n_subjects, n_sources), that make the subjects most alike.

    A dipole's sign is arbitrary, and a fold can reverse it from one person to the next.
    ``courses`` pool all conditions, so the signs know nothing of their differences.
    """
    signs = np.ones(courses.shape[:2])
    for j in range(courses.shape[1]):
        unit = courses[:, j] / (np.linalg.norm(courses[:, j], axis=1)[:, None] + 1e-300)
        leading = np.linalg.svd(np.hstack([unit, 0.3 * axes[:, j]]), False)[0][:, 0]
        signs[:, j] = np.where(leading < 0, -1, 1)
        mean = signs[:, j] @ unit
        signs[:, j] *= np.sign(mean[np.abs(mean).argmax()]) or 1  # the peak points up
    return signs
