"""The maps along which two sets of covariances differ by more than chance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import correlate, energy, flat, without
from .chance import (
    FALSE_ALARM,
    Arrangements,
    Verdict,
    against_chance,
    label_exchanges,
    place_exchanges,
)
from .scan import Scan

_MOST_MAPS = 8
_LOADS = (0.1, 30.0)  # of the mean variance
_BURST = 2.0  # times the usual part's strongest variance
_LEAST_PEAK = 0.2  # log ratio: over its neighbours, less is the spectrum's own curve


class Powers(NamedTuple):
    """Two sets of covariances, each (n_units, n_places, n_channels, n_channels).

    Paired sets share their units, and one of them has a single place in each. Chance
    could exchange the places within a unit. Otherwise it could exchange the units.
    """

    first: NDArray
    second: NDArray
    is_paired: bool
    only_peaks: bool = False  # only rises count, beyond what the whole brain shows

    @property
    def pooled(self) -> NDArray:
        """The mean of all covariances, which no exchange alters."""
        return np.concatenate(self.flat).mean(axis=0)

    @property
    def flat(self) -> list[NDArray]:
        """Each set as (n_units * n_places, n_channels, n_channels)."""
        return [each.reshape(-1, *each.shape[2:]) for each in self[:2]]

    def without_bursts(self) -> list[NDArray]:
        """Return each unit's mean covariance, less the patterns that only it has."""
        return [
            without_bursts(parts).reshape(each.shape).mean(axis=1)
            for parts, each in zip(self.flat, self[:2])
        ]

    def mapped(self, operator: NDArray) -> "Powers":
        """Apply a spatial filter, (n, n_channels)."""
        first, second = (operator @ each @ operator.T for each in self[:2])
        return self._replace(first=first, second=second)


class Changes(NamedTuple):
    """Maps whose power differs."""

    maps: NDArray  # (n_channels, n) in units of their noise
    sized: NDArray  # (n_channels, n) each as large as the root of its change of power
    verdicts: tuple[Verdict, ...]  # of each map, and of the test that ended the search
    noise: NDArray  # the covariance of both sets, but the weaker one's along the maps


def without_bursts(parts: NDArray) -> NDArray:
    """Take out of each covariance, (n_parts, n, n), the patterns that only it has."""
    clean = parts
    for _ in range(3):
        mean = clean.mean(axis=0)
        root = np.linalg.cholesky(
            mean + 1e-3 * mean.diagonal().mean() * np.eye(len(mean))
        )
        whitener = np.linalg.inv(root)
        values, vectors = np.linalg.eigh(whitener @ parts @ whitener.T)
        is_burst = values > _BURST * np.median(values[:, -1])
        if not is_burst.any():
            break
        patterns = root @ vectors
        clean = (
            parts
            - (patterns * np.where(is_burst, values - 1, 0)[:, None]) @ patterns.mT
        )
    return clean


