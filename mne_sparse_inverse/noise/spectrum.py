"""Data by frequency, and the weights that make noise equally loud in each."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import flat

_SLOW = 30.0  # Hz: responses mostly lie below; a faster octave must show that it counts
_FEWEST_COSINES = 16  # a short window holds a fast response
_STOP_BAND = 0.05  # of the loudest frequency's power: quieter ones gain no more weight
_ROUNDS = 3


def cosines(data: NDArray) -> NDArray:
    """Return the cosine transform along the last axis, which keeps energies.

    Stationary noise has nearly independent coefficients, and the constant that
    baseline correction adds falls into the first alone.
    """
    from scipy.fft import dct

    return dct(data, norm="ortho")


def n_slow(n_times: int, sfreq: float, highest: float = _SLOW) -> int:
    """Count the cosines up to a frequency in Hz."""
    return min(max(int(2 * highest * n_times / sfreq) + 1, _FEWEST_COSINES), n_times)


def informative(
    count: int, n_slow: int, has_signal: Callable[[slice], bool]
) -> NDArray:
    """Mark the slow cosines, and each faster octave that holds a signal.

    Each further cosine raises the threshold, so those of pure noise are left out.
    """
    kept = np.arange(count) < n_slow
    while n_slow < count:
        octave = slice(n_slow, n_slow := 2 * n_slow)
        kept[octave] = has_signal(octave)
    return kept


def temporal_scale(power: NDArray) -> NDArray:
    """Return what to divide each cosine by, given the noise's power in each."""
    loudest = power[int(len(power) > 1) :].max()  # the first may hold an offset
    return np.sqrt(np.maximum(power, _STOP_BAND * loudest) + 1e-300)


def spatial_scatter(trials: NDArray) -> tuple[NDArray, float]:
    """Return the scatter over channels, and the independent samples of one trial.

    ``trials`` is (n_trials, n_channels, n_cosines). Each frequency counts equally, so
    that one loud rhythm does not decide all. The scatter has no particular scale.
    """
    rows = np.ascontiguousarray(trials.mT)
    white = rows
    for _ in range(_ROUNDS):
        weights = 1 / temporal_scale(np.vecdot(white, white).mean(axis=0))
        weighted = flat(rows * weights[:, None])
        scatter = weighted.T @ weighted
        values, vectors = np.linalg.eigh(scatter)
        whitener = vectors / np.sqrt(values.clip(0) + 0.01 * values.mean() + 1e-300)
        white = (flat(rows) @ whitener).reshape(rows.shape)
    return scatter, independent_samples(white.mT * weights)


def independent_samples(trials: NDArray) -> float:
    """Return tr(C)² / tr(C²) of the covariance C over the cosines of trials."""
    rows = flat(trials)
    if rows.shape[1] > 256:  # then the cosines are independent enough
        power = np.einsum("nt,nt->t", rows, rows)
        return float(power.sum() ** 2 / (power @ power + 1e-300))
    gram = rows.T @ rows
    return float(max(gram.trace() ** 2 / ((gram**2).sum() + 1e-300), 1))


def shrinkage(n_channels: int, n_samples: float) -> float:
    """Return the white noise that steadies a covariance, over its mean variance."""
    return min(0.02 * (n_channels / n_samples) ** 2, 0.2)
