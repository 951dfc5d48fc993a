"""One pass over the trials, in memory that does not grow with their number."""

import zlib
from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from ..noise.spectrum import cosines, n_slow
from ..recordings.averages import as_evoked, name_of_average, trials_of
from ..recordings.channels import kinds_of, require_finite, require_real, rows_of

_UNITS = (32, 512)  # the fewest and the most units into which many trials are summed
_KEPT_NUMBERS = 1 << 23
_FASTEST = 100.0  # Hz, kept in those sums
_FEWEST_COSINES = 64


class Scatter(NamedTuple):
    """A sum of outer products."""

    matrix: NDArray  # (n_channels, n_channels)
    n_free: int  # its degrees of freedom

    def plus(self, other: "Scatter") -> "Scatter":
        """Return the two pooled."""
        return Scatter(self.matrix + other.matrix, self.n_free + other.n_free)

    def mapped(self, operator: NDArray) -> "Scatter":
        """Return the scatter of other channels, (n_new, n_channels)."""
        return self._replace(matrix=operator @ self.matrix @ operator.T)


class Summary(NamedTuple):
    """What one pass over the trials leaves."""

    evoked: mne.Evoked  # over all samples; read only, as it may be the user's own
    window: Scatter  # of the trials about their mean, in the fitted window
    baseline: Scatter
    # (n_units, n_channels, n_cosines) in the window. Each is one trial, or the sum of
    # several over the root of their number.
    units: NDArray
    counts: NDArray  # (n_units,) the trials in each
    signs: NDArray  # (n_units,) 1, or -1 in the condition that is subtracted
    powers: NDArray  # (n_trials,) each trial's variance in the window, over the median
    n_repeated: int  # trials that were left out, as copies of others
    lowest: NDArray  # (n_channels,) the least value of any trial


def summarise(
    data: mne.BaseEpochs | mne.Evoked,
    names: list[str],
    window: slice,
    baseline: slice,
    basis: NDArray | None = None,
    has_offsets: bool = False,
    groups: NDArray | None = None,
) -> Summary:
    """Average the trials, one at a time, and measure the named channels' noise.

    The window's samples are expressed in ``basis``, (n_times, n), or else by cosine.
    With ``has_offsets``, each trial's mean in the baseline is subtracted first. Trials
    that share one of the ``groups``, (n_trials,), are summed into one unit.
    """
    rows, kinds = rows_of(names, data.ch_names), kinds_of(data.info, names)
    mean, lowest = np.zeros((len(data.ch_names), len(data.times))), np.inf
    within, before = np.zeros((2, len(rows), len(rows)))
    n_window, n_baseline = len(data.times[window]), len(data.times[baseline])
    n_cosines = max(n_slow(n_window, data.info["sfreq"], _FASTEST), _FEWEST_COSINES)
    n_cosines = min(n_cosines, n_window) if basis is None else basis.shape[1]
    n_units = int(np.clip(_KEPT_NUMBERS // (len(rows) * n_cosines), *_UNITS))
    is_summed = not isinstance(data, mne.Evoked) and len(data.events) > n_units
    units: dict[Any, tuple[Any, int]] = {}
    powers, seen, n_repeated = [], set(), 0
    commonest = kinds == max(sorted(set(kinds)), key=list(kinds).count)
    for index, trial in enumerate(trials_of(data)):
        require_real(trial)
        if has_offsets:
            with np.errstate(invalid="ignore"):
                trial = trial - trial[:, baseline].mean(axis=1, keepdims=True)
        own = trial[rows].astype(float, copy=False)
        require_finite(own, names, "The data")
        if (mark := (zlib.crc32(own.tobytes()), own.sum())) in seen:
            n_repeated += 1
            continue
        seen.add(mark)
        # Welford's update: a large offset costs no precision.
        with np.errstate(invalid="ignore"):  # a bad channel may hold anything
            step = trial - mean
            mean += step / len(seen)
        part, lowest = step[rows, window], np.minimum(lowest, own.min(axis=1))
        within += (1 - 1 / len(seen)) * (part @ part.T)
        if n_baseline:
            quiet = own[:, baseline] - own[:, baseline].mean(axis=1, keepdims=True)
            before += quiet @ quiet.T
        part = own[:, window]
        values = cosines(part)[:, :n_cosines] if basis is None else part @ basis
        powers.append(np.var(values[commonest, int(n_cosines > 1) :], axis=0).sum())
        number = content_key(own[commonest])
        key = int(number * n_units) if is_summed else (number, len(seen))
        if groups is not None:
            key = int(groups[index]) % n_units
        total, count = units.get(key, (0.0, 0))
        units[key] = total + values, count + 1
    if not seen:
        raise ValueError("All epochs were dropped. See epochs.drop_log for why.")
    evoked = data
    if has_offsets or not isinstance(data, mne.Evoked):
        evoked = as_evoked(
            mean, data, name_of_average(data), getattr(data, "nave", len(seen))
        )
    totals, counts = zip(*(units[key] for key in sorted(units)))
    return Summary(
        evoked,
        Scatter(within, (len(seen) - 1) * n_window),
        Scatter(before, len(seen) * max(n_baseline - 1, 0)),
        np.array(totals) / np.sqrt(counts)[:, None, None],
        np.array(counts),
        np.ones(len(counts)),
        np.array(powers) / (np.median(powers) or 1.0),
        n_repeated,
        np.asarray(lowest),
    )


def content_key(values: NDArray) -> float:
    """Return a number in [0, 1) that is as good as random, yet follows from some data.

    It does not change with their scale, sign or reference, nor with the order of the
    channels, and hardly with rounding. ``values`` is (n_channels, n_times).
    """
    powers = np.var(values, axis=0)
    return float(37 * np.log(powers[::2].sum() / (powers.max() or 1.0) + 1) % 1)


def difference(first: Summary, second: Summary, name: str) -> Summary:
    """Return the summary of one average minus another."""
    nave = max(round(1 / (1 / first.evoked.nave + 1 / second.evoked.nave)), 1)
    with np.errstate(invalid="ignore"):  # a bad channel may hold anything
        values = first.evoked.data - second.evoked.data
    return Summary(
        as_evoked(values, first.evoked, name, nave),
        first.window.plus(second.window),
        first.baseline.plus(second.baseline),
        np.concatenate([first.units, second.units]),
        np.append(first.counts, second.counts),
        np.append(first.signs, -second.signs),
        np.append(first.powers, second.powers),
        first.n_repeated + second.n_repeated,
        np.minimum(first.lowest, second.lowest),
    )
