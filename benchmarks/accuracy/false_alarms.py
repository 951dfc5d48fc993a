"""Every route on data that hold no effect: its false alarms, and its p-values."""

import re
from functools import cache

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d

import mne_sparse_inverse as msi
from mne_sparse_inverse.results.studies.clusters import find_clusters
from mne_sparse_inverse.results.studies.comparison import make_design

from ..backgrounds import at_random_times, recording, with_marks
from .scorecard import Measure, Study, faults

BANDS = ((4, 8), (8, 13), (13, 30))


def outcome(*fits):
    """Return whether there is a source, and whether the test's p is at most a half."""
    found = re.search(r"is empty \(p = ([\d.]+)", " ".join(fits[0].cautions))
    has_source = any(fit.dipoles for fit in fits)
    return has_source, has_source or float(found[1]) <= 0.5


@cache
def _head(names):
    return msi.template_forward(mne.create_info(list(names), 100.0, "eeg"))


def head_of(data):
    """Return the template, which runs with the same electrodes share to save time."""
    return _head(tuple(data.ch_names[i] for i in mne.pick_types(data.info, eeg=True)))


def baseline_run(data, apart, seed):
    raw, rng = recording(data, seed), np.random.default_rng(seed)
    epochs = at_random_times(raw, rng, 40, -0.5, 1.5, apart, baseline=None)
    band = BANDS[1 + seed % 2]
    return outcome(msi.fit_rhythms(epochs, head_of(raw), band=band, baseline=(-0.5, 0)))


def blocks_run(data, seed):
    """Label blocks at random: of 7 s in one minute, and 14 or 30 s in longer data."""
    raw, rng = recording(data, seed), np.random.default_rng(seed)
    seconds = min(14 if raw.times[-1] < 700 else 30, raw.times[-1] // 8)
    starts = np.arange(0, raw.times[-1] - seconds, seconds)
    labels = rng.permutation(np.resize(["a", "b"], len(starts)))
    raw.set_annotations(mne.Annotations(starts, seconds, labels))
    options = dict(band=BANDS[seed % 3], contrast=("a", "b"))
    return outcome(msi.fit_rhythms(raw, head_of(raw), **options))


def marks_run(data, is_doubled, seed):
    raw, rng = recording(data, seed), np.random.default_rng(seed)
    times = rng.uniform(1, raw.times[-1] - 1, 5 if is_doubled else 20)
    times = np.append(times, times + 0.016) if is_doubled else times
    raw = with_marks(raw, times)  # all methods share the test, and this one is quickest
    return outcome(*msi.fit_spikes(raw, "spike", head_of(raw), method="irmxne"))


def _epochs(data, seed, count, apart):
    raw, rng = recording(data, seed), np.random.default_rng(seed)
    return at_random_times(raw, rng, count, -0.2, 0.4, apart)


def average_run(data, seed):
    epochs = _epochs(data, seed, 60, 0.6).pick("eeg")
    noise_cov = mne.compute_covariance(epochs, tmax=0)
    evoked = epochs.average().crop(0, None)
    return outcome(msi.irmxne(evoked, head_of(epochs), noise_cov, output="fit"))


def trials_run(data, count, apart, seed):
    """Every other run is the contrast of two random halves."""
    epochs = _epochs(data, seed, count, apart)
    contrast = ("a", "b") if seed // 40 % 2 != seed % 2 else None
    return outcome(msi.fit_sources(epochs, head_of(epochs), contrast=contrast))


def subjects_run(data, design, seed):
    """Compare waveforms of three sources, which are smooth noise."""
    rng = np.random.default_rng(seed)
    if design == "groups":
        sizes, by = np.repeat([3, 1], [6, 20]), ["noisy"] * 6 + ["quiet"] * 20
    elif design == "few":
        sizes, by = np.ones(8), ["a", "b"] * 4
    else:
        by = rng.lognormal(0, 1, 26)
        sizes = 1 + 2 * (by - by.min()) / np.ptp(by)
    values = gaussian_filter1d(rng.standard_normal((len(by), 3, 50)), 2)
    names = [str(i) for i in range(len(by))]
    design = make_design(names, dict(zip(names, by)))[1]
    clusters = find_clusters(values * sizes[:, None, None], design, 0.008)
    p_value = min((cluster[2] for cluster in clusters), default=1.0)
    return p_value <= 0.05, p_value <= 0.5


def _study(title, run, *arguments, fault="A source", count=100):
    measures = [faults(fault), Measure("p at most 0.5 (%)", 0, "percent")]
    return Study(title, run, arguments, count, measures, run is not subjects_run)


STUDIES = [
    _study("An average and its covariance", average_run),
    _study("Epochs, or their contrast", trials_run, 60, 0.6),
    _study("Overlapping epochs, or their contrast", trials_run, 200, 0.0),
    _study("A rhythm against a baseline of 0.5 s", baseline_run, 0.0),
    _study("The same, with no overlap", baseline_run, 2.1),
    _study("A rhythm in blocks with random labels", blocks_run),
    _study("20 marks at random times", marks_run, False),
    _study("5 such marks, each doubled", marks_run, True),
    *(
        _study(
            title,
            subjects_run,
            design,
            fault="A cluster with p at most 0.05",
            count=600,
        )
        for design, title in dict(
            groups="6 subjects with threefold noise against 20",
            few="4 subjects against 4",
            covariate="A skewed covariate, along which the noise triples",
        ).items()
    ),
]
