"""Checking the subjects of a study of rhythms, before any long work starts."""

from typing import NamedTuple

from ..._messages import collected_warnings
from ...recordings.consistency import sensor_names
from ..request import Request
from ..subjects import HeadCheck, Subject, blaming, paired, shared_conditions
from .stretches import WHOLE, Question, conditions_in, cut, open_recordings


class Roster(NamedTuple):
    """The subjects, and what they have in common."""

    subjects: list[Subject]
    conditions: list[str]
    best: int  # the subject with the most sensors
    window: tuple[float, float]  # s: the times that all subjects' windows cover


def make_roster(request: Request, question: Question) -> Roster:
    """Check everything that headers and annotations can show."""
    given = paired(request.subjects, request.forwards, request.noise_covs)
    if any(subject.noise_cov is not None for subject in given):
        raise ValueError(
            "A band is whitened by its own covariance. Leave out noise_cov."
        )
    check, condition = HeadCheck(request.subjects_dir), request.condition
    own, is_annotated, counts = {}, [], []
    for subject in given:
        # The worker will repeat any warning, and it is reported from there.
        with blaming(subject.name), collected_warnings(silent=True):
            data = open_recordings(subject.data, is_outline=True)
            own[subject.name] = conditions_in(data, question)
            is_annotated.append(hasattr(data, "n_times"))
            info = (next(iter(data.values())) if isinstance(data, dict) else data).info
            check(subject, info)
            counts.append(len(set(sensor_names(info)) - set(info["bads"])))
    if all(is_annotated) and question.contrast is None and condition is None:
        # What only some have annotated is a remark, and no condition.
        shared = set.intersection(*map(set, own.values()))
        own = {n: [c for c in each if c in shared] for n, each in own.items()}
    own = {name: each or [WHOLE] for name, each in own.items()}
    conditions, renamed = shared_conditions(own, question.contrast, condition)
    members, limits = [s._replace(conditions=renamed[s.name]) for s in given], []
    for subject in members:
        with blaming(subject.name), collected_warnings(silent=True):
            data = open_recordings(subject.data, is_outline=True)
            limits.append(cut(data, [*subject.conditions.values()], question).limits)
    best = min(range(len(given)), key=lambda i: (-counts[i], given[i].name))
    starts, ends = zip(*limits)
    return Roster(members, conditions, best, (max(starts), min(ends)))