def find_changes(powers: Powers, probes: NDArray, sensor_noise: NDArray) -> Changes:
    """Test the dipole whose power differs most, take out its map, and repeat.

    Parameters
    ----------
    powers : Powers
        In a space in which their pooled covariance is about white.
    probes : ndarray, shape (n, 3, n_channels)
    sensor_noise : ndarray, shape (n_channels, n_channels)
        What independent noise at the sensors is in that space, at the data's size.
    """
    # The tests read the data as they are. The maps are estimated without bursts, in a
    # space that is white for what is then left.
    n, is_paired = probes.shape[2], powers.is_paired
    sets = powers.without_bursts()
    means = [each.mean(axis=0) for each in sets]
    load = np.eye(n) * (1 + 1e-6) - powers.pooled
    root = np.linalg.cholesky((means[0] + means[1]) / 2 + load)
    turn = np.linalg.inv(root)
    first, second = (turn @ each @ turn.T for each in sets)
    difference = turn @ (means[0] - means[1]) @ turn.T
    probes, verdicts = _loaded(probes, sensor_noise), list[Verdict]()
    axes, maps = np.zeros((n, 0)), list[NDArray]()
    while len(maps) < min(_MOST_MAPS, max(n // 3, 1)):
        scan = Scan(correlate(probes, without(np.linalg.qr(root @ axes)[0], np.eye(n))))
        index, sign, verdict = _largest_change(powers, scan)
        verdicts.append(max([verdict, *verdicts]))
        if not verdict.is_significant:
            break
        axis = without(axes, root.T @ scan.field(index))
        axis /= np.linalg.norm(axis)
        # A strong change shows its own axis, which no error of the head bends.
        rest = without(axes, without(axes, difference).T)
        values, vectors = np.linalg.eigh(sign * rest)
        edge = 2 * np.sqrt(n * _noise(first, second, axis, is_paired))
        clear = vectors[:, values > 1.1 * edge]
        if has_own_axis := energy(axis @ clear) > 0.15:
            axis = clear[:, np.abs(axis @ clear).argmax()]
            axis = axis * np.sign(axis[np.abs(axis).argmax()])
        pattern = difference @ axis / np.sqrt(_noise(first, second, axis, is_paired))
        if has_own_axis:  # it was fitted to the noise too
            pattern /= np.sqrt(1 + min(n / max(energy(pattern) - n, 1), 1))
        maps.append(pattern)
        axes = np.column_stack([axes, axis])
    changes = np.abs(np.vecdot(axes.T @ difference, axes.T))
    weaker = np.eye(n) - axes * (changes / 2).clip(max=0.999) @ axes.T
    return Changes(
        root @ np.reshape(maps, (-1, n)).T,
        root @ (axes * np.sqrt(changes)),
        tuple(verdicts),
        root @ weaker @ root.T,
    )


def _loaded(probes: NDArray, sensor_noise: NDArray) -> NDArray:
    """Add the filters that beamformers with a load would make of some probes.

    A strong rhythm is whitened away, and a probe that the head bends then misses it.
    """
    identity = np.eye(len(sensor_noise))
    loaded = [
        probes[i::3] @ np.linalg.inv(identity + load * sensor_noise)
        for i, load in enumerate(_LOADS)
    ]
    return np.vstack([probes, *loaded])


def _largest_change(powers: Powers, scan: Scan) -> tuple[int, float, Verdict]:
    """Return the field whose log variance differs most, the sign and the verdict."""
    n_units = len(powers.first)
    first, second = (np.log(scan.variances(each).clip(1e-12)) for each in powers.flat)
    if powers.is_paired:
        first, second = (a.reshape(n_units, -1, a.shape[1]) for a in (first, second))
        changes, scores, arrangements = _within_units(first, second, powers.only_peaks)
    else:
        changes, scores, arrangements = _between_units(first, second)

    def sizes(rows: NDArray) -> NDArray:
        return scores(rows) if powers.only_peaks else np.abs(scores(rows))

    verdict, largest = against_chance(
        lambda rows: sizes(rows).max(axis=1), arrangements
    )
    # Steady changes all score alike, so the largest of the significant ones is taken.
    own = sizes(arrangements.rows[:1])[0]
    is_clear = own >= min(np.quantile(largest[1:], 1 - FALSE_ALARM), own.max())
    index = int(np.where(is_clear, np.abs(changes), -1).argmax())
    return index, float(np.sign(changes[index])), verdict


# Each field's change, a function from arrangements to each field's t, and those.
_Scores = tuple[NDArray, Callable[[NDArray], NDArray], Arrangements]


def _within_units(first: NDArray, second: NDArray, only_peaks: bool) -> _Scores:
    """Hold one place of each unit against its others; (n_units, n_places, n_fields)."""
    sign = 1 if first.shape[1] == 1 else -1
    if only_peaks:
        overall = np.quantile((first - second).mean(axis=(0, 1)), 0.1)
        first = first - max(float(overall), 0) - _LEAST_PEAK
    values = np.concatenate([first, second][::sign], axis=1)
    n_units, n_places = values.shape[:2]
    values = flat(sign * (values - values.mean(axis=1, keepdims=True)))
    squares = values**2
    usual = np.median(squares.sum(axis=0)) / n_places + 1e-12

    def scores(places: NDArray) -> NDArray:
        chosen = np.eye(n_places, dtype=np.float32)[places].reshape(len(places), -1)
        # Few units measure a variance poorly, so the usual one is added.
        return chosen @ values / np.sqrt(chosen @ squares + usual)

    return values[::n_places].mean(axis=0), scores, place_exchanges(n_units, n_places)


def _between_units(first: NDArray, second: NDArray) -> _Scores:
    """Hold units, (n_units, n_fields), against others, by Welch's t."""
    values = np.vstack([first, second])
    values -= values.mean(axis=0)
    squares = values**2
    usual = np.median(squares.mean(axis=0)) + 1e-12

    def scores(is_first: NDArray) -> NDArray:
        means, error = [], 0.0
        for own, count in ((is_first, len(first)), (~is_first, len(second))):
            shares = own.astype(np.float32) / count
            means.append(shares @ values)
            error = error + (shares @ squares - means[-1] ** 2 + usual) / count
        return (means[0] - means[1]) / np.sqrt(error)

    arrangements = label_exchanges(len(first), len(second), two_sided=True)
    return first.mean(axis=0) - second.mean(axis=0), scores, arrangements


def _noise(first: NDArray, second: NDArray, axis: NDArray, is_paired: bool) -> float:
    """Return the variance of each entry of the sets' difference times an axis."""
    sets = (
        [first @ axis - second @ axis] if is_paired else [first @ axis, second @ axis]
    )
    spreads = (
        without(axis[:, None], each.T).var(axis=1, ddof=1).mean() / len(each)
        for each in sets
    )
    return float(sum(spreads)) + 1e-12
