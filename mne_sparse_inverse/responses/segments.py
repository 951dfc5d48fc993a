"""The units of a rhythm: stretches of equal length, in the two sets to be compared.

Chance could exchange the labels of two conditions' trials or blocks, or exchange the
stretches of a window and of its baseline within each trial.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import warn
from ..noise.chance import FEWEST_ARRANGEMENTS, count_labellings, require_labellings
from ..recordings.averages import trials_of
from ..recordings.conditions import check_contrast, contrasted, weights_of
from ..recordings.filters import USUAL, with_own_filters
from ..recordings.limits import check_band, check_pair, window_of
from ..recordings.mapping import Continuous
from ..recordings.overlap import overlap_groups, without_dropped
from ..recordings.stretches import (
    annotated,
    is_clear,
    matching,
    unusable,
    warn_of_unused,
)

_FEWEST_UNITS, _FEWEST_PAIRED = 5, 8  # in each set
_ENOUGH_UNITS, _MOST_UNITS = 30, 480  # more are summed with their neighbours
_MOST_PLACES = 7  # stretches of a window that are compared with one of its baseline
_PIECES = 8  # into which the shorter of two periods of a recording is cut
_BLOCKED = 4  # trials of one condition in a row, on average, that make a block
_LENGTH = 2.0  # s, of a continuous recording's stretches
_READ_AT_ONCE = 16  # stretches that follow each other


class Segments(NamedTuple):
    """Stretches of one length, from each trial or from a continuous recording."""

    label: str
    data: Any  # Epochs or Raw
    starts: NDArray  # samples: within each trial, or within the recording
    length: int
    units: NDArray  # (n_trials,), or (n_starts,) of a Raw: the unit of each, from 0

    @property
    def n_stretches(self) -> int:
        """How many there are in all."""
        is_raw = not isinstance(self.data, mne.BaseEpochs)
        return len(self.starts) * (1 if is_raw else len(self.units))

    def read(self, rows: NDArray) -> Iterator[NDArray]:
        """Yield each trial's stretches, or each of a Raw, as (n, n_rows, length)."""
        if isinstance(self.data, mne.BaseEpochs):
            samples = self.starts[:, None] + np.arange(self.length)
            for trial in trials_of(self.data):
                yield trial[rows][:, samples].swapaxes(0, 1)
            return
        breaks = np.flatnonzero(np.diff(self.starts) != self.length) + 1
        for run in np.split(self.starts, breaks):
            for some in np.array_split(run, -(-len(run) // _READ_AT_ONCE)):
                values = self.data.get_data(
                    rows, some[0], some[-1] + self.length, verbose="error"
                )
                yield from np.split(values[None], len(some), axis=2)


class Comparison(NamedTuple):
    """What is compared. With one set, the band is held against its neighbours."""

    sets: list[Segments]
    is_paired: bool  # the second set comes from the same units as the first
    description: str
    times: tuple[float, float]  # s, of the first set
    info: mne.Info  # with the filters of the sensors themselves


def make_comparison(
    data: Any,
    band: tuple[float, float],
    contrast: Any,
    baseline: Any,
    tmin: Any,
    tmax: Any,
) -> Comparison:
    """Cut the data into the sets that the arguments of :func:`fit_rhythms` ask for."""
    if contrast is not None and baseline is not None:
        raise ValueError(
            "Give contrast or baseline, not both: each says what to compare with."
        )
    is_raw, sfreq = not isinstance(data, mne.BaseEpochs), data.info["sfreq"]
    data = data if is_raw else without_dropped(data)
    if not is_raw and not len(data.events):
        raise ValueError("All epochs were dropped. See epochs.drop_log for why.")
    times, spans = _times_of(data), compared_spans(data, baseline, tmin, tmax)
    description, info = (
        "the band against the neighbouring frequencies",
        band_info(data, band),
    )
    if baseline is not None:
        (a, b), (c, d) = spans.values()
        description = f"{a:.4g} to {b:.4g} s against {c:.4g} to {d:.4g} s"
    for start, end in spans.values():
        check_band(info, *band, end - start + 1 / sfreq, "band")
    window = spans["the window"]
    if contrast is not None:
        contrast = check_contrast(contrast)
        weights_of(contrast)
        description = f"{contrast[0]} against {contrast[1]}"
        if is_raw:
            sets = _blocks(data, contrast, window, band)
        else:
            sets = _conditions(data, contrast, window_of(times, sfreq, *window))
    elif is_raw:
        sets = _periods(data, {k: np.array([v]) for k, v in spans.items()}, band)
    else:
        sets = _places(data, {k: window_of(times, sfreq, *v) for k, v in spans.items()})
    is_paired = len(sets) == 1 or (baseline is not None and not is_raw)
    return Comparison(_summed(sets), is_paired, description, window, info)


def compared_spans(
    data: Any, baseline: Any, tmin: Any, tmax: Any
) -> dict[str, tuple[float, float]]:
    """Return "the window" in s, and "the baseline" if there is one."""
    is_raw, sfreq = not isinstance(data, mne.BaseEpochs), data.info["sfreq"]
    times = _times_of(data)
    spans = {"the window": _limits(times, sfreq, tmin, tmax)}
    if baseline is not None:
        start, end = check_pair("baseline", baseline, "seconds", open_ends=True)
        end = min(0.0, spans["the window"][0]) if end is None and not is_raw else end
        spans["the baseline"] = _limits(
            times, sfreq, times[0] if start is None else start, end
        )
        if tmin is None:
            spans["the window"] = _limits(
                times, sfreq, max(spans["the baseline"][1], 0.0), tmax
            )
        (a, b), (c, d) = spans.values()
        if min(b, d) - max(a, c) > 1.5 / sfreq:
            raise ValueError(
                f"The window, {a:g} to {b:g} s, overlaps the baseline, {c:g} to {d:g} "
                "s. Give tmin, tmax and baseline that share no time."
            )
    return spans


def band_info(data: Any, band: tuple[float, float]) -> mne.Info:
    """Return the info, with only those filters that the sensors show."""
    # The neighbouring frequencies are needed too, and a muscle shows in the fast ones.
    return with_own_filters(data, (min(band[0] / 2, USUAL[0]), max(2 * band[1], 40.0)))


def _times_of(data: Any) -> NDArray:
    """Return an epoch's times, or only a Raw's ends: all would take much memory."""
    if isinstance(data, mne.BaseEpochs):
        return data.times
    return np.array([0, (data.n_times - 1) / data.info["sfreq"]])


def _limits(times: NDArray, sfreq: float, tmin: Any, tmax: Any) -> tuple[float, float]:
    window_of(times, sfreq, tmin, tmax)
    start = max(times[0], 0.0) if tmin is None else max(tmin, times[0])
    return float(start), float(times[-1] if tmax is None else min(tmax, times[-1]))


def _require(sets: list[Segments], fewest: int, what: str) -> None:
    for each in sets:
        if (count := len(np.unique(each.units))) < fewest:
            raise ValueError(
                f"There are too few {what} in {each.label}: {count}, and the test "
                f"needs {fewest}. Use more data."
            )


def _trial_units(epochs: mne.BaseEpochs, length: int) -> NDArray:
    """Return each trial's unit; those whose ``length`` samples overlap share one."""
    groups = overlap_groups(epochs, np.arange(len(epochs.ch_names)), length)
    if groups is None:
        return np.argsort(np.argsort(epochs.events[:, 0], kind="stable"))
    return groups


def _places(epochs: mne.BaseEpochs, windows: dict[str, slice]) -> list[Segments]:
    """Cut a window and its baseline into stretches as long as the shorter of them.

    The power of a short stretch is lower on a log scale, and its taper lets other
    frequencies in. So only stretches of equal length can be compared.
    """
    lengths = [window.stop - window.start for window in windows.values()]
    length = min(min(lengths), max(lengths) // round(max(lengths) / min(lengths)))
    ends = [end for w in windows.values() for end in (w.start, w.stop)]
    units, sets = _trial_units(epochs, max(ends) - min(ends)), []
    for (label, window), total in zip(windows.items(), lengths):
        count = min(total // length, _MOST_PLACES)
        starts = window.start + (np.arange(count) + 0.5) * total / count - length / 2
        sets.append(Segments(label, epochs, starts.astype(int), length, units))
    _require(sets, _FEWEST_PAIRED, "trials that do not overlap")
    return sets


def _conditions(
    epochs: mne.BaseEpochs, contrast: tuple[str, str], window: slice
) -> list[Segments]:
    """Return the window of two conditions' trials."""
    start, length = np.array([window.start]), window.stop - window.start
    sets = [
        Segments(label, each, start, length, _trial_units(each, length))
        for label, each in zip(contrast, contrasted(epochs, contrast))
    ]
    _require(sets, _FEWEST_UNITS, "trials that do not overlap")
    return _in_runs(sets, [each.data.events[:, 0] for each in sets])


def _blocks(
    raw: Continuous,
    contrast: tuple[str, str],
    window: tuple[float, float],
    band: tuple[float, float],
) -> list[Segments]:
    """Return the stretches of two kinds of annotation, each annotation being a unit."""
    spans = {label: annotated(raw, [label]).clip(*window) for label in contrast}
    others = {text for label in contrast for text in matching(raw, label)}
    remedy = "To use them, rename them with raw.annotations.rename."
    warn_of_unused(raw, sorted(others - set(contrast)), remedy)
    sets = _stretches(raw, spans, band)
    counts = {each.label: len(np.unique(each.units)) for each in sets}
    if set(counts.values()) == {1}:
        warn(
            "Each condition is a single block. The fit shows how these two periods "
            "differ, be it by their conditions or by anything else that changed with "
            "time. To test the conditions, record at least 4 blocks of each."
        )
        return _periods(raw, spans, band)
    _require(sets, 1, f"clean stretches of {sets[0].length / raw.info['sfreq']:.2g} s")
    require_labellings(counts, "blocks", "Record more blocks, and annotate each.")
    _require(sets, 2, "blocks")
    return _in_runs(sets, [each.starts for each in sets])


def _periods(
    raw: Continuous, spans: dict[str, NDArray], band: tuple[float, float]
) -> list[Segments]:
    """Return one period of a recording, or two, with pieces of them as the units."""
    sets = _stretches(raw, spans, band)
    sets = [each._replace(units=np.arange(len(each.starts))) for each in sets]
    what = f"clean stretches of {sets[0].length / raw.info['sfreq']:.2g} s"
    _require(sets, _FEWEST_UNITS if len(sets) == 2 else _FEWEST_PAIRED, what)
    # A rhythm waxes and wanes over seconds, so long pieces are more independent.
    return sets if len(sets) == 1 else _summed(sets, _PIECES)


def _stretches(
    raw: Continuous, within: dict[str, NDArray], band: tuple[float, float]
) -> list[Segments]:
    """Cut spans, (n, 2) in s for each label, into clean stretches; a span is a unit."""
    sfreq, avoided = raw.info["sfreq"], unusable(raw)
    # A short span gets shorter stretches, so that it has enough of them.
    durations = [np.diff(spans).ravel() for spans in within.values()]
    longest = min(min(d.sum() / (2 * _FEWEST_UNITS), np.median(d)) for d in durations)
    seconds = max(min(_LENGTH, longest), 6 / sum(band), 1 / band[0])
    length, sets = int(seconds * sfreq), []
    for label, spans in within.items():
        samples = np.round(spans * sfreq).astype(int)
        each = [np.arange(a, b - length + 2, length) for a, b in samples]
        starts, first = np.unique(np.concatenate(each), return_index=True)
        units = np.repeat(range(len(each)), [*map(len, each)])[first]
        kept = is_clear(starts / sfreq, length / sfreq, avoided)
        sets.append(Segments(label, raw, starts[kept], length, units[kept]))
    return sets


def _in_runs(sets: list[Segments], times: list[NDArray]) -> list[Segments]:
    """Make each run of one condition a unit, if the conditions came in long runs."""
    order = np.argsort(np.concatenate(times), kind="stable")
    labels = np.repeat([0, 1], [*map(len, times)])[order]
    numbers = np.cumsum(np.diff(labels, prepend=labels[0]) != 0)[np.argsort(order)]
    runs = np.split(numbers, [len(times[0])])
    counts = [len(np.unique(each)) for each in runs]
    n_units = sum(len(np.unique(each.units)) for each in sets)
    if sum(counts) == 2 or n_units < _BLOCKED * sum(counts):
        return sets
    if count_labellings(counts[0], counts[1]) < FEWEST_ARRANGEMENTS:
        warn(
            f"The conditions came in only {sum(counts)} runs, so a slow change with "
            "time can pass for their difference. A test that rules this out needs 4 "
            "runs of each."
        )
        return sets
    return [each._replace(units=own) for each, own in zip(sets, runs)]


def _summed(sets: list[Segments], enough: int = _ENOUGH_UNITS) -> list[Segments]:
    """Join neighbouring units, equally many in each set, and number them from 0.

    The smaller set keeps ``enough`` units, or up to twice that. Those of a far larger
    set are joined further, so that the memory stays bounded.
    """
    numbers = [np.unique(each.units, return_inverse=True)[1] for each in sets]
    counts = [int(each.max()) + 1 for each in numbers]
    size = max(min(counts) // enough, 1)
    return [
        each._replace(units=own * min(count // size, _MOST_UNITS) // count)
        for each, own, count in zip(sets, numbers, counts)
    ]
