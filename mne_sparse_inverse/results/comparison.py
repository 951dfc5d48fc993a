"""Where and when two conditions of a study differ."""

import inspect
from functools import partial
from itertools import combinations

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._messages import warn
from .study_record import StudyRecord
from .table import Row

COLUMNS = ("source", "tmin_ms", "tmax_ms", "difference_nAm", "p_value")
SIGNIFICANT = 0.05
_PERMUTATIONS = 1024
_SMOOTHING = 0.05  # s
_ALIKE = 0.8  # correlation of two whitened fields


def compare(study: StudyRecord, first: str, second: str) -> list[Row]:
    """Test two conditions; see :meth:`StudyFit.compare`."""
    (ours, pooled), (theirs, others) = map(study.courses_of, (first, second))
    if pooled & others:
        raise ValueError(
            f"The conditions {first!r} and {second!r} overlap. Name two that share no "
            "trials."
        )
    start, end = study.activity.times[[0, -1]]
    inside = (study.times > start - 1e-9) & (study.times < end + 1e-9)
    values, times = 1e9 * (ours - theirs)[..., inside], 1e3 * study.times[inside]
    if not values.any():
        return []
    n_sources, n_times = values.shape[1:]
    width = _SMOOTHING / study.activity.tstep
    # A cluster runs along time, and never from one source to the next.
    steps = sparse.eye(n_times, k=1) + sparse.eye(n_times, k=-1)
    test = mne.stats.permutation_cluster_1samp_test
    seeding = "rng" if "rng" in inspect.signature(test).parameters else "seed"
    with np.errstate(divide="ignore", invalid="ignore"):  # a sample may never vary
        _, clusters, p_values, _ = test(
            values.reshape(len(values), -1),
            n_permutations=_PERMUTATIONS,
            stat_fun=partial(_smoothed_t, n_times=n_times, width=width),
            t_power=2,
            buffer_size=None,  # the statistic needs whole time courses
            threshold=_threshold(len(values)),
            adjacency=sparse.kron(sparse.eye(n_sources), steps, format="coo"),
            out_type="indices",
            verbose="error",
            **{seeding: 0},
        )
    rows: list[Row] = []
    for (members,), p_value in zip(clusters, p_values):
        (source, *_), samples = np.divmod(members, n_times)
        size = values[:, source, samples].mean()
        cells = times[samples.min()], times[samples.max()], size, p_value
        rows.append(dict(zip(COLUMNS, [int(source) + 1, *map(float, cells)])))
    rows.sort(key=lambda row: (row["p_value"], row["source"], row["tmin_ms"]))
    _doubt_likeness(study, {r["source"] for r in rows if r["p_value"] <= SIGNIFICANT})
    return rows


def _smoothed_t(values: NDArray, n_times: int, width: float) -> NDArray:
    """Return t with the variance smoothed in time: few subjects measure it poorly."""
    from scipy.ndimage import gaussian_filter1d

    variance = values.var(axis=0, ddof=1).reshape(-1, n_times)
    variance = gaussian_filter1d(variance, width).ravel()
    return np.nan_to_num(values.mean(axis=0) / np.sqrt(variance / len(values)))


def _threshold(n_subjects: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(n_subjects - 1, 1 - SIGNIFICANT / 2))


def _doubt_likeness(study: StudyRecord, flagged: set[int]) -> None:
    for i, j in combinations(range(len(study.likeness)), 2):
        if study.likeness[i, j] > _ALIKE and flagged & {i + 1, j + 1}:
            warn(
                f"Sources {i + 1} and {j + 1} are too alike for a difference to be "
                "given to one of them: their fields correlate by "
                f"{study.likeness[i, j]:.2f}. Report it for both together."
            )
