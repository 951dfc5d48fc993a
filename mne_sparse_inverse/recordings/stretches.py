"""Stretches of a continuous recording that avoid its bad parts and its edges."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import suggest
from .._messages import listed, warn
from .averages import trials_of
from .channels import rows_of
from .mapping import Continuous

_EXCERPTS, _EXCERPT = 30, 2.0  # of so many s each, which show what a recording is like
MARGIN = 0.5  # s beside an edge, where a filter may still ring


def matching(raw: Continuous, text: str) -> list[str]:
    """Return the annotations' texts that are ``text``, or have it as a tag.

    Case and surrounding spaces do not count. Tags lie between slashes, as in MNE.
    """
    return [
        str(each)
        for each in sorted(set(raw.annotations.description))
        if _tags(text) <= _tags(each)
    ]


def is_event(text: str) -> bool:
    """Say whether an annotation is of a condition, and not of a bad span or a break."""
    return not re.match(r"\s*(bad|edge|boundary|new segment)", text, re.IGNORECASE)


def annotated(raw: Continuous, texts: Sequence[str]) -> NDArray:
    """Return the start and end, in s from the first sample, of annotations, (n, 2)."""
    found = raw.annotations.description
    known = sorted(set(found))
    for text in (text for text in texts if text not in known):
        if not known:
            raise ValueError(
                f"The recording has no annotations, so none is {text!r}. Add the marks "
                "with raw.set_annotations, or export them with the file."
            )
        raise ValueError(
            f"No annotation has the text {text!r}. The recording has "
            f"{listed([repr(str(each)) for each in known], 30)}.{suggest(text, known)}"
        )
    return _spans(raw)[np.isin(found, texts)]


def warn_of_unused(raw: Continuous, texts: Sequence[str], remedy: str) -> None:
    """Name the annotations of some texts, which are spelt much like the used ones."""
    if counts := Counter(
        t for t in map(str, raw.annotations.description) if t in texts
    ):
        named = listed([f"{text!r} ({count})" for text, count in counts.items()], 10)
        warn(f"Annotations with a similar text are not used: {named}. {remedy}")


def unusable(raw: Continuous, margin: float = MARGIN) -> NDArray:
    """Return the spans, (n, 2) in s, that are bad, or within ``margin`` of an edge."""
    texts = [str(text).lower().strip() for text in raw.annotations.description]
    spans, end = _spans(raw), raw.n_times / raw.info["sfreq"]
    is_bad, is_edge, is_break = (
        np.array([bool(re.search(pattern, text)) for text in texts], dtype=bool)
        for pattern in ("^bad", "^edge|^bad.*boundary", "boundary|^new segment")
    )
    # The duration of EEGLAB's boundary is that of what was cut out.
    edges = np.vstack(
        [spans[is_edge], spans[is_break][:, [0, 0]], [(0, 0), (end, end)]]
    )
    return np.vstack([spans[is_bad], edges + (-margin, margin)])


def clean_stretches(
    raw: Continuous, longest: float = np.inf, margin: float = 0.0
) -> NDArray:
    """Return the first and the end sample of what lies between breaks and bad spans.

    The result is (n, 2). Stretches of over ``longest`` s are cut into pieces, and
    ``margin`` s are kept clear of each break.
    """
    sfreq = raw.info["sfreq"]
    spans = np.round(unusable(raw, margin) * sfreq).astype(int).clip(0, raw.n_times)
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    step = int(min(longest * sfreq, raw.n_times))
    pieces = [
        (first, min(first + step, stop))
        for start, stop in zip(np.maximum.accumulate(spans[:-1, 1]), spans[1:, 0])
        for first in range(start, stop, step)
    ]
    return np.array(pieces, dtype=int).reshape(-1, 2)


def is_clear(starts: NDArray, duration: float, spans: NDArray) -> NDArray:
    """Mark the stretches, by their starts in s, that touch none of some spans."""
    order = np.argsort(spans[:, 0])
    ends = np.append(-np.inf, np.maximum.accumulate(spans[order, 1]))
    return ends[np.searchsorted(spans[order, 0], starts + duration)] <= starts


def _tags(text: str) -> set[str]:
    return {" ".join(tag.casefold().split()) for tag in text.split("/")}


def _spans(raw: Continuous) -> NDArray:
    starts = raw.annotations.onset - raw.first_time
    return np.column_stack([starts, starts + raw.annotations.duration])


def excerpts_of(data: Any, names: list[str]) -> NDArray:
    """Return stretches of a Raw, some trials, or an average; (n, n_names, n_times).

    Those with a NaN are left out, as their route will report it.
    """
    rows = rows_of(names, data.ch_names)
    if isinstance(data, mne.BaseEpochs | mne.Evoked):
        length = len(data.times)
        parts = [trial[rows] for trial in islice(trials_of(data), _EXCERPTS)]
    else:
        length = round(_EXCERPT * data.info["sfreq"])
        clean = clean_stretches(data)
        starts = [t for a, b in clean for t in range(a, b - length + 1, length)]
        parts = [
            data.get_data(rows, start, start + length, verbose="error")
            for start in starts[:: len(starts) // _EXCERPTS + 1]
        ]
    sound = [part for part in parts if np.isrealobj(part) and np.isfinite(part).all()]
    return np.reshape(sound, (-1, len(rows), length))
