"""Automatic selection and its error bars, in real noise and with a wrong head."""

from pathlib import Path

import mne
import numpy as np

import mne_sparse_inverse as msi

from . import harness, scenarios
from .scenarios import STUDIES, case_of

REAL = [name for name in STUDIES if name.startswith("A")]
BARS = {
    "64 channels, two of 40 nAm": (scenarios.in_real_eeg, "rest64", (40, 40)),
    "19 channels, two of 40 nAm": (scenarios.in_real_eeg, "rest19", (40, 40)),
    "64 channels, one of 200 nAm": (scenarios.in_real_eeg, "rest64", (200,)),
    "19 channels, one of 200 nAm": (scenarios.in_real_eeg, "rest19", (200,)),
    "MEG, SNR 0.3": (scenarios.in_coloured_noise, "meg", 0.3, (1, 1)),
    "MEG, SNR 30": (scenarios.in_coloured_noise, "meg", 30, (1, 1)),
}


def found(dipoles):
    return [dipole.pos[0] for dipole in dipoles]


def is_doubted(fit):
    return any("covariance" in caution for caution in fit.cautions)


def exact_run(data, study, seed):
    """Return whether each way to fit is exact; NaN where it does not apply."""
    case, results = case_of(data, study, seed), np.full(6, np.nan)
    fit = msi.irmxne(*case.inputs, output="fit")
    results[:2] = case.is_exact(found(fit.dipoles)), is_doubted(fit)
    if study.startswith("C"):
        for i, method in ((2, msi.irtf_mxne), (3, msi.carss)):
            results[i] = case.is_exact(found(method(*case.inputs, output="dipoles")))
    if study in REAL:
        results[4] = case.is_exact(
            found(msi.fit_sources(case.epochs, case.forward).dipoles)
        )
    if study in REAL and len(case.positions):
        dipoles = mne.beamformer.trap_music(*case.inputs, n_dipoles=len(case.positions))
        results[5] = case.is_exact(found(dipoles))
    return results


def sure_run(data, study, seed):
    case = case_of(data, study, seed)
    options = dict(n_mxne_iter=5, return_as_dipoles=True, random_state=0)
    return case.is_exact(found(mne.inverse_sparse.mixed_norm(*case.inputs, **options)))


def radius_run(data, study, seed):
    """Return each found source's error and radius, in mm."""
    function, *arguments = BARS[study]
    case = function(data, *arguments, seed)
    fit = msi.irmxne(*case.inputs, output="fit")
    return np.column_stack(
        [
            1e3 * case.errors(found(fit.dipoles)),
            [row["radius_mm"] for row in fit.table()],
        ]
    )


def template_run(data, name, seed):
    """Return whether one source comes back alone within 30 mm, and is covered."""
    case = scenarios.in_real_eeg(data, name, (150,), seed)
    rows = msi.fit_sources(case.epochs).table()
    (true,) = mne.head_to_mni(
        case.positions, "sample", case.forward["mri_head_t"], Path(data) / "subjects"
    )
    errors = [np.linalg.norm([r[f"mni_{a}_mm"] for a in "xyz"] - true) for r in rows]
    covered = any(error <= row["radius_mm"] for error, row in zip(errors, rows))
    return len(rows) == 1 and errors[0] < 30, covered


def diagonal_run(data, name, seed):
    """Return whether noise alone is empty or warned, with two poor covariances."""
    evoked, forward, noise_cov = scenarios.in_real_eeg(data, name, (), seed).inputs
    poor = noise_cov.as_diag(), mne.make_ad_hoc_cov(evoked.info)
    fits = [msi.irmxne(evoked, forward, each, output="fit") for each in poor]
    return [not fit.dipoles or is_doubted(fit) for fit in fits]


def percent(values):
    return ["" if np.isnan(v) else f"{100 * v:.0f}" for v in np.mean(values, axis=0)]


def main():
    options = harness.arguments(__doc__, runs=40, sure_runs=0)
    if not options.data:
        raise SystemExit("These studies need the real recordings: pass --data.")

    def each(function, names, runs=options.runs):
        seeds = range(options.seed, options.seed + runs)
        for name in names:  # fills the cache of forwards before workers start
            if function is exact_run:
                case_of(options.data, name, 0)
        results = harness.in_parallel(
            function, [(options.data, n, s) for n in names for s in seeds]
        )
        return {n: results[i * runs : (i + 1) * runs] for i, n in enumerate(names)}

    rows = [[n, len(r), *percent(r)] for n, r in each(exact_run, STUDIES).items()]
    header = ["Study", "Runs", "irmxne", "Covariance doubted", "irtf_mxne", "carss"]
    harness.report(
        options.out, "accuracy_real", [*header, "fit_sources", "TRAP-MUSIC"], rows
    )

    rows = []
    for name, runs in each(radius_run, BARS).items():
        errors, radii = np.vstack(runs).T
        medians = (f"{np.median(values):.1f}" for values in (errors, radii))
        rows.append(
            [name, len(errors), f"{100 * np.mean(errors <= radii):.0f}", *medians]
        )
    header = [
        "Study",
        "Sources",
        "Covered (%)",
        "Median error (mm)",
        "Median radius (mm)",
    ]
    harness.report(options.out, "accuracy_radius", header, rows)

    names = ("rest64", "rest19")
    template, poor = each(template_run, names), each(diagonal_run, names)
    rows = [
        [f"{n[4:]} channels", options.runs, *percent(template[n]), *percent(poor[n])]
        for n in names
    ]
    header = [
        "EEG",
        "Runs",
        "Template: found",
        "Template: covered",
        "Diagonal",
        "Ad hoc",
    ]
    harness.report(options.out, "accuracy_shortcuts", header, rows)

    if options.sure_runs:
        rows = [
            [n, len(r), f"{100 * np.mean(r):.0f}"]
            for n, r in each(sure_run, REAL, options.sure_runs).items()
        ]
        harness.report(
            options.out, "accuracy_sure", ["Study", "Runs", "Exact (%)"], rows
        )


if __name__ == "__main__":
    main()
