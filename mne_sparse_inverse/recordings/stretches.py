"""Stretches of a continuous recording that avoid its bad parts and its edges."""

from collections.abc import Sequence

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import suggest
from .._messages import listed

_MARGIN = 0.5  # s beside an edge, where a filter may still ring


def annotated(raw: mne.io.BaseRaw, texts: Sequence[str]) -> NDArray:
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


def unusable(raw: mne.io.BaseRaw) -> NDArray:
    """Return the spans, (n, 2) in s, that are bad, or that lie at an edge."""
    texts = [str(text).lower() for text in raw.annotations.description]
    spans, end = _spans(raw), raw.n_times / raw.info["sfreq"]
    is_bad = np.array([text.startswith("bad") for text in texts], dtype=bool)
    is_edge = np.array(
        [text.startswith("edge") or "boundary" in text for text in texts], dtype=bool
    )
    edges = np.vstack([spans[is_edge], [(0, 0), (end, end)]])
    return np.vstack([spans[is_bad], edges + (-_MARGIN, _MARGIN)])


def is_clear(starts: NDArray, duration: float, spans: NDArray) -> NDArray:
    """Mark the stretches, by their starts in s, that touch none of some spans."""
    order = np.argsort(spans[:, 0])
    ends = np.append(-np.inf, np.maximum.accumulate(spans[order, 1]))
    return ends[np.searchsorted(spans[order, 0], starts + duration)] <= starts


def _spans(raw: mne.io.BaseRaw) -> NDArray:
    starts = raw.annotations.onset - raw.first_time
    return np.column_stack([starts, starts + raw.annotations.duration])
