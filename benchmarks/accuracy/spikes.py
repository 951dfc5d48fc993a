"""Spikes in real EEG: their types, lobe and area."""

from pathlib import Path

import mne
import numpy as np
from scipy.signal.windows import tukey

import mne_sparse_inverse as msi

from .. import induced
from .scorecard import Measure, Study, faults, hits


def strongest(fit):
    return max(fit.table(), key=lambda row: row["amplitude_nAm"], default={})


def focus_run(data, n_channels, seed):
    """Return: right lobe; sure source opposite; covered; interval's ratio."""
    side = ("lh", "rh")[seed % 2]
    raw = induced.spiking(data, {side: 25}, seed)[0]
    if n_channels == 19:
        raw.pick(induced.CLINICAL)
    fits = msi.fit_spikes(raw, "spike")
    top, rows = strongest(fits[0]), [row for fit in fits for row in fit.table()]
    low, high = top.get("area_low_cm2", np.nan), top.get("area_high_cm2", np.nan)
    return (
        len(fits) == 1
        and (top.get("hemisphere"), top.get("lobe")) == (side, "temporal"),
        any(row["hemisphere"] != side and row["probability"] >= 0.8 for row in rows),
        low <= 1e4 * induced.SPIKE_AREA <= high,
        [high / low] if top else [],
    )


def elsewhere_run(data, n_channels, seed):
    """Return whether a frontal or parietal focus is named, despite the prior."""
    foci = [where for where in induced.FOCI if where[1] != "temporal"]
    side, lobe = foci[seed % len(foci)]
    raw = induced.spiking(data, {side: 25}, seed, {side: induced.FOCI[side, lobe]})[0]
    if n_channels == 19:
        raw.pick(induced.CLINICAL)
    top = strongest(msi.fit_spikes(raw, "spike")[0])
    return (top.get("hemisphere"), top.get("lobe")) == (side, lobe)


def two_foci_run(data, seed):
    """Return whether there are two types, with nine marks in ten sorted rightly."""
    raw, sides, _ = induced.spiking(data, dict(lh=20, rh=10), seed)
    fits, marks = msi.fit_spikes(raw, "spike", method="irmxne"), raw.annotations.onset
    n_right = sum(
        np.sum(
            sides[np.abs(np.subtract.outer(fit.params["marks"], marks)).argmin(axis=1)]
            == side
        )
        for fit, side in zip(fits, ("lh", "rh"))
    )
    return len(fits) == 2 and n_right >= 0.9 * len(sides)


def few_run(data, n_channels, count, seed):
    """Return whether so few spikes stand out from chance."""
    raw = induced.spiking(data, dict(lh=count), seed)[0]
    if n_channels == 19:
        raw.pick(induced.CLINICAL)
    return bool(msi.fit_spikes(raw, "spike", method="irmxne")[0].sources)


def real_spike(data, count=12):
    """Return the real spike, added so many times to 19 channels of resting EEG."""
    (spike,) = mne.read_evokeds(Path(data) / "spike-ave.fif")
    raw = mne.io.read_raw_fif(Path(data) / "rest19_raw.fif", preload=True)
    spike.resample(raw.info["sfreq"])
    rows = [
        [name.lower() for name in spike.ch_names].index(n.lower()) for n in raw.ch_names
    ]
    values = spike.data[rows] * tukey(len(spike.times), 0.3)
    marks = np.linspace(10, 170, count)

    def added(data):
        for start in raw.time_as_index(marks + spike.times[0]):
            data[:, start : start + values.shape[1]] += values
        return data

    raw.apply_function(added, channel_wise=False)
    return raw.set_annotations(mne.Annotations(marks, 0, "spike"))


def real_run(data):
    fits = msi.fit_spikes(real_spike(data), "spike")
    top, rows = strongest(fits[0]), [row for fit in fits for row in fit.table()]
    n_right = sum(
        row["hemisphere"] == "rh" and row["probability"] >= 0.8 for row in rows
    )
    is_doubted = any("eyes" in caution for fit in fits for caution in fit.cautions)
    return f"{top['hemisphere']} {top['region']}", n_right, is_doubted


def real_spike_run(data, seed):
    """Return whether the real spike is where it belongs, and nothing else is said."""
    region, n_right, is_doubted = real_run(data)
    is_right = any(word in region for word in ("temporal", "orbitofrontal"))
    return region.startswith("lh") and is_right, n_right, is_doubted


_FOCUS = [
    hits("One type, in the right lobe and side"),
    faults("A sure source on the other side"),
    hits("The area's interval covers 15 cm²"),
    Measure("Its high end over its low, median", -1, "median", 0.3),
]
STUDIES = [
    *(
        Study(f"{count} channels, a temporal focus", focus_run, (count,), 24, _FOCUS)
        for count in (64, 19)
    ),
    *(
        Study(
            f"{count} channels, a frontal or parietal focus",
            elsewhere_run,
            (count,),
            8,
            [hits("The right lobe")],
        )
        for count in (64, 19)
    ),
    Study("64 channels, a lone spike", few_run, (64, 1), 12, [hits("A source")]),
    Study("19 channels, two spikes", few_run, (19, 2), 12, [hits("A source")]),
    Study(
        "20 left and 10 right spikes",
        two_foci_run,
        (),
        8,
        [hits("Two types, sorted rightly")],
    ),
    Study(
        "A real spike in 19 channels",
        real_spike_run,
        (),
        1,
        [
            Measure("Strongest in left temporal or orbitofrontal cortex", 1),
            Measure("Sure sources on the right", -1),
            Measure("Cautions about the eyes", -1),
        ],
    ),
]
