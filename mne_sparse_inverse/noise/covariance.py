"""From samples of the noise to a covariance that can whiten."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .spectrum import shrinkage, spatial_scatter
from .trials import Trials

ENOUGH = 5  # independent samples per channel
CLIFF = 30.0  # a drop this steep between eigenvalues ends the noise's subspace
_FEWEST_DIMENSIONS = 8  # a dipole alone has six unknowns


class Samples(NamedTuple):
    """What a covariance is estimated from."""

    matrix: NDArray  # (n_channels, n_channels) their covariance
    n_independent: float
    origin: str
    n_free: int


class Estimate(NamedTuple):
    """The covariance of one trial's noise."""

    matrix: NDArray  # (n_channels, n_channels)
    rank: int  # of the samples
    is_white: bool  # that rank is too low to show the noise, so it is taken to be white
    is_uncertain: bool  # it rests on too few samples
    leverage: float  # the share of one independent sample in it
    noise_share: float  # the mean share of the measured noise, beside what was added
    scale: NDArray  # (n_channels,) the size of the noise of each channel's type

    def applied_to(self, trials: Trials) -> Trials:
        """Tell the trials that it was estimated from how much it knows of them."""
        return trials._replace(
            leverage=self.leverage,
            noise_share=self.noise_share,
            neutral=np.diag(self.scale),
        )


def frequency_weighted(samples: Samples, trials: Trials, kinds: NDArray) -> Samples:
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
    kinds: NDArray,
    sensor_error: NDArray | float = 0,
) -> Estimate:
    """Turn samples into a covariance that can whiten.

    ``sensor_error``, (n_channels,), is a variance to add to each channel: what a wrong
    head makes of the response there, which whitening would otherwise amplify.
    """
    scale = type_scale(samples.matrix, kinds)
    matrix, count = samples.matrix / np.outer(scale, scale), samples.n_independent
    load = shrinkage(len(kinds), count) + sensor_error / scale**2
    values, vectors = np.linalg.eigh(matrix)
    present = values > 1e-11 * values[-1]
    share = np.mean(values[present] / (values[present] + load.mean()))
    if (rank := int(present.sum())) < min(
        _FEWEST_DIMENSIONS, len(kinds) / 2, samples.n_free
    ):
        return Estimate(np.diag(scale**2), rank, True, False, 0.0, 1.0, scale)
    # Patterns that the samples miss do no harm where the head's error is larger.
    is_uncertain = count < 2 * len(kinds) and bool(np.mean(sensor_error / scale**2) < 1)
    if rank < count / 2:  # what ICA or Maxwell filtering took stays out
        # Once a channel is dropped, that leaves a trace, which ends in a cliff.
        kept = slice(-above_cliff(values[present][::-1] + load.mean()), None)
        values, vectors = values[kept], vectors[:, kept]
    root = np.sqrt(load)[:, None] * vectors
    matrix = (vectors * values @ vectors.T + root @ root.T) * np.outer(scale, scale)
    return Estimate(matrix, rank, False, is_uncertain, 1 / count, float(share), scale)


def above_cliff(values: NDArray) -> int:
    """Count the falling eigenvalues before their first steep drop, or else all."""
    # A few loud interference components also end in a cliff, so the start is skipped.
    first = max(len(values) // 5, 4)
    is_steep = values[first - 1 : -1] > CLIFF * values[first:]
    return first + int(is_steep.argmax()) if is_steep.any() else len(values)


def excess_power(values: NDArray, nave: int, kinds: NDArray, noise: NDArray) -> NDArray:
    """Return a mean's power beyond its noise, times its trials, by channel.

    ``values`` is (n_channels, n_times), and ``noise`` the covariance of one trial.
    """
    power = type_scale(np.diag(np.mean(values**2, axis=1)), kinds) ** 2
    return (max(nave, 1) * power - type_scale(noise, kinds) ** 2).clip(0)


def type_scale(matrix: NDArray, kinds: NDArray) -> NDArray:
    """Return the root mean variance of each channel's sensor type, (n_channels,)."""
    scale = np.ones(len(kinds))
    for kind in np.unique(kinds):
        scale[kinds == kind] = np.sqrt(matrix.diagonal()[kinds == kind].mean() or 1.0)
    return scale
