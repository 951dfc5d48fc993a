"""The noise covariance, from the data themselves."""

from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import warn
from ..dipoles.from_trials import Trials, shrinkage
from ..dipoles.spectrum import spatial_scatter
from .averaging import Scatter, Summary

ENOUGH = 5  # independent samples per channel
ENOUGH_TRIALS = 20  # with fewer, the response's own variation would pass for noise
_FEWEST_DIMENSIONS = 8  # a dipole alone has six unknowns
_LOUDER = 4.0  # times the other patterns' SNR: a quiet pattern holds the response
_GAP = 6.0  # between two eigenvalues; those of a noise floor lie far closer


class Samples(NamedTuple):
    """What a covariance is estimated from."""

    matrix: NDArray  # (n_channels, n_channels) their covariance
    n_independent: float
    origin: str
    n_free: int


class Estimate(NamedTuple):
    """The covariance of one trial's noise."""

    noise_cov: mne.Covariance
    origin: str  # what it was estimated from
    leverage: float  # the share of one independent sample in it
    noise_share: float  # the mean share of the measured noise, beside what was added
    scale: NDArray  # (n_channels,) the size of the noise of each channel's type


def noise_samples(summary: Summary) -> Samples:
    """Choose between the variation of the trials and their baselines."""
    evoked, window, baseline = summary[:3]
    # Filtering leaves fewer independent samples.
    share = min(2 * (evoked.info["lowpass"] or np.inf) / evoked.info["sfreq"], 1.0)
    scatter, origin = window, "variation between trials"
    enough, is_few = ENOUGH * len(window.matrix), len(summary.powers) < ENOUGH_TRIALS
    if not window.n_free or (is_few and share * baseline.n_free >= enough):
        scatter, origin = baseline, "baseline"
    elif baseline.n_free and (is_few or share * window.n_free < enough):
        scatter, origin = window.plus(baseline), f"{origin} and baselines"
    if not scatter.n_free or not scatter.matrix.any():
        raise ValueError(
            "The noise cannot be measured: there are no samples before zero that vary, "
            "and no trials that differ. Pass noise_cov, the epochs, or data that begin "
            "before zero."
        )
    # The baseline of an average holds the noise of the average, not that of a trial.
    factor = 1 if window.n_free else max(evoked.nave, 1)
    return as_samples(scatter, origin, share, factor)


def as_samples(
    scatter: Scatter, origin: str, share: float, factor: float = 1
) -> Samples:
    """Describe a scatter of which a share of the samples is independent."""
    matrix = factor * scatter.matrix / scatter.n_free
    return Samples(matrix, share * scatter.n_free, origin, scatter.n_free)


def levelled(samples: Samples, trials: Trials, kinds: NDArray) -> Samples:
    """Weigh all frequencies of the trials alike, as the dipole model does."""
    n_trials, n_channels = trials.residuals.shape[:2]
    n_cosines = max(trials.n_slow, -(-2 * ENOUGH * n_channels // n_trials))
    scale = type_scale(samples.matrix, kinds)
    residuals = trials.residuals[..., :n_cosines] / scale[:, None]
    if n_trials * residuals.shape[2] < min(ENOUGH * n_channels, samples.n_independent):
        return samples
    matrix, count = spatial_scatter(residuals)
    matrix *= np.outer(scale, scale) * n_channels / matrix.trace()
    return Samples(
        matrix, (n_trials - 1) * count, "variation between trials", samples.n_free
    )


def regularised(
    samples: Samples,
    names: list[str],
    kinds: NDArray,
    sensor_error: NDArray | float = 0,
    response: NDArray | None = None,
) -> Estimate:
    """Turn samples into a covariance that can whiten.

    ``sensor_error``, (n_channels,), is a variance to add to each channel: what a wrong
    head makes of the response there, which whitening would otherwise amplify.
    ``response``, (n_channels, n_times), can show that a quiet pattern was not removed.
    """
    scale = type_scale(samples.matrix, kinds)
    matrix, (count, origin) = samples.matrix / np.outer(scale, scale), samples[1:3]
    load = shrinkage(len(names), count) + sensor_error / scale**2
    values, vectors = np.linalg.eigh(matrix)
    present = values > 1e-11 * values[-1]
    share = np.mean(values[present] / (values[present] + load.mean()))
    if present.sum() < min(_FEWEST_DIMENSIONS, len(names) / 2, samples.n_free):
        warn(
            f"The data have rank {present.sum()}, as after keeping only a few ICA "
            "components, so their noise is unknown and is taken to be white. To "
            "localise components, use fit_components; otherwise remove only the "
            "artefacts."
        )
        matrix, origin, count, share = np.eye(len(names)), "white", np.inf, 1.0
    else:
        # Patterns that the samples miss do no harm where the head's error is larger.
        if count < 2 * len(names) and np.mean(sensor_error / scale**2) < 1:
            warn(
                f"The noise covariance rests on about {count:.0f} independent samples, "
                f"too few for {len(names)} channels. Weak sources are missed, and "
                "places are less sure. Pass the epochs, or data with a longer baseline."
            )
        if present.sum() < count / 2:  # what ICA or Maxwell filtering took stays out
            seen = None if response is None else vectors.T @ (response / scale[:, None])
            kept = _above_gap(values, present, seen)
            values, vectors = values[kept], vectors[:, kept]
        root = np.sqrt(load)[:, None] * vectors
        matrix = vectors * values @ vectors.T + root @ root.T
    matrix *= np.outer(scale, scale)
    noise_cov = mne.Covariance(matrix, names, [], [], samples.n_free)
    return Estimate(noise_cov, origin, 1 / count, float(share), scale)


def _above_gap(values: NDArray, present: NDArray, response: NDArray | None) -> slice:
    """Return the rising eigenvalues that lie above a gap among the smallest.

    A component that ICA removed leaves a trace once a channel is dropped. Its pattern
    would look nearly free of noise, and the fit would trust it above all others. Such
    a trace is as faint in the ``response``, (n_patterns, n_times), as in the noise.
    """
    first = int(present.argmax())
    smallest = values[first:][: present.sum() // 4 + 1]
    gaps = np.flatnonzero(smallest[1:] > _GAP * smallest[:-1])
    start = first + gaps.max(initial=-1) + 1
    if response is not None and start > first:
        ratios = np.sum(response[first:] ** 2, axis=1) / values[first:]
        if ratios[: start - first].mean() > _LOUDER * ratios[start - first :].mean():
            start = first
    return slice(start, None)


def type_scale(matrix: NDArray, kinds: NDArray) -> NDArray:
    """Return the root mean variance of each channel's sensor type, (n_channels,)."""
    scale = np.ones(len(kinds))
    for kind in np.unique(kinds):
        scale[kinds == kind] = np.sqrt(matrix.diagonal()[kinds == kind].mean() or 1.0)
    return scale
