"""The steps of a study of responses: read, search, and read the sources in everyone."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..._messages import progress
from ..._steps import step
from ...dipoles.given import Given
from ...dipoles.posterior import Effort
from ...heads.sensors_on_template import template_geometry
from ...recordings.conditions import condition_weights, weights_of
from ...recordings.limits import window_of
from ...responses.steady_state import sinusoids
from ...responses.summary import content_key
from ...solvers.core.threads import one_thread
from ..checks import distinct_subjects, repeat_cautions
from ..common import Common
from ..request import Outcome, Request
from ..search import check_found, find_sources
from . import checks
from .roster import Roster, make_roster
from .shared import Subjects, shared_response
from .subject import Plan, read_subject
from .waveforms import study_fields


class Group(NamedTuple):
    """A study's subjects, read and put on common channels."""

    roster: Roster
    all: Subjects
    distinct: Subjects  # without those that are copies of others


def read_group(request: Request, freqs: Any = None) -> Group:
    """Check and read all subjects, and repeat their cautions."""
    roster, contrast = make_roster(request), request.contrast
    template, times = template_geometry(), roster.times
    plan = Plan(
        template,
        request.subjects_dir,
        contrast,
        times,
        roster.window,
        request.rank,
        freqs,
    )
    names = [subject.name for subject in roster.subjects]
    results = request.runner(read_subject, roster.subjects, plan)
    data = list(progress(results, len(names), "Subjects"))
    repeat_cautions(names, [subject.cautions for subject in data])
    checks.check_outliers(names, data)
    sfreq = 1 / np.diff(times).mean() if len(times) > 1 else 1e3
    naves = np.array([subject.naves for subject in data])
    weights = condition_weights(roster.conditions, naves, weights_of(contrast))
    window, basis = window_of(times, sfreq, *roster.window), None
    if freqs is not None:
        basis, count = sinusoids(times[window], sfreq, freqs)
        basis = basis[:, :count]
    with one_thread():
        best = max(
            data, key=lambda s: (len(s.head.whitener), content_key(s.averages[0]))
        )
        common = Common(best.head)
        operators = [common.add(subject.head) for subject in data]
        rows = [(op @ own.averages).ravel() for op, own in zip(operators, data)]
        own = distinct_subjects(names, np.array(rows))
    every = Subjects(
        data, operators, common, template, weights, window, sfreq, bool(contrast), basis
    )
    return Group(roster, every, every.some(own))


def study_responses(
    request: Request, freqs: Any, given: Given | None, searches: bool, effort: Effort
) -> Outcome:
    """Find the sources of a group's responses, or of its steady states."""
    roster, every, distinct = read_group(request, freqs)
    with one_thread():
        shared = shared_response(distinct, is_given=not searches)
        found = find_sources(shared, given, searches, effort)
        fields = study_fields(every, found, roster.times)
    check_found(found, given, every.common.gain, every.is_contrast)
    checks.check_sources(
        fields["sources"], fields["evoked"], every.common, found, freqs
    )
    checks.check_slow_waves(fields["sources"], every)
    if not len(found.sites):
        checks.warn_of_empty(every)
    steps = (
        step(
            "group",
            n_subjects=len(every.data),
            n_copies=len(every.data) - len(distinct.data),
            conditions=roster.conditions,
            contrast=request.contrast and list(request.contrast),
            window_ms=1e3 * np.array(roster.window),
        ),
        *([] if freqs is None else [step("steady_state", freqs=freqs)]),
        step("group_noise", origins=dict(Counter(s.noise_origin for s in every.data))),
        step(
            "group_heads",
            matched=dict(Counter(s.head.matched_by for s in every.data)),
            n_sites=len(every.template.positions),
        ),
        *found.steps,
        *[step("group_waveforms")] * bool(len(found.sites)),
    )
    names = [subject.name for subject in roster.subjects]
    fields |= dict(subjects=names, conditions=roster.conditions, steps=steps)
    return Outcome(fields, roster.window, all(s.head.is_template for s in every.data))
