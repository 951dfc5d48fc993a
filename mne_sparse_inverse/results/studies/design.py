"""From what the user says of each subject to groups, or to a covariate."""

import re
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._messages import listed, warn
from ...noise.chance import require_labellings
from .clusters import Design

FEWEST = 3  # subjects in a group
MISSING = {"", "n/a", "nan", "#n/a", "<na>"}  # as tables write it, in any case


def make_design(subjects: list[str], by: Any) -> tuple[NDArray, Design]:
    """Return which subjects take part, and their groups or their covariate."""
    if by is None:
        return np.ones(len(subjects), dtype=bool), Design()
    known = _known_values(subjects, by)
    kept = np.isin(subjects, list(known))
    values = [known[n] for n in subjects if n in known]
    levels = list(dict.fromkeys(known.values()))
    if len(levels) < 2:
        raise ValueError(
            "by gives all subjects the same value, so there is nothing to compare."
        )
    if len(levels) == 2:
        counts = {str(level): values.count(level) for level in levels}
        if min(counts.values()) >= FEWEST or isinstance(levels[0], Real):
            require_labellings(counts, "subjects", "Add subjects.")
    is_number = [isinstance(v, Real) and not isinstance(v, bool) for v in levels]
    if all(is_number):
        if not np.isfinite(values).all() or len(values) < 2 * FEWEST:
            raise ValueError(
                f"A covariate needs finite numbers for {2 * FEWEST} subjects or more."
            )
        return kept, Design(covariate=np.array(values, dtype=float))
    if any(is_number):
        raise ValueError(
            f"by mixes numbers and names, such as {levels[is_number.index(True)]!r} "
            f"and {levels[is_number.index(False)]!r}. Use one kind."
        )
    for level in (level for level in levels if values.count(level) < FEWEST):
        raise ValueError(
            f"The group {level!r} has only {values.count(level)} subjects, and a test "
            f"needs {FEWEST}. Check its spelling, or give them None to leave them out."
        )
    names = [str(level) for level in levels]
    for first, second in combinations(names, 2):
        if _may_be_one(first, second):
            warn(
                f"{first!r} and {second!r} count as two groups, but may be two "
                "spellings of one. If so, write them alike."
            )
    return kept, Design(np.array([levels.index(v) for v in values]), names)


def spelling(name: str) -> str:
    """Return a group's name without its case, its spaces, and marks at its end."""
    return re.sub(r"[\s_]+|[.,;:]+$", "", name.strip().casefold()) or name


def _known_values(subjects: list[str], by: Any) -> dict[str, Any]:
    """Return the subjects' values in the order of ``by``, without the missing ones."""
    if not hasattr(by, "items"):
        raise TypeError(
            "by must be a dict from each subject's name to a group's name or a number, "
            f"got {type(by).__name__}."
        )
    names = [str(name) for name, _ in by.items()]
    if twice := [repr(name) for name in subjects if names.count(name) > 1]:
        raise ValueError(
            f"by has the subjects {listed(twice)} twice. Keep one of each."
        )
    if missing := [repr(name) for name in subjects if name not in names]:
        raise ValueError(
            f"by lacks the subjects {listed(missing)}. Add them, or give them None to "
            "leave them out."
        )
    known = {
        str(name): value
        for name, value in by.items()
        if str(name) in subjects
        and value is not None
        and str(value).strip().casefold() not in MISSING
    }
    if absent := [repr(name) for name in subjects if name not in known]:
        warn(
            f"The subjects {listed(absent, 20)} have no value in by, and are left out."
        )
    return known


def _may_be_one(first: str, second: str) -> bool:
    """Say whether one name is the other in another spelling, or cut short."""
    short, long = sorted((spelling(first), spelling(second)), key=len)
    rest = long.removeprefix(short)
    return not rest or (short.isalpha() and rest != long and rest.isalpha())
