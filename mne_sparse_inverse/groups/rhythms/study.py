"""The steps of a study of rhythms. Everyone is read twice, so that no data are kept."""

from collections import Counter
from typing import Any

import numpy as np

from ..._messages import progress, warn
from ..._steps import step
from ...dipoles.given import Given
from ...dipoles.posterior import Effort
from ...heads.sensors_on_template import template_geometry
from ...solvers.core.threads import one_thread
from ..checks import distinct_subjects, repeat_cautions
from ..request import Outcome, Request
from ..search import check_found, find_sources
from .first_pass import gather
from .powers import check_breadth, check_sources, power_fields, unread
from .reading import read_power
from .roster import make_roster
from .scan import Scan, scan_changes
from .shared import shared_changes
from .stretches import Question
from .subject import Plan, read_covariances


def study_rhythms(
    request: Request,
    band: tuple[float, float],
    baseline: Any,
    given: Given | None,
    searches: bool,
    effort: Effort,
) -> Outcome:
    """Find where a group's power changes, and read each subject's power there."""
    question = Question(band, request.contrast, baseline, *request.limits)
    subjects, conditions, best, window = make_roster(request, question)
    template, names = template_geometry(), [subject.name for subject in subjects]
    plan = Plan(template, request.subjects_dir, question, request.rank)
    order = [best, *(i for i in range(len(names)) if i != best)]
    results = request.runner(read_covariances, [subjects[i] for i in order], plan)
    with one_thread():
        first = progress(results, len(names), "Subjects")
        members, common, spectra = gather(first, conditions, plan)
        members = [members[i] for i in np.argsort(order)]
        repeat_cautions(names, [each.cautions for each in members])
        rows = np.array([each.fingerprint for each in members])
        distinct = [members[i] for i in distinct_subjects(names, rows)]
        changes = [list(own) for own in zip(*(each.changes for each in distinct))]
        scans = [
            scan_changes(own, template.positions, plan.has_neighbours and not i)
            for i, own in enumerate(changes)
        ]
        operators = [each.operator for each in distinct]
        shared = shared_changes(changes, scans, operators, common, template)
        found = find_sources(shared, given, searches, effort)
    n_sets = len(conditions) * (1 + (baseline is not None))
    readings = [unread(n_sets, len(conditions), band)] * len(names)
    if len(found.sites):
        again = [s._replace(noise_cov=m.noise_cov) for s, m in zip(subjects, members)]
        results = request.runner(read_power, again, plan._replace(sites=found.sites))
        readings = list(progress(results, len(names), "Sources"))
    fields = power_fields(readings, members, found, scans, plan, window[0])
    check_found(found, given, common.gain, request.contrast is not None)
    check_sources(found, shared, common, spectra)
    weights = np.array([each.weights for each in members])
    check_breadth(fields["sources"], fields["power"], weights, plan)
    _check_scan(scans[0], bool(len(found.sites)), plan)
    heads = Counter(each.matched_by for each in members)
    steps = (
        step(
            "group_band",
            n_subjects=len(names),
            n_copies=len(names) - len(distinct),
            band=list(band),
            contrast=request.contrast and list(request.contrast),
            has_baseline=baseline is not None,
        ),
        step("group_heads", matched=dict(heads), n_sites=len(template.positions)),
        *found.steps,
        *[step("group_power")] * bool(len(found.sites)),
    )
    fields |= dict(subjects=names, conditions=conditions, steps=steps)
    return Outcome(fields, window, set(heads) == {""})


def _check_scan(scan: Scan, has_sources: bool, plan: Plan) -> None:
    """Warn if no source was found, or if the power changes everywhere."""
    if not has_sources:
        advice = "No rhythm stands out: check the band and the times."
        if not plan.has_neighbours:
            advice = (
                "Their power does not change by more than chance. To test it where the "
                "rhythm is, leave out contrast and baseline; or name the places with "
                "sources=."
            )
        warn(
            "The subjects share no source that stands out from the noise; the result "
            f"is empty (p = {scan.verdict.p_value:.2f}). {advice}"
        )
    elif scan.is_everywhere:
        warn(
            "The change of power is widespread: it shows all over the brain. Each "
            "source holds some of that, so a significant one need not differ from "
            "other places."
        )
