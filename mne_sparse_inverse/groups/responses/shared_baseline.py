"""The noise of a group's averages, whose baselines are each too short to show it."""

import mne
import numpy as np
from numpy.typing import NDArray

from ...recordings.channels import good_data, rows_of
from ...recordings.consistency import channel_kinds
from ...responses.summary import Scatter

# of the mean variance: white noise that stands for how people differ
_STRANGENESS = 0.1
_ENOUGH = 10  # samples per channel, at which a subject's own baseline counts for half

Baseline = tuple[list[str], NDArray, Scatter]  # channels, their sizes, and the scatter


def baseline_scatter(averages: list[mne.Evoked], names: list[str]) -> Baseline:
    """Measure the samples before zero of one subject's conditions."""
    before = averages[0].times < -1e-9
    kinds = np.array(channel_kinds(averages[0].info))[
        rows_of(names, averages[0].ch_names)
    ]
    parts = [np.sqrt(max(e.nave, 1)) * good_data(e, names)[:, before] for e in averages]
    if before.sum() < 2 or not np.ptp(parts[0], axis=1).any():
        raise ValueError(
            "The noise cannot be measured: the averages have no samples before zero "
            "that vary. Pass the epochs, averages with their baseline, or a noise_cov."
        )
    quiet = np.hstack([part - part.mean(axis=1, keepdims=True) for part in parts])
    sizes = np.ones(len(names))
    for kind in np.unique(kinds):
        own = kinds == kind
        quiet[own] -= quiet[own].mean(axis=0) * (kind == "eeg")
        sizes[own] = np.sqrt(np.mean(quiet[own] ** 2)) or 1.0
    quiet /= sizes[:, None]
    return names, sizes, Scatter(quiet @ quiet.T, len(parts) * (int(before.sum()) - 1))


def shared_scatters(baselines: list[Baseline]) -> list[tuple[list[str], Scatter]]:
    """Give each subject the shape of everyone's noise on their own channels."""
    every = list(dict.fromkeys(name for names, _, _ in baselines for name in names))
    total, counts = np.zeros((2, len(every), len(every)))
    blocks = [np.ix_(*[rows_of(names, every)] * 2) for names, _, _ in baselines]
    for block, (_, _, scatter) in zip(blocks, baselines):
        total[block] += scatter.matrix
        counts[block] += scatter.n_free
    shared = []
    for block, (names, sizes, scatter) in zip(blocks, baselines):
        # Pairs of channels that different subjects have need not fit together.
        values, vectors = np.linalg.eigh(total[block] / counts[block])
        pooled = vectors * (np.abs(values) + _STRANGENESS) @ vectors.T
        own = scatter.n_free / (scatter.n_free + _ENOUGH * len(names))
        matrix = own * scatter.matrix / scatter.n_free + (1 - own) * pooled
        n_free = int(np.median(counts[block]))
        shared.append(
            (names, Scatter(n_free * matrix * np.outer(sizes, sizes), n_free))
        )
    return shared
