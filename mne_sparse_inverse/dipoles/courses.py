"""The time courses of a response that stand above its noise, and their maps."""

import numpy as np
from numpy.typing import NDArray

from ..noise.scan import Scan
from ..noise.standardised import QUIETEST, People, Standardised
from ..solvers.core.blocks import correlate, energy, smaller_gram
from .prior import MAX_COURSES, MAX_TIMES, OWN_PATTERNS, SLOW_FREQUENCY
from .sampler import Courses, OwnMaps
from .space import DipoleSpace, Subspace

_REACHED = 0.98  # of the brain's fields: patterns beyond would only add noise
_QUIETEST_OWN = 0.01  # of the own maps: their algebra has only single precision


def principal_courses(response: Standardised, space: DipoleSpace) -> NDArray:
    """Return the principal courses above the noise, and those of weak dipoles.

    They are orthonormal, (n_courses, n_columns).
    """
    data = space.patterns.T @ response.data
    most = min(response.n_loud or MAX_COURSES, MAX_COURSES)
    n_rows = min(int(np.searchsorted(np.cumsum(space.brain), _REACHED)) + 1, len(data))
    _, sizes, basis = np.linalg.svd(data[:n_rows], full_matrices=False)
    count = int(np.sum(sizes**2 > _edge(response, space.patterns[:, :n_rows])))
    basis = basis[: min(count, most)]
    # A dipole can stand out from noise in which the principal courses are lost.
    scan = Scan(correlate(space.probes, space.patterns))
    while len(basis) < min(most, data.shape[1]):
        rest = data - data @ basis.T @ basis
        field, explained = scan.best(rest, rest[:, :0])
        if len(basis) and explained + len(basis) <= response.threshold:
            break
        course = field @ rest
        basis = np.vstack([basis, course / np.linalg.norm(course)])
    # The sampler mixes courses, so their signs must not hang on rounding.
    peaks = basis[np.arange(len(basis)), np.abs(basis).argmax(axis=1)]
    return np.sign(peaks)[:, None] * basis


def course_maps(
    response: Standardised, basis: NDArray, space: DipoleSpace, subspace: Subspace
) -> Courses:
    """Return the maps of some time courses in a subspace, with their sizes."""
    whitened, waves = basis @ response.data.T, waves_of(basis, response)
    maps = whitened @ subspace.filters
    powers = np.vecdot(maps, maps)
    slow = slow_parts(waves, response.duration)
    if not response.is_known:  # the model's nondipolar term then stands for the noise
        least = QUIETEST * energy(maps) / maps.size
        return Courses(maps, powers, np.full(len(maps), least), basis, waves, slow)
    # Noise adds to a map in each pattern, and by the samples that chose its course.
    total = np.sum((whitened @ space.patterns) ** 2, axis=1)
    signal = np.maximum(total - len(space.brain) - response.n_samples / 2, total / 4)
    # A course is fitted to the noise too, which makes a weak one's map look sharper.
    variances = (1 + np.minimum(response.n_samples / signal, 1)) ** 1.5
    return Courses(maps, powers * signal / total, variances, basis, waves, slow)


def own_maps(people: People, subspace: Subspace) -> OwnMaps:
    """Return the own maps of a group's people in a subspace's first patterns."""
    filters = subspace.filters[:, :OWN_PATTERNS]
    count, scatter = filters.shape[1], filters.T @ people.scatter @ filters
    powers, axes = np.linalg.eigh(np.pad(scatter, (0, OWN_PATTERNS - count)))
    total = float(powers.sum())
    return OwnMaps(
        axes * np.sqrt(people.n_free * powers.clip(0)),
        people.n_free,
        max(total - count * people.variance, total / 4),
        max(people.variance, _QUIETEST_OWN * total / count),
    )


def waves_of(basis: NDArray, response: Standardised) -> NDArray:
    """Return a response's courses over time; with no samples if it has no time."""
    from scipy.fft import idct

    if not response.is_temporal:
        return basis[:, :0]
    return idct(basis[:, :MAX_TIMES], norm="ortho")


def slow_parts(waves: NDArray, duration: float) -> NDArray:
    """Return rows with the energy that waves, (n_courses, n), have at slow frequencies.

    A wave counts as zero outside its window, so nothing in a short window is slow.
    """
    points = np.arange(waves.shape[1])
    band = min(2 * SLOW_FREQUENCY * duration / max(len(points), 1), 1.0)
    shares, shapes = np.linalg.eigh(band * np.sinc(band * (points[:, None] - points)))
    return waves @ shapes * np.sqrt(shares.clip(0, 1))


def _edge(response: Standardised, patterns: NDArray) -> float:
    """Return the energy that the strongest time course of noise alone would have."""
    if response.draws is None:  # Marchenko and Pastur's
        return 1.1 * (np.sqrt(patterns.shape[1]) + np.sqrt(response.n_samples)) ** 2
    grams = [smaller_gram(draw) for draw in patterns.T @ response.draws[:20]]
    return float(np.linalg.eigvalsh(grams).max())
