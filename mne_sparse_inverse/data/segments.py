"""The two sets of data whose power is compared: conditions, times or frequencies."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import check_number
from .averaging import trials_of
from .conditions import check_contrast, contrasted, weights_of
from .response import window_of
from .steady_state import check_band
from .stretches import annotated, is_clear, unusable

FEWEST_SEGMENTS = 5  # in each set; twice as many if they are paired
_LENGTH = 2.0  # s, of a continuous recording's stretches
_READ_AT_ONCE = 16  # stretches that follow each other


class Segments(NamedTuple):
    """Trials' windows, or stretches of a continuous recording, of one length."""

    label: str
    data: Any  # Epochs or Raw
    starts: NDArray  # samples: the one window of all trials, or each stretch
    length: int

    @property
    def size(self) -> int:
        """How many there are, at most."""
        return len(
            self.data.events if isinstance(self.data, mne.BaseEpochs) else self.starts
        )

    def read(self, rows: NDArray) -> Iterator[NDArray]:
        """Yield each one's values on some channels, (n_rows, length)."""
        if isinstance(self.data, mne.BaseEpochs):
            for trial in trials_of(self.data):
                yield trial[rows, self.starts[0] : self.starts[0] + self.length]
            return
        breaks = np.flatnonzero(np.diff(self.starts) != self.length) + 1
        for run in np.split(self.starts, breaks):
            for some in np.array_split(run, -(-len(run) // _READ_AT_ONCE)):
                values = self.data.get_data(
                    rows, some[0], some[-1] + self.length, verbose="error"
                )
                yield from np.split(values, len(some), axis=1)


class Comparison(NamedTuple):
    """What is compared. With one set, the band is held against its neighbours."""

    sets: list[Segments]
    is_paired: bool  # the second set comes from the same trials as the first
    description: str
    times: tuple[float, float]  # s, of the first set


def check_pair(
    name: str, pair: Any, unit: str, open_ends: bool = False
) -> tuple[Any, Any]:
    """Require two rising numbers."""
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
        raise TypeError(f"{name} must be a pair of numbers in {unit}, got {pair!r}.")
    low, high = (
        None if v is None and open_ends else check_number(name, v, -1e9, 1e9)
        for v in pair
    )
    if low is not None and high is not None and low >= high:
        raise ValueError(f"{name} must rise, got {pair!r}. Give the lower end first.")
    return low, high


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
    is_raw, sfreq = isinstance(data, mne.io.BaseRaw), data.info["sfreq"]
    # A long recording's array of times would take more memory than all else.
    times = np.array([0, (data.n_times - 1) / sfreq]) if is_raw else data.times
    spans = {"the window": _limits(times, sfreq, tmin, tmax)}
    description = "the band against the neighbouring frequencies"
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
        description = f"{a:.4g} to {b:.4g} s against {c:.4g} to {d:.4g} s"
    for start, end in spans.values():
        check_band(data.info, *band, end - start + 1 / sfreq, "band")
    (window, *_), parts = spans.values(), dict.fromkeys(spans, data)
    if contrast is not None:
        contrast = check_contrast(contrast)
        weights_of(contrast)
        description = f"{contrast[0]} against {contrast[1]}"
        spans = dict.fromkeys(contrast, window)
        parts = dict(
            zip(contrast, [data] * 2 if is_raw else contrasted(data, contrast))
        )
    if is_raw:
        within = {
            k: annotated(data, [k]).clip(*v) if contrast else np.array([v])
            for k, v in spans.items()
        }
        sets = _stretches(data, within, band)
    else:
        windows = {
            label: window_of(times, sfreq, *span) for label, span in spans.items()
        }
        sets = [
            Segments(k, parts[k], np.array([w.start]), w.stop - w.start)
            for k, w in windows.items()
        ]
    is_paired = len(sets) == 1 or (baseline is not None and not is_raw)
    fewest = 8 if is_paired else FEWEST_SEGMENTS
    for each in (each for each in sets if each.size < fewest):
        what = f"clean stretches of {each.length / sfreq:.2g} s" if is_raw else "trials"
        raise ValueError(
            f"There are too few {what} in {each.label}: {each.size}, and the test "
            f"needs {fewest}. Use more data"
            + (", or longer annotations." if is_raw and contrast else ".")
        )
    return Comparison(sets, is_paired, description, window)


def _limits(times: NDArray, sfreq: float, tmin: Any, tmax: Any) -> tuple[float, float]:
    window_of(times, sfreq, tmin, tmax)
    start = max(times[0], 0.0) if tmin is None else max(tmin, times[0])
    return float(start), float(times[-1] if tmax is None else min(tmax, times[-1]))


def _stretches(
    raw: mne.io.BaseRaw, within: dict[str, NDArray], band: tuple[float, float]
) -> list[Segments]:
    """Cut spans, (n, 2) in s for each label, into clean stretches of one length."""
    sfreq, avoided = raw.info["sfreq"], unusable(raw)
    # A short span gets shorter stretches, so that it has enough of them.
    durations = [np.diff(spans).ravel() for spans in within.values()]
    longest = min(min(d.sum() / (2 * FEWEST_SEGMENTS), np.median(d)) for d in durations)
    seconds = max(min(_LENGTH, longest), 6 / sum(band), 1 / band[0])
    length, sets = int(seconds * sfreq), []
    for label, spans in within.items():
        samples = np.round(spans * sfreq).astype(int)
        starts = np.concatenate(
            [np.arange(a, b - length + 2, length) for a, b in samples]
        )
        starts = np.unique(starts[is_clear(starts / sfreq, length / sfreq, avoided)])
        sets.append(Segments(label, raw, starts, length))
    return sets
