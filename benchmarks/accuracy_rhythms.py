"""Rhythms and steady states, simulated and real, beside LCMV told the count."""

from pathlib import Path

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi

from . import harness, induced
from .textbook import is_exact, mni_of

HAND_AREAS = {"T1": (38, -24, 56), "T2": (-38, -24, 56)}  # opposite the moving fist


def lcmv_peaks(epochs, count):
    """Return the highest peaks, 3 cm apart, of the conditions' power ratio."""
    forward = msi.template_forward(epochs.info)
    epochs = (
        epochs.copy().filter(15, 25, method="iir").set_eeg_reference(projection=True)
    )
    both, high, low = (
        mne.compute_covariance(e) for e in (epochs, epochs["high"], epochs["low"])
    )
    filters = mne.beamformer.make_lcmv(
        epochs.info, forward, both, 0.05, low, pick_ori="max-power"
    )
    ratio = np.divide(
        *(mne.beamformer.apply_lcmv_cov(c, filters).data[:, 0] for c in (high, low))
    )
    points, peaks = harness.mni_positions(forward, forward["source_rr"]), []
    for _ in range(count):
        peaks.append(points[ratio.argmax()])
        ratio[np.linalg.norm(points - peaks[-1], axis=1) < 30] = 0
    return np.array(peaks)


def induced_run(data, name, seed, peer=True):
    epochs, places = induced.induced(data, name, seed)
    fit = msi.fit_rhythms(epochs, band=(15, 25), contrast=("high", "low"))
    return is_exact(mni_of(fit.table()), places), peer and is_exact(
        lcmv_peaks(epochs, len(places)), places
    )


def no_difference_run(data, seed):
    epochs = induced.induced(data, "two sources", seed, (15, 15))[0]
    return not msi.fit_rhythms(epochs, band=(15, 25), contrast=("high", "low")).dipoles


def seizure_run(data, seed):
    raw, where = induced.seizure(data, seed)
    rows = msi.fit_rhythms(raw, band=(4, 6), baseline=(0, 58), tmin=62).table()
    top = max(rows, key=lambda row: row["change_db"], default={})
    return (top.get("hemisphere"), top.get("lobe")) == where


def steady_run(data, seed):
    epochs, places = induced.steady(data, seed)
    found = mni_of(msi.fit_sources(epochs, freqs=[40]).table())
    return cdist(places, found).min(axis=1, initial=np.inf).max() < 30


def fists(data):
    """Return the trials of the two runs in which the fists really move."""
    raw = mne.io.read_raw_fif(Path(data) / "task64_raw.fif")
    events, names = mne.events_from_annotations(raw, dict(T1=1, T2=2))
    run = (events[:, 0] - raw.first_samp) // round(125 * raw.info["sfreq"])
    return mne.Epochs(
        raw, events[np.isin(run, (0, 4))], names, -2, 2.5, None, preload=True
    )


def fist_run(data, name):
    """Return the distance from the opposite hand area to the nearest fall, in mm."""
    fit = msi.fit_rhythms(
        fists(data)[name], band=(8, 30), baseline=(-2, 0), tmin=0.5, tmax=2.5
    )
    falls = mni_of([row for row in fit.table() if row["change_db"] < 0])
    return cdist([HAND_AREAS[name]], falls).min(initial=np.inf)


def alpha_run(data):
    """Return MNI y of the largest rise with closed eyes, and of the strongest."""
    closed, rest = (
        mne.io.read_raw_fif(Path(data) / f"{n}64_raw.fif") for n in ("closed", "rest")
    )
    alone, end = msi.fit_rhythms(closed, band=(8, 13)).table(), closed.times[-1]
    both = mne.concatenate_raws([closed, rest])
    rises = msi.fit_rhythms(
        both, band=(8, 13), tmin=0, tmax=end, baseline=(end, None)
    ).table()
    tops = (
        max(rows, key=lambda r: r[key])
        for rows, key in ((rises, "change_db"), (alone, "amplitude_nAm"))
    )
    return [row["mni_y_mm"] for row in tops]


def main():
    options = harness.arguments(__doc__, runs=24, needs_data=True)
    each, runs, percent = harness.seeded(options), options.runs, harness.percent
    rows = [
        [
            f"Induced, {name}: exact (%)",
            runs,
            *map(percent, np.mean(each(induced_run, name), axis=0)),
        ]
        for name in induced.RHYTHMS
    ]
    for title, study, count in (
        ("No difference: empty", no_difference_run, 4 * runs),
        (
            "5 Hz that begins in a continuous recording: its lobe and side",
            seizure_run,
            runs,
        ),
        (
            "40 Hz of 5 nAm from both auditory cortices: both within 30 mm",
            steady_run,
            runs,
        ),
    ):
        rows.append(
            [f"{title} (%)", count, percent(np.mean(each(study, runs=count))), ""]
        )
    distances = harness.in_parallel(
        fist_run, [(options.data, name) for name in HAND_AREAS]
    )
    (ys,) = harness.in_parallel(alpha_run, [(options.data,)])
    titles = [
        f"Real {side} fist: from the opposite hand area to a fall (mm)"
        for side in ("left", "right")
    ]
    titles += [
        "Closed against open eyes: MNI y of the largest rise (mm)",
        "Closed eyes alone: MNI y of the strongest source (mm)",
    ]
    rows += [
        [title, 1, f"{value:.0f}", ""] for title, value in zip(titles, distances + ys)
    ]
    harness.report(
        options.out, "accuracy_rhythms", ["Study", "Runs", "Ours", "LCMV"], rows
    )


if __name__ == "__main__":
    main()
