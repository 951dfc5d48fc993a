"""Checking a study's subjects, all of them, before any long work starts."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._files import PathLike
from .._messages import collected_warnings
from ..heads.geometry import read_geometry
from ..heads.placement.montages import on_electrodes
from ..heads.registration import check_registration
from ..heads.sensors_on_template import template_cap_of
from ..recordings.channels import good_data, usable_channels
from ..recordings.conditions import (
    by_comment,
    condition_weights,
    contrasted,
    matching,
    weights_of,
)
from ..recordings.consistency import sensor_names
from ..recordings.inputs import require_type
from ..recordings.limits import window_of
from ..recordings.readers import read_cov, read_data, read_forward
from ..responses.summary import Scatter
from .shared_baseline import baseline_scatter, shared_scatters

FEWEST_SUBJECTS = 6  # five have 32 patterns of signs, so no p-value is below 0.06


class Subject(NamedTuple):
    """What a worker needs to know of one subject. Files are still paths."""

    name: str
    data: Any
    forward: Any
    noise_cov: Any
    conditions: dict[str, str]  # the study's name of each, and the subject's own
    baseline: tuple[list[str], Scatter] | None = None  # for averages, the group's


class Roster(NamedTuple):
    """The subjects, and what they have in common."""

    subjects: list[Subject]
    conditions: list[str]
    times: NDArray  # in s: the samples that all can be read at
    window: tuple[float, float]  # in s


class _Header(NamedTuple):
    conditions: list[str]
    times: NDArray
    sfreq: float
    baseline: tuple[list[str], NDArray, Scatter] | None  # names, types and scatter


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Name the subject in whatever error their data cause."""
    try:
        yield
    except (ValueError, TypeError, FileNotFoundError) as error:
        kind = next(
            k
            for k in (TypeError, FileNotFoundError, ValueError)
            if isinstance(error, k)
        )
        raise kind(f"Subject {name!r}: {error}") from error


def loaded(given: Any, reader: Any, role: str, **options: Any) -> Any:
    """Return an object as it is, or read it if it is a path."""
    is_path = isinstance(given, str | os.PathLike)
    return reader(given, role, **options) if is_path else given


def recordings_of(given: Any, preload: bool) -> mne.BaseEpochs | dict[str, mne.Evoked]:
    """Return a subject's epochs, or their averages by comment."""
    data = loaded(given, read_data, "data", preload=preload)
    if isinstance(data, mne.BaseEpochs):
        return data
    averages = list(data) if isinstance(data, list | tuple) else [data]
    for evoked in averages or [None]:
        require_type("The data", evoked, mne.Evoked, "Epochs, Evoked, a list or a path")
    return by_comment(averages)


def make_roster(
    subjects: Any,
    forwards: Any,
    noise_covs: Any,
    subjects_dir: PathLike | None,
    contrast: tuple[str, str] | None,
    limits: tuple[Any, Any],
    condition: str | None = None,
) -> Roster:
    """Check everything that headers and averages can show.

    ``condition`` keeps only the conditions of that name or with those tags.
    """
    given = _paired(subjects, forwards, noise_covs)
    headers: dict[str, _Header] = {}
    heads: dict[Any, mne.Forward | None] = {}
    for subject in given:
        # The worker will repeat any warning, and it is reported from there.
        with blaming(subject.name), collected_warnings(silent=True):
            headers[subject.name] = _header(subject, heads, subjects_dir, contrast)
    conditions, own = _conditions(
        {n: h.conditions for n, h in headers.items()}, contrast, condition
    )
    times, window = _common_times(headers, *limits)
    needy = {name: h.baseline for name, h in headers.items() if h.baseline}
    shared = dict(zip(needy, shared_scatters(list(needy.values()))))
    members = [
        s._replace(conditions=own[s.name], baseline=shared.get(s.name)) for s in given
    ]
    return Roster(members, conditions, times, window)


def _paired(subjects: Any, forwards: Any, noise_covs: Any) -> list[Subject]:
    if not isinstance(subjects, Mapping):
        raise TypeError(
            "subjects must be a dict from each subject's name to their data, got "
            f"{type(subjects).__name__}."
        )
    if len({str(name) for name in subjects}) < FEWEST_SUBJECTS:
        raise ValueError(
            f"A study needs at least {FEWEST_SUBJECTS} subjects, or no p-value can "
            f"reach 0.05; it has only {len(subjects)} "
            f"({', '.join(map(str, subjects))}). Add subjects, or fit each with "
            "fit_sources."
        )
    columns = []
    for role, values in dict(forwards=forwards, noise_cov=noise_covs).items():
        if values is None or isinstance(
            values, mne.Forward | mne.Covariance | str | os.PathLike
        ):
            values = dict.fromkeys(subjects, values)
        require_type(role, values, Mapping, "a dict by the subjects' names")
        for name in (name for name in subjects if name not in values):
            raise ValueError(
                f"{role} lacks the subject {name!r}. Add it, or give None."
            )
        columns.append([values[name] for name in subjects])
    return [
        Subject(
            str(name), _absolute(data), _absolute(forward), _absolute(noise_cov), {}
        )
        for (name, data), forward, noise_cov in zip(subjects.items(), *columns)
    ]


def _absolute(given: Any) -> Any:
    """Make a path absolute, since a worker may have started in another folder."""
    is_path = isinstance(given, str | os.PathLike)
    return os.path.abspath(os.path.expanduser(given)) if is_path else given


