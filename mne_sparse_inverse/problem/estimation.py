"""The noise covariance, from the data themselves."""

from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import warn
from ..solvers.selection.from_trials import FEWEST_PARTS, spatial_scatter
from ..solvers.selection.spectrum import n_slow
from .averaging import Scatter, Summary
from .channels import rows_of
from .consistency import channel_kinds

_ENOUGH_TRIALS = 20  # with fewer, the response's own variation would pass for noise
_ENOUGH = 5  # independent samples per channel
_SHRINKAGE = 0.02  # of the mean variance, at one independent sample per channel
_MOST_SHRINKAGE = 0.2
_TEMPLATE_LOAD = 0.015  # of the signal's mean power
_FEWEST_DIMENSIONS = 8  # a dipole alone has six unknowns


class Estimate(NamedTuple):
    """The covariance of one trial's noise."""

    noise_cov: mne.Covariance
    origin: str  # what it was estimated from
    leverage: float  # the share of one independent sample of the trials in it


def noise_covariance(
    summary: Summary, names: list[str], signal: NDArray | None, levelled: bool
) -> Estimate:
    """Estimate the covariance from trials, or from the baseline.

    ``signal``, (n_channels, n_times), is the average if the head is a template.
    Whitening would amplify that head's error, which is therefore added to the noise.
    ``levelled`` weighs the frequencies as automatic selection does.
    """
    evoked, window = summary[:2]
    scatter, origin, n_samples = _pooled(summary, len(names))
    matrix = scatter.matrix / scatter.n_free
    kinds = np.array(channel_kinds(evoked.info))[rows_of(names, evoked.ch_names)]
    types = [kinds == kind for kind in np.unique(kinds)]
    scale = np.ones(len(names))
    for own in types:
        scale[own] = np.sqrt(matrix.diagonal()[own].mean() or 1.0)
    matrix /= np.outer(scale, scale)
    if levelled and len(summary.parts) >= FEWEST_PARTS and window.matrix.any():
        wanted = -(-2 * _ENOUGH * len(names) // len(summary.parts))
        n_cosines = max(n_slow(summary.n_times, evoked.info["sfreq"]), wanted)
        parts = summary.parts[..., :n_cosines] / scale[:, None]
        if len(parts) * parts.shape[2] >= min(_ENOUGH * len(names), n_samples):
            own, n_samples = spatial_scatter(parts)
            matrix = own * matrix.trace() / own.trace()
            origin = "variation between trials"
    scarcity = len(names) / n_samples
    load = np.full(len(names), min(_SHRINKAGE * scarcity**2, _MOST_SHRINKAGE))
    n_averaged = evoked.nave if window.n_free else 1
    if signal is not None:
        for own in types:
            centred = (signal[own] - signal[own].mean(axis=0)) / scale[own, None]
            load[own] += _TEMPLATE_LOAD * max(n_averaged * np.mean(centred**2) - 1, 0)
    values, vectors = np.linalg.eigh(matrix)
    present = values > 1e-11 * values[-1]
    if present.sum() < min(_FEWEST_DIMENSIONS, len(names) / 2, scatter.n_free):
        warn(
            f"The data have rank {present.sum()}, as after keeping only a few ICA "
            "components, so their noise is unknown and is taken to be white. To "
            "localise components, use fit_components; otherwise remove only the "
            "artefacts."
        )
        matrix, origin, n_samples = np.eye(len(names)), "white", np.inf
    else:
        if scarcity > 0.5:
            warn(
                f"The noise covariance rests on about {n_samples:.0f} independent "
                f"samples, too few for {len(names)} channels, so noise may pass for "
                "sources. Pass the epochs, a longer baseline or a noise_cov."
            )
        # What ICA or Maxwell filtering removed must stay removed.
        root = np.sqrt(load)[:, None] * vectors
        root = root[:, present] if present.sum() < n_samples / 2 else root
        matrix = matrix + root @ root.T
    # The baseline of an average holds the noise of the average, not that of a trial.
    matrix *= np.outer(scale, scale) * max(evoked.nave, 1) / n_averaged
    noise_cov = mne.Covariance(matrix, names, [], [], scatter.n_free)
    return Estimate(noise_cov, origin, 1 / n_samples)


def _pooled(summary: Summary, n_channels: int) -> tuple[Scatter, str, float]:
    """Return the samples to use, their origin, and how many are independent."""
    evoked, window, baseline = summary[:3]
    # Filtering leaves fewer independent samples.
    share = min(2 * (evoked.info["lowpass"] or np.inf) / evoked.info["sfreq"], 1.0)
    scatter, origin = window, "variation between trials"
    if not window.n_free:
        scatter, origin = baseline, "baseline"
    elif baseline.n_free and (
        evoked.nave < _ENOUGH_TRIALS or share * window.n_free < _ENOUGH * n_channels
    ):
        scatter, origin = window.plus(baseline), f"{origin} and baselines"
    if not scatter.n_free or not scatter.matrix.any():
        raise ValueError(
            "The noise cannot be measured: there are no samples before zero that vary, "
            "and no trials that differ. Pass noise_cov, the epochs, or data that begin "
            "before zero."
        )
    return scatter, origin, share * scatter.n_free
