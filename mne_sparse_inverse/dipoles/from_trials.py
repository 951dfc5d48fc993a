"""The noise of an average, measured on its trials by giving them random signs."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import correlate, flat
from .noise import CLEAR, FALSE_ALARM, QUIETEST, Standardised
from .scan import Scan
from .spectrum import independent_samples, informative, spatial_scatter, temporal_scale

FEWEST_TRIALS = 8  # fewer have too few patterns of signs
_DRAWS = (39, 299)  # for a first look, and for a close decision
_OBVIOUS = 8.0  # standard deviations above the draws: a first look is enough
_TAIL = 0.2  # of the draws, beyond which they fall off exponentially
_SCANNED_PATTERNS, _LOUDEST = 64, 12


class Trials(NamedTuple):
    """The independent parts of an average or of a difference, by cosine.

    Their order must follow from their content, since it decides their random signs.
    """

    values: NDArray  # (n_trials, n_channels, n_cosines), all about equally noisy
    weights: NDArray  # (n_trials,): the response is the weighted sum of the values
    residuals: NDArray  # the values less their conditions' means, at the noise's size
    n_slow: int  # the first cosines, in which a response is always sought
    leverage: float = 0.0  # the share of one sample in the whitener, if they made it
    noise_share: float = 1.0  # of the whitener's covariance, the rest being a load
    # (n_channels, n): the root of a covariance that the trials' signs do not change.
    # None stands for the identity.
    neutral: NDArray | None = None
    # What sums with random signs lack in size, if a shared mean was taken out.
    null_scale: float = 1.0
    duration: float = 0.0  # s: of the window; 0 if the values are not its cosines

    def whitened(self, whitener: NDArray) -> "Trials":
        """Apply a spatial filter, (rank, n_channels)."""
        return self._replace(
            values=whitener @ self.values,
            residuals=whitener @ self.residuals,
            neutral=None if self.neutral is None else whitener @ self.neutral,
        )


def standardise_trials(trials: Trials, probes: NDArray) -> Standardised:
    """Whiten an average in time, scale it to its noise, and test it."""
    data = np.tensordot(trials.weights, trials.values, 1)
    draws = _draws(trials.residuals, trials.weights, _DRAWS[0])

    def has_signal(octave: slice) -> bool:
        both = np.concatenate([data[None, :, octave], draws[:12, :, octave]])
        powers = _strongest_energies(both)
        return bool(powers[0] > CLEAR * powers[1:].mean())

    kept = informative(data.shape[1], trials.n_slow, has_signal)
    residuals, data = trials.residuals[..., kept], data[:, kept]
    power = np.einsum("i,int,int->t", trials.weights**2, residuals, residuals)
    scale = temporal_scale(power + QUIETEST * np.sum(data**2) / len(power))
    data, draws = data / scale, draws[..., kept] / scale
    n_samples = independent_samples(residuals / scale)
    # The noise is measured along dipoles' fields. A whitener that was made from these
    # trials makes them look quieter than new data.
    rows = flat(draws.mT)
    fields = (scan := Scan(probes)).typical
    unit = np.mean(np.vecdot(fields @ (rows.T @ rows), fields)) / len(draws) / n_samples
    inflation = 1 / max(1 - trials.leverage * len(data), 0.25)
    unit = max(
        inflation * unit / trials.noise_share, QUIETEST * np.sum(data**2) / data.size
    )
    p_value = sign_test(trials._replace(values=trials.values[..., kept]), probes)
    draws *= np.sqrt(inflation / unit)
    return Standardised(
        data / np.sqrt(unit),
        n_samples,
        p_value <= max(FALSE_ALARM, 2.0 ** (1 - len(trials.values))),
        partial(_tail_probability, scan.largest_energies(draws)),
        draws,
        p_value,
        duration=trials.duration,
    )


def sign_test(trials: Trials, probes: NDArray) -> float:
    """Return the p-value of a test of whether the trials share anything at all.

    Noise is as likely with each trial's sign reversed. The whitener here is made from
    the trials as they are, with their mean, so no choice of signs changes it and the
    test is exact. It looks at the best dipole and at the strongest map of any shape.
    """
    from scipy.linalg import block_diag

    values = trials.values / (np.abs(trials.values).max() or 1.0)
    if trials.neutral is not None:
        axes, sizes, _ = np.linalg.svd(trials.neutral, full_matrices=False)
        values, probes = (axes / sizes).T @ values, correlate(probes, axes / sizes)
    scatter, n_samples = spatial_scatter(values)
    powers, vectors = np.linalg.eigh(scatter)
    load = shrinkage(len(scatter), len(values) * n_samples) * powers.mean()
    whitener = vectors / np.sqrt(powers.clip(0) + load + 1e-9 * powers[-1] + 1e-300)
    probes = correlate(probes, whitener)
    if len(whitener) > _SCANNED_PATTERNS:
        # A strong response is among the loudest patterns, and so is whitened down until
        # the brain hardly seems to reach it. Those patterns are therefore always kept.
        quieter = flat(probes)[:, :-_LOUDEST]
        axes = np.linalg.eigh(quieter.T @ quieter)[1][:, _LOUDEST - _SCANNED_PATTERNS :]
        reached = block_diag(axes, np.eye(_LOUDEST))
        probes, whitener = correlate(probes, reached), whitener @ reached
    values, scan = whitener.T @ values, Scan(probes)
    values /= temporal_scale(np.einsum("int,int->t", values, values))
    observed = np.tensordot(trials.weights, values, 1)[None]
    for count in _DRAWS:
        null = _draws(values, trials.null_scale * trials.weights, count)
        draws = np.concatenate([observed, null])
        energies = np.array([scan.largest_energies(draws), _strongest_energies(draws)])
        logs = np.log(energies + 1e-300)
        low, middle, high = np.quantile(logs, [0.16, 0.5, 0.84], axis=1)[..., None]
        scores = (2 * (logs - middle) / (high - low + 1e-9)).max(axis=0)
        p_value = float(np.mean(scores >= scores[0] - 1e-6))
        if scores[0] > _OBVIOUS and p_value < 1.5 / count:
            p_value = max(1 / (_DRAWS[-1] + 1), 2.0 ** (1 - len(values)))
            break
        if p_value > 10 * FALSE_ALARM:
            break
    return p_value


def shrinkage(n_channels: int, n_samples: float) -> float:
    """Return the white noise that steadies a covariance, over its mean variance."""
    return min(0.02 * (n_channels / n_samples) ** 2, 0.2)


def _draws(values: NDArray, weights: NDArray, count: int) -> NDArray:
    """Return weighted sums with random signs, (count, n_channels, n_cosines)."""
    rng, n = np.random.default_rng(0), len(values)
    if 2 ** (n - 1) > _DRAWS[-1]:
        signs = rng.choice([-1.0, 1.0], (n, _DRAWS[-1])).T
    else:  # every pattern but the trials' own, and its opposite
        codes = rng.permutation(np.arange(1, 2 ** (n - 1)))
        signs = 1.0 - 2 * (codes[:, None] >> np.arange(n) & 1)
    return np.tensordot(signs[:count] * weights, values, 1)


def _strongest_energies(draws: NDArray) -> NDArray:
    """Return the largest squared singular value of each of some matrices."""
    grams = draws.mT @ draws if draws.shape[2] < draws.shape[1] else draws @ draws.mT
    return np.linalg.eigvalsh(grams)[:, -1]


def _tail_probability(null: NDArray, energy: float) -> float:
    start = float(np.quantile(null, 1 - _TAIL))
    if energy < start:
        return float(np.mean(null >= energy))
    decay = float(np.mean(null[null >= start] - start)) + 1e-9
    return _TAIL * float(np.exp((start - energy) / decay))
