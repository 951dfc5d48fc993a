"""Spikes in real EEG: their types, lobe and area, beside eLORETA and a dipole."""

from pathlib import Path

import mne
import numpy as np
from scipy.signal.windows import tukey

import mne_sparse_inverse as msi
from mne_sparse_inverse.heads.cache import cache_folder
from mne_sparse_inverse.heads.geometry import read_geometry
from mne_sparse_inverse.heads.places import lobe_shares

from . import harness, induced


def strongest(fit):
    return max(fit.table(), key=lambda row: row["amplitude_nAm"], default={})


def peers(raw, fit):
    """Return the side and lobe of eLORETA's peak and of MNE's dipole."""
    forward = msi.template_forward(raw.info)
    geometry = read_geometry(forward)[0]
    evoked = fit.evoked.copy().crop(0, 0).set_eeg_reference(projection=True)
    quiet = raw.copy().pick(evoked.ch_names).set_eeg_reference(projection=True)
    marks = raw.annotations.onset
    quiet.set_annotations(mne.Annotations(marks - 0.5, 1.0, "bad"))
    noise_cov = mne.compute_raw_covariance(quiet, method="diagonal_fixed")
    operator = mne.minimum_norm.make_inverse_operator(evoked.info, forward, noise_cov)
    stc = mne.minimum_norm.apply_inverse(evoked, operator, method="eLORETA")
    bem = mne.read_bem_solution(cache_folder() / "3-layers-bem-sol.fif")
    dipole = mne.fit_dipole(evoked, noise_cov, bem, forward["mri_head_t"])[0]
    named = []
    for point in (geometry.positions[stc.data[:, 0].argmax()], dipole.pos[0]):
        site = np.linalg.norm(geometry.positions - point, axis=1).argmin()
        lobes = lobe_shares(geometry, site, point[None], None)
        named.append(
            (geometry.spaces[geometry.space_of[site]].name, next(iter(lobes), None))
        )
    return named


def focus_run(data, n_channels, seed, with_peers=False):
    """Return: right lobe; sure source opposite; covered; interval's ratio; peers."""
    side = ("lh", "rh")[seed % 2]
    raw = induced.spiking(data, {side: 25}, seed)[0]
    if n_channels == 19:
        raw.pick(induced.CLINICAL)
    fits = msi.fit_spikes(raw, "spike")
    top, rows = strongest(fits[0]), [row for fit in fits for row in fit.table()]
    low, high = top.get("area_low_cm2", np.nan), top.get("area_high_cm2", np.nan)
    others = (
        [each == (side, "temporal") for each in peers(raw, fits[0])]
        if with_peers
        else [np.nan] * 2
    )
    return (
        len(fits) == 1
        and (top.get("hemisphere"), top.get("lobe")) == (side, "temporal"),
        any(row["hemisphere"] != side and row["probability"] >= 0.8 for row in rows),
        low <= 1e4 * induced.SPIKE_AREA <= high,
        high / low,
        *others,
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


def focus_rows(options, count):
    each, runs = harness.seeded(options), options.runs
    cases = [(options.data, count, options.seed + i, True) for i in range(runs)]
    found = np.array(harness.in_parallel(focus_run, cases))
    means = [harness.percent(mean) for mean in found.mean(axis=0)]
    elsewhere = harness.percent(np.mean(each(elsewhere_run, count, runs=runs // 2)))
    rows = [
        ["one type, in the right lobe and side (%)", runs, means[0], *means[4:]],
        ["a sure source on the other side (%)", runs, means[1]],
        ["the area's interval covers 15 cm² (%)", runs, means[2]],
        ["its high end over its low, median", runs, f"{np.nanmedian(found[:, 3]):.1f}"],
        ["a frontal or parietal focus: the right lobe (%)", runs // 2, elsewhere],
    ]
    return [[f"{count} channels: {title}", *cells] for title, *cells in rows]


def main():
    options = harness.arguments(__doc__, runs=40, needs_data=True)
    sorted_rightly = harness.percent(np.mean(harness.seeded(options)(two_foci_run)))
    ((region, n_right, is_doubted),) = harness.in_parallel(real_run, [(options.data,)])
    rows = [
        *focus_rows(options, 64),
        *focus_rows(options, 19),
        [
            "20 left and 10 right spikes: two types, sorted rightly (%)",
            options.runs,
            sorted_rightly,
        ],
        ["A real spike in 19 channels: the strongest source", 1, region],
        ["The same: sure sources on the right", 1, n_right],
        ["The same: cautions about the eyes", 1, int(is_doubted)],
    ]
    header = ["Study", "Runs", "Ours", "eLORETA", "Dipole"]
    padded = [row + [""] * (len(header) - len(row)) for row in rows]
    harness.report(options.out, "accuracy_spikes", header, padded)


if __name__ == "__main__":
    main()
