"""Gathering the subjects' first readings, in memory that hardly grows with them."""

from collections.abc import Iterable
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import helmert

from ...recordings.artefacts import Spectra
from ...recordings.conditions import condition_weights, weights_of
from ..common import Common
from .reading import common_freqs
from .scan import Change, measure_change
from .subject import Covariances, Plan


class Member(NamedTuple):
    """What is kept of one subject."""

    operator: NDArray  # (n_virtual, rank): to the common channels
    changes: list[Change]  # in each comparison; the first is the main one
    weights: NDArray  # (n_conditions,) of that one
    counts: NDArray  # (n_conditions,)
    noise_cov: mne.Covariance
    fingerprint: NDArray  # which only a copy of the subject shares
    matched_by: str
    cautions: list[str]


def gather(
    readings: Iterable[Covariances], conditions: list[str], plan: Plan
) -> tuple[list[Member], Common, Spectra]:
    """Reduce each subject as they come; the first gives the common channels.

    The spectra are the group's geometric means in the two sets of the main comparison.
    """
    members: list[Member] = []
    freqs, contrast = common_freqs(plan.question.band), plan.question.contrast
    for own in readings:
        if not members:
            common = Common(own.head)
            logs, counts = np.zeros((2, 2, len(common.info.ch_names), len(freqs)))
        weights = condition_weights(conditions, own.counts, weights_of(contrast))
        changes = [_change(own, weights, plan.has_neighbours, True)]
        if contrast is None:  # a rise in one condition can cancel a fall in another
            against = plan.question.baseline is not None
            changes += [_change(own, w, False, against) for w in helmert(len(weights))]
        operator = common.add(own.head)
        rows, values = _log_spectra(own, weights, common.info.ch_names, freqs)
        logs[:, rows] += np.nan_to_num(values)
        counts[:, rows] += np.isfinite(values)
        members.append(
            Member(
                operator,
                changes,
                weights,
                own.counts,
                own.noise_cov,
                changes[0].scans[1] - changes[0].scans[1].mean(),
                own.head.matched_by,
                own.cautions,
            )
        )
    kept = counts.all(axis=(0, 1))
    powers = np.exp(logs[..., kept] / counts[..., kept])
    return members, common, Spectra(freqs[kept], powers, plan.question.band)


def _change(
    own: Covariances, weights: NDArray, only_peaks: bool, has_references: bool
) -> Change:
    """Compare what has a positive weight with what has a negative one."""
    first, second = (
        np.tensordot(w.clip(0), own.windows, 1) for w in (weights, -weights)
    )
    if has_references:
        first += np.tensordot((-weights).clip(0), own.references, 1)
        second += np.tensordot(weights.clip(0), own.references, 1)
    return measure_change(own.head, first, second, only_peaks)


def _log_spectra(
    own: Covariances, weights: NDArray, names: list[str], freqs: NDArray
) -> tuple[list[int], NDArray]:
    """Return some of the common sensors, and the two sets' log spectra at them."""
    index = {name: i for i, name in enumerate(own.head.evoked.ch_names)}
    rows = [i for i, name in enumerate(names) if name in index]
    logs = np.log(own.spectra.powers[:, [index[names[i]] for i in rows]] + 1e-300)
    windows, baselines = np.split(logs, [len(weights)])
    first = np.tensordot(weights.clip(0), windows, 1)
    second = first
    if weights.min() < 0:
        second = np.tensordot((-weights).clip(0), windows, 1)
    elif len(baselines):
        second = np.tensordot(weights, baselines, 1)
    return rows, np.apply_along_axis(
        lambda each: np.interp(freqs, own.spectra.freqs, each, right=np.nan),
        2,
        np.array([first, second]),
    )
