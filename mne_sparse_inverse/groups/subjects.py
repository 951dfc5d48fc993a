"""A study's subjects, their heads and the conditions that they share."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import mne
import numpy as np

from .._files import PathLike
from .._messages import collected_warnings, log_level
from ..heads.geometry import read_geometry
from ..heads.placement.montages import on_electrodes
from ..heads.registration import check_registration
from ..heads.sensors_on_template import template_cap_of
from ..recordings.channels import usable_channels
from ..recordings.conditions import condition_weights, matching, weights_of
from ..recordings.inputs import require_type
from ..recordings.readers import read_forward
from ..responses.summary import Scatter
from ..solvers.core.threads import one_thread

FEWEST_SUBJECTS = 6  # five have 32 patterns of signs, so no p-value is below 0.06


class Subject(NamedTuple):
    """What a worker needs to know of one subject. Files are still paths."""

    name: str
    data: Any
    forward: Any
    noise_cov: Any
    conditions: dict[str, str]  # the study's name of each, and the subject's own
    baseline: tuple[list[str], Scatter] | None = None  # for averages, the group's


class HeadCheck:
    """Checks that each subject's sensors fit their forward, or the template."""

    def __init__(self, subjects_dir: PathLike | None) -> None:
        self._subjects_dir = subjects_dir
        self._last: tuple[Any, Any] = None, None  # kept in case all subjects share it

    def __call__(
        self, subject: Subject, info: mne.Info, noise_cov: Any = None
    ) -> mne.Forward | None:
        """Return the subject's own forward, if they have one."""
        if (given := subject.forward) is None:
            template_cap_of(on_electrodes(info)[0])
            return None
        if (key := id(given) if isinstance(given, dict) else given) != self._last[0]:
            forward = loaded(given, read_forward, "forward")
            require_type("forward", forward, mne.Forward, "a Forward or its path")
            check_registration(read_geometry(forward)[0], self._subjects_dir)
            self._last = key, forward
        info, noise_cov = on_electrodes(info, self._last[1], noise_cov)
        usable_channels([info], self._last[1], noise_cov)
        return self._last[1]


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


@contextmanager
def working_on(name: str) -> Iterator[list[str]]:
    """Work quietly on one subject, and yield the list of the cautions about them."""
    with (
        blaming(name),
        log_level("error"),
        collected_warnings(silent=True) as cautions,
        one_thread(),
    ):
        yield cautions


def loaded(given: Any, reader: Any, role: str, **options: Any) -> Any:
    """Return an object as it is, or read it if it is a path."""
    is_path = isinstance(given, str | os.PathLike)
    return reader(given, role, **options) if is_path else given


def paired(subjects: Any, forwards: Any, noise_covs: Any) -> list[Subject]:
    """Give each subject their forward and covariance, and make paths absolute."""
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
    if isinstance(given, Mapping) and not isinstance(
        given, mne.Forward | mne.Covariance
    ):
        return {name: _absolute(each) for name, each in given.items()}
    is_path = isinstance(given, str | os.PathLike)
    return os.path.abspath(os.path.expanduser(given)) if is_path else given


def shared_conditions(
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