def _header(
    subject: Subject,
    heads: dict[Any, mne.Forward | None],
    subjects_dir: PathLike | None,
    contrast: tuple[str, str] | None,
) -> _Header:
    data = recordings_of(subject.data, preload=False)
    first = next(iter(data.values())) if isinstance(data, dict) else data
    noise_cov = loaded(subject.noise_cov, read_cov, "covariance")
    if noise_cov is not None:
        require_type("noise_cov", noise_cov, mne.Covariance, "a Covariance or its path")
    forward = None
    if subject.forward is None:
        template_cap_of(on_electrodes(first.info)[0])
    else:
        key = (
            id(subject.forward)
            if isinstance(subject.forward, dict)
            else subject.forward
        )
        if key not in heads:
            heads.clear()  # one forward is kept, in case all subjects share it
            heads[key] = loaded(subject.forward, read_forward, "forward")
            require_type("forward", heads[key], mne.Forward, "a Forward or its path")
            check_registration(read_geometry(heads[key])[0], subjects_dir)
        forward = heads[key]
        info, noise_cov = on_electrodes(first.info, forward, noise_cov)
        usable_channels([info], forward, noise_cov)
    baseline = None
    if isinstance(data, dict):
        with collected_warnings(silent=True):  # they come when the subject is read
            averages = on_electrodes(list(data.values()), forward)[0]
        bads = {name for evoked in averages for name in evoked.info["bads"]}
        names = [name for name in sensor_names(averages[0].info) if name not in bads]
        for evoked in averages:
            good_data(evoked, names)
        conditions = list(data)
        if noise_cov is None:
            baseline = baseline_scatter(averages, names)
    else:
        present = set(data.events[:, 2])
        conditions = [name for name, code in data.event_id.items() if code in present]
        if contrast is not None:
            contrasted(data, contrast)
            conditions += [name for name in contrast if not matching(conditions, name)]
    return _Header(conditions, first.times, first.info["sfreq"], baseline)


def _conditions(
    own: dict[str, list[str]], contrast: tuple[str, str] | None, wanted: str | None
) -> tuple[list[str], dict[str, dict[str, str]]]:
    """Return the study's conditions, and what each subject calls them."""
    tags = {n: [set(c.split("/")) for c in names] for n, names in own.items()}
    users = [tag for each in tags.values() for tag in set().union(*each)]
    renamed = {}
    for name, names in own.items():
        # A tag such as the 03 of "03/target" names the person, and no condition.
        private = {
            t for t in set.intersection(*tags[name] or [set()]) if users.count(t) == 1
        }
        is_alone = len(names) == 1 and private == tags[name][0]
        if is_alone and any(
            each != {t for t in each if users.count(t) == 1}
            for e in tags.values()
            for each in e
        ):
            private = set()  # the others do name their condition
        renamed[name] = {
            "/".join(t for t in c.split("/") if t not in private) or "evoked": c
            for c in names
        }
    conditions = list(dict.fromkeys(c for each in renamed.values() for c in each))
    for asked in filter(None, [wanted, *(contrast or ())]):
        if not matching(conditions, asked):
            raise ValueError(
                f"No subject has the condition {asked!r}; {next(iter(own))!r} has "
                f"{', '.join(map(repr, next(iter(renamed.values()))))}. Use one of "
                "those."
            )
    if wanted is not None:
        conditions = [conditions[i] for i in matching(conditions, wanted)]
    if contrast is not None:
        used = condition_weights(
            conditions, np.ones(len(conditions)), weights_of(contrast)
        )
        conditions = [
            c
            for i, c in enumerate(conditions)
            if used[i] or all(c in each for each in renamed.values())
        ]
    # The condition that most have comes first, so that the odd one out is blamed.
    for condition in sorted(
        conditions, key=lambda c: -sum(c in e for e in renamed.values())
    ):
        for name, each in renamed.items():
            if condition not in each:
                raise ValueError(
                    f"Subject {name!r} lacks the condition {condition!r}, and has "
                    f"{', '.join(map(repr, own[name]))}. Leave the subject out, or "
                    "give all subjects the same conditions."
                )
    return conditions, {
        n: {c: each[c] for c in conditions} for n, each in renamed.items()
    }


def _common_times(
    headers: dict[str, _Header], tmin: Any, tmax: Any
) -> tuple[NDArray, tuple[float, float]]:
    """Return the coarsest subject's samples that all cover, and the window in them."""
    spans = {name: header.times[[0, -1]] for name, header in headers.items()}
    usual = np.median(list(spans.values()), axis=0)
    coarsest = min(headers.values(), key=lambda header: header.sfreq)
    start = max(usual[0], 0.0) if tmin is None else tmin
    slack = 0.5 / coarsest.sfreq
    for name, header in headers.items():
        with blaming(name):
            window_of(header.times, header.sfreq, tmin, tmax)
        # With no limit given, the subjects must share at least half the usual window.
        end = usual[1] if tmax is None else tmax
        shared = min(spans[name][1], end) - max(spans[name][0], start)
        if shared < (end - start) / 2 - slack:
            raise ValueError(
                f"The times of subject {name!r}, {spans[name][0]:.4g} to "
                f"{spans[name][1]:.4g} s, cannot be matched with the others', "
                f"{usual[0]:.4g} to {usual[1]:.4g} s. Cut the epochs alike, or give a "
                "tmin and tmax that all cover."
            )
    first, last = max(s[0] for s in spans.values()), min(s[1] for s in spans.values())
    times = coarsest.times[
        (coarsest.times > first - slack) & (coarsest.times < last + slack)
    ]
    window = times[window_of(times, coarsest.sfreq, tmin, tmax)]
    return times.copy(), (float(window[0]), float(window[-1]))
