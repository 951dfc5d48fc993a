"""One pass over the trials, in memory that does not grow with their number."""

from collections.abc import Iterable
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from ..solvers.selection.spectrum import cosines, n_slow
from .channels import require_finite, rows_of

_PILES = (32, 128)  # the fewest and the most sums into which trials are dealt
_PILED_NUMBERS = 1 << 24
_FASTEST = 100.0  # Hz, kept in those sums
_FEWEST_COSINES = 64


class Scatter(NamedTuple):
    """A sum of outer products."""

    matrix: NDArray  # (n_channels, n_channels)
    n_free: int  # its degrees of freedom

    def plus(self, other: "Scatter") -> "Scatter":
        """Return the two pooled."""
        return Scatter(self.matrix + other.matrix, self.n_free + other.n_free)


class Summary(NamedTuple):
    """What one pass over the trials leaves."""

    evoked: mne.Evoked  # over all samples; read only, as it may be the user's own
    window: Scatter  # of the trials about their mean, in the fitted window
    baseline: Scatter
    # (n_parts, n_channels, n_cosines): the average's noise in the window, in
    # independent parts. With random signs, their sum is like that noise.
    parts: NDArray
    n_times: int  # in the window


def summarise(
    data: mne.BaseEpochs | mne.Evoked, names: list[str], window: slice, baseline: slice
) -> Summary:
    """Average the trials, one at a time, and measure the named channels' noise."""
    rows, count = rows_of(names, data.ch_names), 0
    mean = np.zeros((len(data.ch_names), len(data.times)))
    within, before = np.zeros((2, len(rows), len(rows)))
    n_window, n_baseline = len(data.times[window]), len(data.times[baseline])
    n_cosines = max(n_slow(n_window, data.info["sfreq"], _FASTEST), _FEWEST_COSINES)
    n_piles = int(np.clip(_PILED_NUMBERS // (len(rows) * n_cosines), *_PILES))
    piles: list[NDArray] = []
    for count, trial in enumerate(trials_of(data), start=1):
        if np.iscomplexobj(trial):
            raise TypeError("The data are complex. Pass the real-valued recording.")
        require_finite(trial[rows], names, "The data")
        # Welford's update: a large offset costs no precision.
        with np.errstate(invalid="ignore"):  # a bad channel may hold anything
            step = trial - mean
            mean += step / count
        part = step[rows, window]
        within += (1 - 1 / count) * (part @ part.T)
        if (quiet := trial[rows, baseline]).size:
            quiet = quiet - quiet.mean(axis=1, keepdims=True)
            before += quiet @ quiet.T
        spectrum = cosines(trial[rows, window].astype(float))[:, :n_cosines]
        if count <= n_piles:
            piles.append(spectrum.copy())
        else:
            piles[(count - 1) % n_piles] += spectrum
    if not count:
        raise ValueError("All epochs were dropped. See epochs.drop_log for why.")
    if isinstance(data, mne.Evoked):
        evoked = data
    else:
        evoked = as_evoked(mean, data, name_of_average(data), count)
    parts = np.array(piles) / count
    shares = np.bincount(np.arange(count) % n_piles) / count
    parts -= shares[:, None, None] * parts.sum(axis=0)
    parts *= np.sqrt(len(parts) / max(len(parts) - 1, 1))
    return Summary(
        evoked,
        Scatter(within, (count - 1) * n_window),
        Scatter(before, count * max(n_baseline - 1, 0)),
        parts,
        n_window,
    )


def difference(first: Summary, second: Summary, name: str) -> Summary:
    """Return the summary of one average minus another.

    Each part joins trials of both conditions, so that changing its sign exchanges
    their labels. Unlike a free shuffle, that holds under unequal counts and noise.
    """
    n_parts = min(len(first.parts), len(second.parts))
    parts = np.zeros((n_parts, *first.parts.shape[1:]))
    for sign, summary in ((1, first), (-1, second)):
        np.add.at(parts, np.arange(len(summary.parts)) % n_parts, sign * summary.parts)
    nave = max(round(1 / (1 / first.evoked.nave + 1 / second.evoked.nave)), 1)
    with np.errstate(invalid="ignore"):  # a bad channel may hold anything
        values = first.evoked.data - second.evoked.data
    return Summary(
        as_evoked(values, first.evoked, name, nave),
        first.window.plus(second.window),
        first.baseline.plus(second.baseline),
        parts,
        first.n_times,
    )


def as_evoked(
    values: NDArray, like: mne.BaseEpochs | mne.Evoked, name: str, nave: int
) -> mne.Evoked:
    """Wrap values, (n_channels, n_times), in the channels and times of other data."""
    evoked = mne.EvokedArray(values, like.info, 0, name, nave, verbose="error")
    return evoked.shift_time(like.times[0], relative=False)


def name_of_average(data: mne.BaseEpochs | mne.Evoked) -> str:
    """Return the comment of an average, or of the one that epochs will give."""
    return data.comment if isinstance(data, mne.Evoked) else " + ".join(data.event_id)


def trials_of(data: mne.BaseEpochs | mne.Evoked) -> Iterable[NDArray]:
    """Return each trial's array in turn, (n_channels, n_times), to be read only."""
    if isinstance(data, mne.Evoked):
        return [data.data]
    # Iterating advances the object and may drop epochs; an unloaded copy is cheap.
    return data.get_data(copy=False, verbose="error") if data.preload else data.copy()
