"""The average and the noise covariance, from the data themselves."""

from collections.abc import Iterable
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import warn
from .channels import require_finite, rows_of
from .consistency import channel_kinds

_ENOUGH_TRIALS = 20  # with fewer, the response's own variation would pass for noise
_ENOUGH = 5  # independent samples per channel
_SHRINKAGE = 0.02  # of the mean variance, at one independent sample per channel
_MOST_SHRINKAGE = 0.2
_TEMPLATE_ERROR = 0.015  # of the signal's mean power


class Scatter(NamedTuple):
    """A sum of outer products."""

    matrix: NDArray  # (n_channels, n_channels)
    n_free: int  # its degrees of freedom


class Summary(NamedTuple):
    """What one pass over the trials leaves."""

    evoked: mne.Evoked  # over all samples; read only, as it may be the user's own
    window: Scatter  # of the trials about their mean, in the fitted window
    baseline: Scatter


def summarise(
    data: mne.BaseEpochs | mne.Evoked, names: list[str], window: slice, baseline: slice
) -> Summary:
    """Average the trials, one at a time, and measure the named channels' noise."""
    rows, count = rows_of(names, data.ch_names), 0
    mean = np.zeros((len(data.ch_names), len(data.times)))
    within, before = np.zeros((2, len(rows), len(rows)))
    for count, trial in enumerate(_trials(data), start=1):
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
    if not count:
        raise ValueError("All epochs were dropped. See epochs.drop_log for why.")
    if isinstance(data, mne.Evoked):
        evoked = data
    else:
        name = name_of_average(data)
        evoked = mne.EvokedArray(mean, data.info, 0, name, count, verbose="error")
        evoked.shift_time(data.times[0], relative=False)
    n_window, n_baseline = len(data.times[window]), len(data.times[baseline])
    return Summary(
        evoked,
        Scatter(within, (count - 1) * n_window),
        Scatter(before, count * max(n_baseline - 1, 0)),
    )


def name_of_average(data: mne.BaseEpochs | mne.Evoked) -> str:
    """Return the comment of an average, or of the one that epochs will give."""
    return data.comment if isinstance(data, mne.Evoked) else " + ".join(data.event_id)


def noise_covariance(
    summary: Summary, names: list[str], signal: NDArray | None
) -> tuple[mne.Covariance, str]:
    """Return the covariance of one trial, and say what it was estimated from.

    ``signal``, (n_channels, n_times), is the average if the head is a template.
    Whitening would amplify that head's error, which is therefore added to the noise.
    """
    evoked, window, baseline = summary
    info = evoked.info
    # Filtering leaves fewer independent samples.
    share = min(2 * (info["lowpass"] or np.inf) / info["sfreq"], 1.0)
    scatter, origin = window, "variation between trials"
    if not window.n_free:
        scatter, origin = baseline, "baseline"
    elif baseline.n_free and (
        evoked.nave < _ENOUGH_TRIALS or share * window.n_free < _ENOUGH * len(names)
    ):
        scatter = Scatter(
            window.matrix + baseline.matrix, window.n_free + baseline.n_free
        )
        origin += " and baselines"
    if not scatter.n_free or not scatter.matrix.any():
        raise ValueError(
            "The noise cannot be measured: there are no samples before zero that vary, "
            "and no trials that differ. Pass noise_cov, the epochs, or data that begin "
            "before zero."
        )
    scarcity = len(names) / (share * scatter.n_free)
    if scarcity > 0.5:
        warn(
            f"The noise covariance rests on about {share * scatter.n_free:.0f} "
            f"independent samples, too few for {len(names)} channels, so noise may "
            "pass for sources. Pass the epochs, a longer baseline or a noise_cov."
        )
    matrix = scatter.matrix / scatter.n_free
    kinds = np.array(channel_kinds(info))[rows_of(names, info.ch_names)]
    scale, load = np.ones(len(names)), np.zeros(len(names))
    n_averaged = evoked.nave if window.n_free else 1
    for own in (kinds == kind for kind in np.unique(kinds)):
        variance = matrix.diagonal()[own].mean() or 1.0
        scale[own] = np.sqrt(variance)
        load[own] = min(_SHRINKAGE * scarcity**2, _MOST_SHRINKAGE)
        if signal is not None:
            centred = signal[own] - signal[own].mean(axis=0)
            excess = n_averaged * np.mean(centred**2) / variance - 1
            load[own] += _TEMPLATE_ERROR * max(excess, 0)
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    present = values > 1e-11 * values[-1]
    # What ICA or Maxwell filtering removed must stay removed.
    if present.sum() < share * scatter.n_free / 2:
        vectors = vectors[:, present]
    root = (scale * np.sqrt(load))[:, None] * vectors
    return mne.Covariance(matrix + root @ root.T, names, [], [], scatter.n_free), origin


def _trials(data: mne.BaseEpochs | mne.Evoked) -> Iterable[NDArray]:
    if isinstance(data, mne.Evoked):
        return [data.data]
    # Iterating advances the object and may drop epochs; an unloaded copy is cheap.
    return data.get_data(copy=False, verbose="error") if data.preload else data.copy()
