"""The time courses of a response that stand above its noise, and their maps."""

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import energy, smaller_gram
from .noise import FALSE_ALARM, QUIETEST, Standardised
from .prior import MAX_TIMES
from .sampler import Courses
from .scan import Scan
from .space import DipoleSpace

_REACHED = 0.98  # of the brain's fields: patterns beyond would only add noise


def principal_courses(response: Standardised, space: DipoleSpace) -> Courses:
    """Return the principal courses above the noise, and those of weak dipoles."""
    from scipy.fft import idct

    data, n_samples = space.patterns.T @ response.data, response.n_samples
    most = response.max_courses
    n_rows = min(int(np.searchsorted(np.cumsum(space.brain), _REACHED)) + 1, len(data))
    _, sizes, basis = np.linalg.svd(data[:n_rows], full_matrices=False)
    count = int(np.sum(sizes**2 > _edge(response, space.patterns[:, :n_rows])))
    basis = basis[: min(count, most)]
    # A dipole can stand out from noise in which the principal courses are lost.
    scan = Scan(space.probes @ space.patterns)
    while len(basis) < min(most, data.shape[1]):
        rest = data - data @ basis.T @ basis
        field, explained = scan.best(rest, rest[:, :0])
        if len(basis) and not response.p_value(explained + len(basis)) < FALSE_ALARM:
            break
        course = field @ rest
        basis = np.vstack([basis, course / np.linalg.norm(course)])
    # The sampler mixes courses, so their signs must not hang on rounding.
    peaks = basis[np.arange(len(basis)), np.abs(basis).argmax(axis=1)]
    basis = np.sign(peaks)[:, None] * basis
    maps = basis @ data.T
    powers, waves = np.vecdot(maps, maps), basis[:, :0]
    if response.is_temporal:
        waves = idct(basis[:, :MAX_TIMES], norm="ortho")
    if not response.is_known:  # the model's nondipolar term then stands for the noise
        return Courses(
            maps,
            powers,
            np.full(len(maps), QUIETEST * energy(maps) / maps.size),
            basis,
            waves,
        )
    energies = np.maximum(powers - len(data) - n_samples / 2, powers / 4)
    # A course is fitted to the noise too, which makes a weak one's map look sharper.
    variances = (1 + np.minimum(n_samples / energies, 1)) ** 1.5
    return Courses(maps, energies, variances, basis, waves)


def _edge(response: Standardised, patterns: NDArray) -> float:
    """Return the energy that the strongest time course of noise alone would have."""
    if response.draws is None:  # Marchenko and Pastur's
        return 1.1 * (np.sqrt(patterns.shape[1]) + np.sqrt(response.n_samples)) ** 2
    grams = [smaller_gram(draw) for draw in patterns.T @ response.draws[:20]]
    return float(np.linalg.eigvalsh(grams).max())
