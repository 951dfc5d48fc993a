"""The tests of a study. A unit is a subject, whose sign chance could flip."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtri

from ...noise.chance import Arrangements, count_labellings, sign_flips
from ...solvers.core.blocks import chunks

SIGNIFICANT = 0.05
_PERMUTATIONS = 1024
_SMOOTHING = 0.05  # s, of the variance: few subjects measure it poorly
_RESOLUTION = 16  # points within that time; a finer variance would only be slower


class Design(NamedTuple):
    """Groups of subjects, or a covariate. With neither, the test is against zero."""

    groups: NDArray | None = None  # (n_subjects,) indices into the names
    names: list[str] | None = None
    covariate: NDArray | None = None  # (n_subjects,)

    @property
    def least(self) -> float:
        """The smallest p-value that two sets of subjects can support; otherwise 0."""
        values = self.covariate if self.groups is None else self.groups
        counts = [] if values is None else np.unique_counts(values).counts.tolist()
        return 1 / count_labellings(*counts) if len(counts) == 2 else 0.0

    def effect(self, values: NDArray) -> float:
        """Return the size of the effect in one value for each subject."""
        if self.covariate is not None:
            return float(np.polyfit(self.covariate, values, 1)[0])
        if self.groups is None:
            return float(values.mean())
        means = np.bincount(self.groups, values) / np.bincount(self.groups)
        return float(means[0] - means[1] if len(means) == 2 else np.ptp(means))


def design_facts(design: Design, n_subjects: int) -> dict[str, Any]:
    """Return the facts of the test that :func:`find_clusters` makes of a design."""
    flips = _flips(n_subjects)
    return dict(
        n_subjects=n_subjects,
        groups=design.names or [],
        has_covariate=design.covariate is not None,
        n_flips=len(flips.rows),
        is_exhaustive=len(flips.rows) == flips.n_possible,
        level=SIGNIFICANT,
        smoothing_ms=1e3 * _SMOOTHING,
    )


def _flips(n_subjects: int) -> Arrangements:
    return sign_flips(n_subjects, _PERMUTATIONS - 1)


def find_clusters(
    values: NDArray, design: Design, step: float, n_levels: int = 1
) -> list[tuple[int, slice, float]]:
    """Return each cluster's source, samples and p-value.

    Against zero, chance could flip each subject's sign. Between groups or along a
    covariate, it could flip the sign of each subject's distance from the mean of all.
    Everyone thus keeps their own variance, which exchanging subjects would not allow.

    Parameters
    ----------
    values : ndarray, shape (n_subjects, n_levels * n_sources, n_times)
    design : Design
    step : float
        The time between samples, in seconds.
    n_levels : int
        With three or more, the values are each level's distance from their mean.

    References
    ----------
    Davidson and Flachaire (2008). The wild bootstrap, tamed at last.
    """
    if not values.any():
        return []
    n_groups, width = len(design.names or ()), _SMOOTHING / step
    n_free = len(values) - max(n_groups, 1 if design.covariate is None else 2)
    n_effects = max(n_groups - 1, 1) * max(n_levels - 1, 1)
    threshold = np.sqrt(
        fdtri(n_effects, n_free * max(n_levels - 1, 1), 1 - SIGNIFICANT)
    )
    largest, size = np.zeros(len(_flips(len(values)).rows)), values[0].size // n_levels
    for part, scores in _draws(values, design, width, n_levels):
        starts, _, masses = _clusters(scores, threshold)
        np.maximum.at(largest[part], starts // size, masses)
    real = _level_scores(np.ones((1, len(values))), values, design, width, n_levels)
    found = []
    for start, length, mass in zip(*(a.tolist() for a in _clusters(real, threshold))):
        source, first = divmod(start, values.shape[2])
        p_value = max(float(np.mean(largest >= mass * (1 - 1e-6))), design.least)
        found.append((source, slice(first, first + length), p_value))
    return found


def source_p_values(values: NDArray, design: Design, n_levels: int = 1) -> NDArray:
    """Test (n_subjects, n_levels * n_sources) values, corrected over the sources.

    Each source is held against the largest score of itself and all weaker ones. This
    is the step-down test of Westfall and Young (1993).
    """
    if not values.size:
        return np.zeros(0)
    values, count = values[..., None], len(values)
    real = np.abs(_level_scores(np.ones((1, count)), values, design, 1.0, n_levels))
    order, real = np.argsort(real.ravel()), np.sort(real.ravel())
    drawn = np.zeros((len(_flips(count).rows), len(real)))
    for part, scores in _draws(values, design, 1.0, n_levels):
        drawn[part] = np.maximum(drawn[part], np.abs(scores[:, order, 0]))
    shares = np.mean(np.maximum.accumulate(drawn, axis=1) >= real * (1 - 1e-6), axis=0)
    shares = np.maximum.accumulate(shares[::-1])[::-1]  # a weaker one is never clearer
    return np.maximum(shares, design.least)[np.argsort(order)]


def _draws(
    values: NDArray, design: Design, width: float, n_levels: int
) -> Iterator[tuple[slice, NDArray]]:
    """Yield some of the sign flips, and the scores that they give."""
    versions, signs = [values], _flips(len(values)).rows
    if design.groups is not None or design.covariate is not None:
        versions = [values - centre for centre in _centres(values)]
    for own, part in product(versions, chunks(len(signs), values[0].size, 1 << 18)):
        yield part, _level_scores(signs[part], own, design, width, n_levels)


def _level_scores(
    signs: NDArray, values: NDArray, design: Design, width: float, n_levels: int
) -> NDArray:
    """Join the scores of several levels into the root of an F."""
    scores = _scores(signs, values, design, width)
    if n_levels == 1:
        return scores
    by_level = scores.reshape(len(signs), n_levels, -1, scores.shape[2])
    return np.sqrt(np.mean(by_level**2, axis=1))


def _centres(values: NDArray) -> list[NDArray]:
    """Return two estimates of what all subjects share: the mean, and a weighted one.

    The test would be exact about the true centre. Either estimate alone makes it a
    little too bold, so each draw counts with the larger of its two results.
    """
    weighted = values.mean(axis=0)
    for _ in range(2):
        variances = np.mean((values - weighted) ** 2, axis=(1, 2))
        weights = 1 / (variances + 1e-3 * variances.mean() + 1e-300)
        weighted = np.tensordot(weights / weights.sum(), values, 1)
    return [values.mean(axis=0), weighted]


def _clusters(scores: NDArray, threshold: float) -> tuple[NDArray, NDArray, NDArray]:
    """Return where each run in time beyond a threshold starts, its length and its mass.

    The starts count through the flattened ``scores``, (..., n_times).
    """
    sides = np.sign(scores) * (np.abs(scores) > threshold)
    starts = np.flatnonzero(np.diff(sides, prepend=2))
    lengths = np.diff(starts, append=sides.size)
    masses, kept = np.add.reduceat(scores.ravel() ** 2, starts), sides.flat[starts] != 0
    return starts[kept], lengths[kept], masses[kept]


@np.errstate(divide="ignore", invalid="ignore")  # a sample may never vary
def _scores(signs: NDArray, values: NDArray, design: Design, width: float) -> NDArray:
    """Return t, or the root of F, as (n_rows, n_sources, n_times) for rows of signs."""

    def summed(weights: NDArray) -> NDArray:
        return np.tensordot(signs * weights, values, 1)

    count = len(values)
    if design.covariate is not None:
        centred = design.covariate - design.covariate.mean()
        # Each subject's own distance from the mean stands for their variance.
        shares, mean = centred**2, summed(np.full(count, 1 / count))
        error = np.tensordot(shares, values**2, 1)
        error = error + mean * (shares.sum() * mean - 2 * summed(shares))
        scores = summed(centred) / np.sqrt(_smoothed(error, width))
        return np.nan_to_num(scores, posinf=0, neginf=0)
    groups = np.zeros(count, dtype=int) if design.groups is None else design.groups
    members = groups == np.arange(groups.max() + 1)[:, None]
    sizes = members.sum(axis=1)[:, None, None, None]
    means = np.array([summed(own) for own in members]) / sizes
    squares = np.tensordot(members, values**2, 1)[:, None] / sizes
    errors = _smoothed((squares - means**2) / (sizes - 1), width)
    if len(means) <= 2:
        scores = (means[0] - means[1:].sum(axis=0)) / np.sqrt(errors.sum(axis=0))
    else:
        common = (means / errors).sum(axis=0) / (1 / errors).sum(axis=0)
        scores = np.sqrt(
            ((means - common) ** 2 / errors).sum(axis=0) / (len(means) - 1)
        )
    return np.nan_to_num(scores, posinf=0, neginf=0)


def _smoothed(variance: NDArray, width: float) -> NDArray:
    """Smooth (..., n_times) by a Gaussian of so many samples, in linear time."""
    from scipy.ndimage import gaussian_filter1d

    stride, n_times = max(int(width / _RESOLUTION), 1), variance.shape[-1]
    starts = np.arange(0, n_times, stride)
    lengths = np.diff(starts, append=n_times)
    coarse = np.add.reduceat(variance, starts, axis=-1) / lengths
    return gaussian_filter1d(coarse, width / stride).repeat(lengths, axis=-1)
