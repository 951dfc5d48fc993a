"""Running the detectors of the marked types over a recording."""

import numpy as np
from numpy.typing import NDArray

from ...recordings.mapping import Continuous
from ...recordings.marks import (
    HALF,
    Marks,
    is_clean,
)
from ...recordings.stretches import is_clear
from ...spikes.search import APART, Detector, extremes, make_detector, threshold
from .background import Background

_PIECE, _OVERLAP = 30.0, 1.5  # s: of the recording that is searched at a time
_EXAMPLE = 0.5  # s on each side of a peak, from which a detector is made
_MOST_EXAMPLES = 100
_LIKELY = 0.9  # of the threshold: such a find of the first pass is an example


def find_spikes(
    raw: Continuous,
    background: Background,
    places: Marks,
    examples: list[NDArray],
    known: NDArray,
    is_crowded: bool,
) -> list[NDArray]:
    """Return the times of each type's spikes that lie away from the ``known`` ones.

    A first pass adds to the examples, so that the second has a less noisy detector.
    """
    reader, patterns = background.reader, background.patterns
    quiet, given = patterns @ reader.around(places.times, _EXAMPLE), examples
    for least in (_LIKELY, 1.0):
        detectors = [
            make_detector(
                patterns @ reader.around(each, _EXAMPLE),
                quiet,
                reader.sfreq,
                is_crowded,
            )
            for each in (own[:: -(-len(own) // _MOST_EXAMPLES)] for own in examples)
        ]
        times, types, scores = _scan(background, detectors, is_crowded)
        is_new = is_clear(times, 0.0, known[:, None] + (-APART, APART))
        is_found = is_new & (scores >= least) & is_clean(raw, times, HALF)
        found = [times[is_found & (types == k)] for k in range(len(given))]
        examples = [np.append(*pair) for pair in zip(given, found)]
    return found


def _scan(
    background: Background, detectors: list[Detector], is_crowded: bool
) -> tuple[NDArray, NDArray, NDArray]:
    """Return the possible spikes' times, types, and scores over their thresholds."""
    reader, rows, seconds = background.reader, [], 0.0
    margin = round(_OVERLAP * reader.sfreq)
    for start, values in reader.pieces(_PIECE, _OVERLAP):
        values = background.patterns @ values
        seconds += (values.shape[1] - 2 * margin) / reader.sfreq
        for number, detector in enumerate(detectors):
            scores = detector.scores(values)
            at = extremes(scores, reader.sfreq, is_crowded)
            at = at[(margin <= at) & (at < len(scores) - margin)]
            rows.append(
                [start + at / reader.sfreq, np.full(len(at), number), scores[at]]
            )
    times, types, scores = np.hstack(rows)
    sizes = scores.copy()
    for own in (types == number for number in range(len(detectors))):
        scores[own] /= threshold(sizes[own], seconds, is_crowded)
    # A spike that two types' detectors see belongs to the one that sees it better.
    order = np.flatnonzero(scores >= _LIKELY)
    order = order[np.argsort(times[order], kind="stable")]
    is_close, is_rising = np.diff(times[order]) < 0.9 * APART, np.diff(sizes[order]) > 0
    beaten = np.append(
        order[:-1][is_close & is_rising], order[1:][is_close & ~is_rising]
    )
    kept = order[~np.isin(order, beaten)]
    return times[kept], types[kept], scores[kept]
