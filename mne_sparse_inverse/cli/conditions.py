"""Finding the condition that the user means."""

import re
from typing import NamedTuple

import mne

from .._checks import suggest
from ..recordings.conditions import condition_of, matching
from ..recordings.readers import decoded

_SHARE = re.compile(r"[\d.]+ (?:×|\*) ")  # as in "0.45 × Left + 0.55 × Right"


class Condition(NamedTuple):
    """The data of one condition."""

    data: mne.Evoked | mne.BaseEpochs
    label: str  # what its files are named after
    others: list[str]  # the file's other conditions


def choose(
    found: list[mne.Evoked] | mne.BaseEpochs, wanted: str | None, path: str
) -> Condition:
    """Pick by name, by the tags of a pooled condition, or by index from zero."""
    if not isinstance(found, list):
        return _of_epochs(found, wanted, path)
    names = [evoked.comment for evoked in found]
    matches = [
        i for i, name in enumerate(names) if wanted is None or name == decoded(wanted)
    ]
    label = None
    if wanted is not None and not matches:
        tags = set(wanted.split("/"))
        tagged = [
            i
            for i, name in enumerate(names)
            if all(tags <= set(part.split("/")) for part in parts_of(name))
        ]
        pooled = [i for i in tagged if len(parts_of(names[i])) > 1]
        if not pooled and wanted.isdecimal() and int(wanted) < len(names):
            matches = [int(wanted)]
        else:
            matches, label = pooled or tagged, wanted
    if len(matches) != 1:
        raise _no_choice(path, len(matches), wanted, names)
    (i,) = matches
    others = names[:i] + names[i + 1 :]
    if label is None and names[i] in others:  # only its index tells it apart
        label = f"{names[i]} {i}"
    return Condition(found[i], label or names[i], others)


def parts_of(name: str) -> list[str]:
    """Return the conditions that a name pools, without their shares; or the name."""
    parts = name.split(" + ")
    if all(_SHARE.match(part) and " - " not in part for part in parts):
        return [_SHARE.sub("", part, count=1) for part in parts]
    return [name]


def _of_epochs(epochs: mne.BaseEpochs, wanted: str | None, path: str) -> Condition:
    names = list(epochs.event_id)
    if wanted is None:
        if len(names) > 1:
            raise _no_choice(path, len(names), wanted, names)
        return Condition(epochs, names[0], [])
    if wanted.isdecimal() and not matching(names, wanted):  # MNE would see a query
        if int(wanted) >= len(names):
            raise _no_choice(path, 0, wanted, names)
        wanted = names[int(wanted)]
    if epochs.metadata is None and not matching(names, wanted):
        raise _no_choice(path, 0, wanted, names)
    chosen = condition_of(epochs, wanted)
    return Condition(chosen, wanted, [name for name in names if name != wanted])


def _no_choice(
    path: str, count: int, wanted: str | None, names: list[str]
) -> ValueError:
    problem = f"{count or 'no'} conditions"
    if wanted is not None:
        problem += f" named {wanted!r}"
    return ValueError(
        f"{path} has {problem}. Choose one with --condition, by name or by index from "
        f"0, from {', '.join(map(repr, names))}.{suggest(wanted, names)}"
    )
