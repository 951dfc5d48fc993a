"""One subject's conditions, cut into stretches of one length."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from ...recordings.bids.runs import Runs
from ...recordings.conditions import condition_of, contrasted, matching
from ...recordings.inputs import require_type
from ...recordings.limits import check_band
from ...recordings.overlap import without_dropped
from ...recordings.readers import read_recording
from ...recordings.stretches import MARGIN, annotated, clean_stretches, is_event
from ...responses.segments import Segments, band_info, compared_spans
from ..subjects import loaded

WHOLE = "all"  # the one condition of a recording that names none
_LENGTH = 2.0  # s, of a stretch
_MOST_UNITS = 12  # into which a condition's stretches are summed
_SHORTEST = 0.5  # s: a shorter annotation marks an event, and no block
_KINDS = mne.BaseEpochs, mne.io.BaseRaw
_WANTED = (
    "Epochs, Raw, a dict of those by condition, or a path; an average has no rhythm"
)


class Question(NamedTuple):
    """Which power is asked for."""

    band: tuple[float, float]
    contrast: tuple[str, str] | None
    baseline: Any
    tmin: Any
    tmax: Any


class Stretches(NamedTuple):
    """A subject's data, for each condition."""

    windows: list[Segments]
    baselines: list[Segments]  # none, unless a baseline was asked for
    infos: list[mne.Info]  # with the filters of the sensors themselves
    limits: tuple[float, float]  # s, of the first condition's window


def open_recordings(given: Any, is_outline: bool = False) -> Any:
    """Return Epochs, a Raw, or a dict of those. Files are opened, but not loaded.

    For an outline, the runs of a BIDS folder are neither filtered nor checked.
    """
    if isinstance(given, Runs):
        return given.read(preload=not is_outline)
    if isinstance(given, Mapping) and given:
        return {str(name): _opened(each) for name, each in given.items()}
    return _opened(given)


def _opened(given: Any) -> Any:
    data = loaded(given, lambda path, _: read_recording(path), "data")
    require_type("The data", data, _KINDS, _WANTED)
    return data


def conditions_in(data: Any, question: Question) -> list[str]:
    """Name the conditions of opened recordings."""
    if isinstance(data, dict):
        return list(data)
    if isinstance(data, mne.BaseEpochs):
        present, asked = set(data.events[:, 2]), question.contrast or ()
        names = [name for name, code in data.event_id.items() if code in present]
        if question.contrast is not None:
            contrasted(data, question.contrast)
        return names + [name for name in asked if not matching(names, name)]
    if question.baseline is not None and question.contrast is None:
        return []  # its times count from the first sample, and not within a block
    texts = data.annotations.description[data.annotations.duration >= _SHORTEST]
    return [str(t) for t in dict.fromkeys(texts) if is_event(t)]


def cut(data: Any, conditions: list[str], question: Question) -> Stretches:
    """Cut each condition's window and baseline. ``data`` is one recording or a dict.

    The logarithm of a short stretch's power is lower, so all have the same length.
    """
    band, spans, infos = question.band, list[tuple[str, Any, NDArray]](), []
    for name in conditions:
        own, blocks = _of_condition(data, name)
        named = compared_spans(own, question.baseline, question.tmin, question.tmax)
        infos.append(band_info(own, band))
        if len(infos) == 1:
            limits = named["the window"]
        for part, span in named.items():
            is_in_blocks = blocks is not None and part == "the window"
            each = blocks.clip(*span) if is_in_blocks else np.array([span])
            spans.append((name, own, each[np.diff(each)[:, 0] > 0]))
    rates = [info["sfreq"] for info in infos]
    if np.ptp(rates) > 1e-6 * rates[0]:
        raise ValueError("The conditions differ in their sampling rate. Resample them.")
    for name in (name for name, _, each in spans if not len(each)):
        raise ValueError(f"No block of {name!r} lies between tmin and tmax.")
    shortest = min(np.median(np.diff(each)) for _, _, each in spans) + 1 / rates[0]
    for info in infos:
        check_band(info, *band, shortest, "band")
    seconds = min(max(_LENGTH, 6 / sum(band), 1 / band[0]), shortest)
    sets = [_segments(*each, int(seconds * rates[0] + 1e-6)) for each in spans]
    if question.baseline is None:
        return Stretches(sets, [], infos, limits)
    return Stretches(sets[::2], sets[1::2], infos, limits)


def _of_condition(data: Any, name: str) -> tuple[Any, Any]:
    """Return a condition's recording, and its blocks in s if it has only a part."""
    if isinstance(data, dict):
        data = data[name]
    elif isinstance(data, mne.BaseEpochs):
        own = data.events[:, 2] == data.event_id.get(name)
        data = data[own] if own.any() else condition_of(data, name)
    elif name in data.annotations.description:
        return data, annotated(data, [name])
    return (without_dropped(data) if isinstance(data, mne.BaseEpochs) else data), None


def _segments(name: str, data: Any, spans: NDArray, length: int) -> Segments:
    """Cover spans, (n, 2) in s, with stretches. In a short span they may overlap."""
    sfreq, is_epochs = data.info["sfreq"], isinstance(data, mne.BaseEpochs)
    n_times, origin = (
        (len(data.times), data.times[0]) if is_epochs else (data.n_times, 0)
    )
    if not is_epochs:  # stretches are laid out within what is clean
        clean = (clean_stretches(data, margin=MARGIN) - (0, 1)) / sfreq
        spans = np.vstack([clean.clip(*span) for span in spans])
    each = [np.zeros(0)]
    for first, last in np.round((spans - origin) * sfreq).astype(int):
        room = min(last + 1, n_times) - first - length
        if room >= 3 * length:
            each.append(first + np.arange(0, room + 1, length))
        elif room >= 0:
            each.append(first + np.linspace(0, room, 1 + int(room / length + 0.7)))
    starts = np.unique(np.concatenate(each).astype(int))
    count = len(data.events) if is_epochs else len(starts)
    if count < 2:
        raise ValueError(
            f"{name!r} has {count} clean trials or stretches of {length / sfreq:.2g} "
            "s, and needs two. Use more data, or leave the subject out."
        )
    units = np.arange(count) * min(count, _MOST_UNITS) // count
    if is_epochs:  # the order in which the trials are stored must not matter
        units = units[np.argsort(np.argsort(data.events[:, 0], kind="stable"))]
    return Segments(name, data, starts, length, units)
