"""The noise of a mean, measured on its units by giving them random signs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import correlate, flat
from .chance import Chance, Verdict, against_chance, rarely_reached, sign_flips
from .scan import Scan
from .spectrum import (
    independent_samples,
    informative,
    n_slow,
    shrinkage,
    spatial_scatter,
    temporal_scale,
)
from .standardised import CLEAR, QUIETEST, Standardised

FEWEST_TRIALS = 8  # fewer show too little of the noise
_NOISE_DRAWS = 39
_SCANNED_PATTERNS, _LOUDEST = 64, 12


class Trials(NamedTuple):
    """The independent units of a mean or of a difference, by cosine.

    A unit is a trial, a group of trials or a subject. Their order decides their random
    signs, so it must not hang on the order of the input.
    """

    values: NDArray  # (n_units, n_channels, n_cosines), all about equally noisy
    weights: NDArray  # (n_units,): the response is the weighted sum of the values
    residuals: NDArray  # the values less their conditions' means, at the noise's size
    n_slow: int  # the first cosines, in which a response is always sought
    duration: float = 0.0  # s: of the window; 0 if the values are not its cosines
    # Taking out two conditions' shared mean shrinks sums with random signs. This factor
    # restores their size.
    null_scale: float = 1.0
    leverage: float = 0.0  # the share of one sample in the whitener, if they made it
    noise_share: float = 1.0  # of the whitener's covariance, the rest being a load
    # (n_channels, n): the root of a covariance that the trials' signs do not change.
    # None stands for the identity.
    neutral: NDArray | None = None
    verdict: Verdict | None = None  # if chance could change more than their signs

    def whitened(self, whitener: NDArray) -> "Trials":
        """Apply a spatial filter, (rank, n_channels)."""
        return self._replace(
            values=whitener @ self.values,
            residuals=whitener @ self.residuals,
            neutral=None if self.neutral is None else whitener @ self.neutral,
        )

    def standardise(self, probes: NDArray) -> Standardised:
        """Whiten the mean in time, scale it to its noise, and test it."""
        data = np.tensordot(self.weights, self.values, 1)
        signs = sign_flips(len(self.weights)).rows[1 : 1 + _NOISE_DRAWS]
        draws = np.tensordot(signs * self.weights, self.residuals, 1)

        def has_signal(octave: slice) -> bool:
            both = np.concatenate([data[None, :, octave], draws[:12, :, octave]])
            powers = _strongest_energies(both)
            return bool(powers[0] > CLEAR * powers[1:].mean())

        kept = informative(data.shape[1], self.n_slow, has_signal)
        residuals, data = self.residuals[..., kept], data[:, kept]
        power = np.einsum("i,int,int->t", self.weights**2, residuals, residuals)
        scale = temporal_scale(power + QUIETEST * np.sum(data**2) / len(power))
        data, draws = data / scale, draws[..., kept] / scale
        n_samples = independent_samples(residuals / scale)
        # The noise is measured along dipoles' fields. A whitener that was made from
        # these trials makes them look quieter than new data.
        rows, scan = flat(draws.mT), Scan(probes)
        along = np.vecdot(scan.typical @ (rows.T @ rows), scan.typical).mean()
        inflation = 1 / max(1 - self.leverage * len(data), 0.25)
        unit = max(
            inflation * along / len(draws) / n_samples / self.noise_share,
            QUIETEST * np.mean(data**2),
        )
        data, draws = data / np.sqrt(unit), draws * np.sqrt(inflation / unit)
        null = scan.largest_energies(draws)
        if self.verdict is None:
            test = _sign_test(self._replace(values=self.values[..., kept]), probes)
        else:
            test = Chance(self.verdict, data, null)
        return Standardised(
            data,
            n_samples,
            rarely_reached(null),
            test.verdict.is_significant,
            [test],
            draws,
            duration=self.duration,
        )


def make_trials(
    units: NDArray, sfreq: float, n_times: int, counts: NDArray, signs: NDArray
) -> Trials:
    """Weigh the units of one condition, or of one minus another.

    Parameters
    ----------
    units : ndarray, shape (n_units, n_channels, n_cosines)
        Each is the sum of some trials over the root of their number.
    sfreq : float
    n_times : int
        The samples of the window.
    counts : ndarray, shape (n_units,)
        The trials in each.
    signs : ndarray, shape (n_units,)
        1, or -1 in the condition that is subtracted.
    """
    roots, weights, residuals = np.sqrt(counts), np.empty(len(units)), units.copy()
    for sign in np.unique(signs):
        own = signs == sign
        weights[own] = sign * roots[own] / counts[own].sum()
        mean = np.tensordot(sign * weights[own], units[own], 1)
        residuals[own] -= roots[own, None, None] * mean
        residuals[own] *= np.sqrt(own.sum() / max(own.sum() - 1, 1))
    null_scale = 1.0
    if signs.min() < 0:  # what both conditions share is no noise, and cancels
        shared = np.tensordot(roots / counts.sum(), units, 1)
        units = units - roots[:, None, None] * shared
        for lone in (own for own in (signs > 0, signs < 0) if own.sum() == 1):
            residuals[lone] = residuals[~lone][0]  # one trial shows no noise of its own
        powers, shares = np.sum(residuals**2, axis=(1, 2)), counts / counts.sum()
        centred = powers * (1 - 2 * shares) + shares * (shares @ powers)
        null_scale = np.sqrt(weights**2 @ powers / (weights**2 @ centred + 1e-300))
    slow, duration = n_slow(n_times, sfreq), n_times / sfreq
    return Trials(units, weights, residuals, slow, duration, max(null_scale, 1.0))


def _sign_test(trials: Trials, probes: NDArray) -> Chance:
    """Test whether the units share anything at all.

    Noise is as likely with each unit's sign reversed. The whitener here is made from
    the units as they are, with their mean, so no choice of signs changes it and the
    test is exact. It looks at the best dipole and at the strongest map of any shape.
    """
    from scipy.linalg import block_diag

    values = trials.values / (np.abs(trials.values).max() or 1.0)
    operator = np.eye(values.shape[1])
    if trials.neutral is not None:
        axes, sizes, _ = np.linalg.svd(trials.neutral, full_matrices=False)
        operator = axes / sizes
    scatter, n_samples = spatial_scatter(operator.T @ values)
    powers, vectors = np.linalg.eigh(scatter)
    load = shrinkage(len(scatter), len(values) * n_samples) * powers.mean()
    roots = np.sqrt(powers.clip(0) + load + 1e-9 * powers[-1] + 1e-300)
    operator = operator @ (vectors / roots)
    if len(roots) > _SCANNED_PATTERNS:
        # A strong response is among the loudest patterns, and so is whitened down until
        # the brain hardly seems to reach it. Those patterns are therefore always kept.
        quieter = flat(probes) @ operator[:, :-_LOUDEST]
        axes = np.linalg.eigh(quieter.T @ quieter)[1][:, _LOUDEST - _SCANNED_PATTERNS :]
        operator = operator @ block_diag(axes, np.eye(_LOUDEST))
    values, scan = operator.T @ values, Scan(correlate(probes, operator))
    values /= temporal_scale(np.einsum("int,int->t", values, values))

    def log_energies(signs: NDArray) -> NDArray:
        means = np.tensordot(signs * trials.weights, values, 1)
        energies = scan.largest_energies(means), _strongest_energies(means)
        return np.log(np.transpose(energies) + 1e-300)

    arrangements = sign_flips(len(values))
    arrangements.rows[1:] *= trials.null_scale
    verdict, logs = against_chance(log_energies, arrangements)
    mean = np.tensordot(trials.weights, values, 1)
    return Chance(verdict, mean, np.exp(logs[1:, 0]), operator)


def _strongest_energies(draws: NDArray) -> NDArray:
    """Return the largest squared singular value of each of some matrices."""
    grams = draws.mT @ draws if draws.shape[2] < draws.shape[1] else draws @ draws.mT
    return np.linalg.eigvalsh(grams)[:, -1]
