"""MNE's cluster tests, with a statistic and permutations for each design."""

import inspect
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtri, stdtrit

SIGNIFICANT = 0.05
_PERMUTATIONS = 1024
_SMOOTHING = 0.05  # s, of the variance: few subjects measure it poorly
_RESOLUTION = 16  # points within that time; a finer variance would only be slower


class Design(NamedTuple):
    """Groups of subjects, or a covariate. With neither, the test is against zero."""

    groups: NDArray | None = None  # (n_subjects,) indices into the names
    names: list[str] | None = None
    covariate: NDArray | None = None  # (n_subjects,)

    def effect(self, values: NDArray) -> float:
        """Return the size of the effect in one value for each subject."""
        if self.covariate is not None:
            return float(np.polyfit(self.covariate, values, 1)[0])
        if self.groups is None:
            return float(values.mean())
        means = np.bincount(self.groups, values) / np.bincount(self.groups)
        return float(means[0] - means[1] if len(means) == 2 else np.ptp(means))


def find_clusters(
    values: NDArray, design: Design, step: float
) -> list[tuple[int, slice, float]]:
    """Return each cluster's source, samples and p-value.

    Against zero, the subjects' signs are permuted. Otherwise the subjects themselves
    are, and groups get Welch's statistic, which allows for unequal variances.

    Parameters
    ----------
    values : ndarray, shape (n_subjects, n_sources, n_times)
    design : Design
    step : float
        The time between samples, in seconds.
    """
    if not values.any():
        return []
    n_subjects, n_sources, n_times = values.shape
    n_groups = len(design.names or ())
    permutes_subjects = design.groups is not None or design.covariate is not None

    def statistic(*parts: NDArray) -> NDArray:
        own = np.vstack(parts).reshape(n_subjects, n_sources, n_times + 1)
        scores = np.zeros(own.shape[1:])
        scores[:, :-1] = _scores(own[..., :-1], design, _SMOOTHING / step)
        scores = np.nan_to_num(scores, posinf=0, neginf=0).ravel()
        # When MNE permutes subjects, it keeps each permutation's highest cluster, not
        # its largest. Signed scores would thus double the false alarms.
        return np.abs(scores) if permutes_subjects else scores

    # An empty sample after each source keeps a cluster from running on to the next.
    rows = np.pad(values, [(0, 0), (0, 0), (0, 1)]).reshape(n_subjects, -1)
    test = mne.stats.permutation_cluster_1samp_test
    data: NDArray | list[NDArray] = rows
    n_free = n_subjects - max(n_groups, 1 if design.covariate is None else 2)
    threshold = stdtrit(n_free, 1 - SIGNIFICANT / 2)
    if permutes_subjects:
        # MNE shuffles all rows; the design says what each place then stands for.
        test, data = mne.stats.permutation_cluster_test, np.array_split(rows, 2)
    if n_groups > 2:
        threshold = np.sqrt(fdtri(n_groups - 1, n_free, 1 - SIGNIFICANT))
    seeding = "rng" if "rng" in inspect.signature(test).parameters else "seed"
    with np.errstate(divide="ignore", invalid="ignore"):  # a sample may never vary
        _, clusters, p_values, _ = test(
            data,
            n_permutations=_PERMUTATIONS,
            stat_fun=statistic,
            t_power=2,
            tail=1 if permutes_subjects else 0,
            buffer_size=None,  # the statistic needs whole time courses
            threshold=float(threshold),
            out_type="indices",
            verbose="error",
            **{seeding: 0},
        )
    found = []
    for (members,), p_value in zip(clusters, p_values):
        source, start = divmod(int(members[0]), n_times + 1)
        found.append((source, slice(start, start + len(members)), float(p_value)))
    return found


def _scores(values: NDArray, design: Design, width: float) -> NDArray:
    """Return t, or the root of F, at each source and time."""
    if design.covariate is not None:
        centred = design.covariate - design.covariate.mean()
        along = np.tensordot(centred / np.linalg.norm(centred), values, 1)
        left = len(values) * values.var(axis=0) - along**2
        return along / np.sqrt(_smoothed(left, width) / (len(values) - 2))
    groups = [values]
    if design.groups is not None:
        groups = [values[design.groups == i] for i in range(design.groups.max() + 1)]
    means = np.array([own.mean(axis=0) for own in groups])
    errors = np.array(
        [_smoothed(own.var(axis=0, ddof=1), width) / len(own) for own in groups]
    )
    if len(groups) <= 2:
        return (means[0] - means[1:].sum(axis=0)) / np.sqrt(errors.sum(axis=0))
    common = (means / errors).sum(axis=0) / (1 / errors).sum(axis=0)
    return np.sqrt(((means - common) ** 2 / errors).sum(axis=0) / (len(groups) - 1))


def _smoothed(variance: NDArray, width: float) -> NDArray:
    """Smooth (n_sources, n_times) by a Gaussian of so many samples, in linear time."""
    from scipy.ndimage import gaussian_filter1d

    stride, n_times = max(int(width / _RESOLUTION), 1), variance.shape[1]
    starts = np.arange(0, n_times, stride)
    lengths = np.diff(starts, append=n_times)
    coarse = np.add.reduceat(variance, starts, axis=1) / lengths
    return gaussian_filter1d(coarse, width / stride).repeat(lengths, axis=1)
