"""Whether a group's power changes anywhere in the brain, and where most clearly.

A unit is a subject. Chance could exchange their two sets of data, which flips the sign
of each of their changes and alters nothing else here.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...noise.chance import Verdict, against_chance, sign_flips, tail_probability
from ...responses.summary import content_key
from ...solvers.core.blocks import energy
from ..head import Head

_EVERY = 8  # of the template's sites, one in so many is scanned
_LOAD = 3.0  # times the sensors' mean variance, for the broad filters
_STEADIED = 3.0  # times the usual variance is added: few subjects measure it poorly
_LEAST_PEAK = 0.1  # log ratio: over its neighbours, less is the spectrum's own curve
_CLEAR = 0.05  # the corrected p-value up to which a site can be a peak
_WIDESPREAD = 0.2  # of the largest change; a focal one leaks up to 0.1 everywhere
_MOST_PEAKS, _APART = 3, 0.04  # of one sign; m
_NEAR = 0.025  # m: a source has the p-value of the clearest site within this


class Change(NamedTuple):
    """How one subject's power differs between two sets of their data."""

    # (3, n_scanned), each about a log ratio: in a site's most active directions, in its
    # extreme ones beyond what the whole brain shows, and through a broad filter.
    scans: NDArray
    overall: float  # that of the whole brain
    difference: NDArray  # (rank, rank) of the covariances, without the overall change


class Scan(NamedTuple):
    """The test of one comparison."""

    verdict: Verdict
    peaks: list[NDArray]  # the sites of the clearest rises, and those of the falls
    positions: NDArray  # (n_scanned, 3) in m
    p_values: NDArray  # (2, n_scanned) of a rise and of a fall, corrected over all
    is_everywhere: bool  # the whole brain's power changes

    def p_value(self, position: NDArray, is_fall: bool) -> float:
        """Return how often chance gives a change as clear as that near a place."""
        apart = np.linalg.norm(self.positions - position, axis=1)
        return float(
            self.p_values[int(is_fall), apart <= max(_NEAR, apart.min())].min()
        )


def measure_change(
    head: Head, first: NDArray, second: NDArray, only_peaks: bool
) -> Change:
    """Read two whitened covariances through beamformers at each scanned site."""
    gain, sensors = head.gain[::_EVERY].astype(float), sensor_noise(head)
    difference, mean = first - second, (first + second) / 2
    steadied = mean + 1e-9 * np.eye(len(mean))

    def ratios(axes: NDArray, weights: NDArray) -> NDArray:
        change, power = (
            np.sum(weights * (axes.mT @ each @ axes), axis=(1, 2))
            for each in (difference, mean)
        )
        return change / (power + 1e-300)

    axes = np.linalg.qr(gain.mT)[0]
    # A direction is active where white noise at the sensors gives little of its power.
    noise = axes.mT @ sensors @ axes
    noise /= np.trace(noise, axis1=1, axis2=2)[:, None, None]
    activity = np.linalg.matrix_power(noise + 1e-3 * np.eye(3), -2)
    # Sharp filters cancel a loud rhythm that fills a whole lobe.
    broad = gain @ np.linalg.inv(np.eye(len(sensors)) + _LOAD * sensors)
    # Each person's dipole has a direction of its own: that of the largest rise or fall.
    white = axes @ np.linalg.inv(np.linalg.cholesky(axes.mT @ steadied @ axes)).mT
    extreme = np.linalg.eigvalsh(white.mT @ difference @ white)[:, ::2].mean(axis=1)
    active, plain = ratios(axes, activity), ratios(axes, np.eye(3))
    scans = np.array([active, extreme, ratios(np.linalg.qr(broad.mT)[0], np.eye(3))])
    if only_peaks:
        overall = max(float(np.quantile(plain, 0.1)), 0.0)
        scans -= overall + _LEAST_PEAK
    else:
        scans[1] -= (overall := float(np.median(plain)))
    return Change(scans, overall, difference - overall * mean)


def sensor_noise(head: Head) -> NDArray:
    """Return independent noise at the sensors, as loud as the data, when whitened."""
    kinds, whitener = np.array(head.evoked.get_channel_types()), head.whitener.copy()
    for kind in np.unique(kinds):  # their units differ by many orders
        whitener[:, kinds == kind] /= np.sqrt(energy(whitener[:, kinds == kind]))
    colouring = np.linalg.pinv(whitener, rtol=1e-14)
    return whitener @ whitener.T * energy(colouring) / len(kinds)


def scan_changes(changes: list[Change], positions: NDArray, only_peaks: bool) -> Scan:
    """Test the largest change at any of the template's sites, and find the peaks."""
    changes = sorted(changes, key=lambda each: content_key(np.abs(each.scans)))
    values = np.array([each.scans for each in changes]).swapaxes(0, 1)
    # Each subject counts alike, however much their power drifts.
    values = values / (np.sqrt(np.mean(values**2, axis=2, keepdims=True)) + 1e-300)
    squares = np.sum(values**2, axis=1, keepdims=True)
    usual = np.median(squares, axis=2, keepdims=True)
    values /= np.sqrt(squares + _STEADIED * usual + 1e-300)

    def largest(signs: NDArray) -> NDArray:
        scores = signs @ values
        return (scores if only_peaks else np.abs(scores)).max(axis=2).T

    flips = sign_flips(len(changes))
    verdict = against_chance(largest, flips)[0]
    # Each site is judged on the test's own scale, by all of its draws.
    draws, real = largest(flips.rows), values.sum(axis=1)
    low, middle, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
    null = ((draws[1:] - middle) / (high - low + 1e-9)).max(axis=1)
    p_values, peaks, positions = [], [], positions[::_EVERY]
    for sign in (1, -1):
        signed = sign * real * (sign > 0 or not only_peaks)
        # To change less than the rest of the brain is no change in the other direction.
        signed[1, signed[0] <= 0] = 0
        scores = ((signed.T - middle) / (high - low + 1e-9)).max(axis=1)
        own = np.array([tail_probability(null, each - 1e-6) for each in scores])
        is_valid = signed.max(axis=0) > 0
        p_values.append(np.where(is_valid, np.maximum(own, verdict.p_value), 1.0))
    for sign, own in zip((1, -1), p_values):
        is_clear = (own < 1) & (own <= max(_CLEAR, np.min(p_values)))
        heights = np.where(is_clear, sign * real.sum(axis=0), -np.inf)
        peaks.append(_EVERY * _peaks(heights, positions))
    overall = np.array([each.overall for each in changes])
    whole = against_chance(lambda signs: np.abs(signs @ overall), flips)[0]
    peak = np.abs(np.mean([each.scans[0] for each in changes], axis=0)).max()
    is_large = bool(abs(overall.mean()) > _WIDESPREAD * peak)
    is_everywhere = whole.is_significant and is_large and not only_peaks
    return Scan(verdict, peaks, positions, np.array(p_values), is_everywhere)


def _peaks(heights: NDArray, positions: NDArray) -> NDArray:
    """Return the highest sites that lie well apart."""
    heights, peaks = heights.copy(), list[int]()
    while len(peaks) < _MOST_PEAKS and heights.max() > -np.inf:
        peaks.append(int(heights.argmax()))
        apart = np.linalg.norm(positions - positions[peaks[-1]], axis=1)
        heights[apart < _APART] = -np.inf
    return np.array(peaks, dtype=np.intp)
