"""The route of spikes: from marks in a recording to the mean spike of each type."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import listed, warn
from ..noise.chance import Verdict
from ..recordings.mapping import Continuous
from ..recordings.marks import (
    HALF,
    REPEATED,
    Marks,
    is_clean,
    other_places,
    usable_marks,
)
from ..recordings.plausibility import check_units
from ..recordings.stretches import is_clear
from ..spikes.search import APART, Detector, extremes, make_detector, threshold
from ..spikes.significance import STRETCH, judge_crowding, judge_types
from ..spikes.snippets import Snippets
from ..spikes.sorting import Sorted, sort_spikes
from .spike_background import Background, read_snippets
from .spike_means import MeanSpike, mean_spike
from .whitening import Rank

_PIECE, _OVERLAP = 30.0, 1.5  # s: of the recording that is searched at a time
_EXAMPLE = 0.5  # s on each side of a peak, from which a detector is made
_MOST_EXAMPLES = 100
_LIKELY = 0.9  # of the threshold: such a find of the first pass is an example


def spike_types(
    raw: Continuous,
    given: Marks,
    forward: mne.Forward,
    rank: Rank,
    sensor_error: float,
    search: bool,
) -> list[MeanSpike]:
    """Sort and test marks, and average each type; the commonest comes first.

    If no type stands out from chance, there is one, with that verdict. ``sensor_error``
    is as in :func:`make_response`. With ``search``, unmarked spikes join their types.
    """
    marks, left_out = usable_marks(raw, given)
    places = other_places(raw, marks, given)
    marked, elsewhere, background = read_snippets(raw, marks, places, forward, rank)
    n_apart = len(np.unique(places.times // STRETCH))
    crowding = judge_crowding(marked, elsewhere, n_apart)
    (types, samples), verdicts = _judged_types(marked, elsewhere, crowding)
    peaks = marks.times + (samples - marked.values.shape[2] // 2) / marked.sfreq
    is_repeated = _repeated(peaks, types)
    left_out = _with_unused(left_out, marks.times, types, is_repeated)
    members = [
        (types == k) & ~is_repeated
        for k in np.unique(types[(types >= 0) & ~is_repeated])
    ]
    found = [np.zeros(0)] * len(members)
    if search and verdicts[0].is_significant:
        known = np.concatenate([peaks, *left_out.values()])
        examples = [peaks[own] for own in members]
        found = _search(
            raw, background, places, examples, known, crowding.is_significant
        )
    assumed: dict[str, Any] = dict(
        left_out_marks={k: v.round(3).tolist() for k, v in left_out.items()}
    )
    means = []
    for own, more, verdict in zip(members, found, verdicts):
        times = np.append(marks.times[own], more)
        aligned = np.append(peaks[own], more)[np.argsort(times)]
        each = mean_spike(raw, background, aligned, verdict, sensor_error)
        listing = dict(marks=np.sort(times).round(3).tolist())
        listing |= dict(found_marks=more.round(3).tolist()) if search else {}
        notes = listing | assumed | each.response.assumed
        means.append(each._replace(response=replace(each.response, assumed=notes)))
    means.sort(key=lambda each: -len(each.peaks))
    for number, each in enumerate(means, start=1):
        each.response.evoked.comment = f"spike type {number}"
    check_units(means[0].response.evoked, background.info.ch_names)
    return means


def _judged_types(
    marked: Snippets, elsewhere: Snippets, crowding: Verdict
) -> tuple[Sorted, list[Verdict]]:
    """Return the types that stand out from chance, or else one; and their verdicts."""
    found = sort_spikes(marked, elsewhere, crowding.is_significant)
    verdicts = judge_types(marked, elsewhere, found.types)
    count = max(sum(verdict.is_significant for verdict in verdicts), 1)
    if count < len(verdicts):  # the marks of the others may belong to these
        found = sort_spikes(marked, elsewhere, crowding.is_significant, count)
    if crowding.is_significant and not verdicts[0].is_significant:
        verdicts[0] = crowding
        warn(
            "Sharp transients fill the recording, so the marks hold no more than other "
            "times do, and the result is that of those transients. They are periodic "
            "discharges, or else the heart's beats or a twitching muscle. Look at the "
            "average and at the recording."
        )
    return found, verdicts[: found.types.max() + 1]


def _repeated(peaks: NDArray, types: NDArray) -> NDArray:
    """Mark each mark whose spike is that of an earlier one."""
    rows = np.flatnonzero(types >= 0)[np.argsort(peaks[types >= 0], kind="stable")]
    return np.isin(range(len(peaks)), rows[1:][np.diff(peaks[rows]) < 0.1])


def _with_unused(
    left_out: dict[str, NDArray], times: NDArray, types: NDArray, is_repeated: NDArray
) -> dict[str, NDArray]:
    """Add the marks that sorting left out, and warn of all."""
    left_out = left_out.copy()
    for reason, own in (
        (REPEATED, is_repeated),
        ("unlike any type of spike", types < 0),
    ):
        if own.any():
            left_out[reason] = np.union1d(left_out.get(reason, []), times[own])
    for reason, seconds in left_out.items():
        warn(
            f"{len(seconds)} marks are left out, as they are {reason}: those at "
            f"{listed([f'{t:g}' for t in seconds.round(3)])} s."
        )
    return left_out


def _search(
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
