"""SVB-SCCD: the paper's Table 1 and ROC curves, and found against true area."""

from functools import cache

import mne
import numpy as np

import mne_sparse_inverse as msi
from mne_sparse_inverse import simulation as sim

from . import harness

METHODS = {
    "L1,2-SVB-SCCD (default)": ("svb_sccd", {}),
    "L1,2-SVB-SCCD, debias=False": ("svb_sccd", dict(debias=False)),
    "L1-SVB-SCCD": ("svb_sccd", dict(temporal="l1")),
    "L1,2-VB-SCCD": ("svb_sccd", dict(sparsity=0)),
    "sLORETA": ("carss", dict(solver="sloreta", n_rounds=0, loose=0)),
    "irMxNE": ("irmxne", dict(loose=0)),
}
AREAS = np.array([2, 4, 8, 14, 20])  # cm²
FALSE_POSITIVES = np.linspace(0, 0.06, 121)
head = cache(sim.template_head)


def one_run(scenario, seed):
    """Return each method's DLE, correlation, AUC, count of sources and ROC curve."""
    cap = head("eeg", "ico5")
    truth = sim.simulate_patches(cap, scenario, rng=seed)
    points = cap.forward["source_rr"]
    is_true = np.isin(np.arange(len(points)), truth.patches)
    results = {}
    for name, (method, options) in METHODS.items():
        fit = msi.apply_sparse_inverse(
            truth.evoked, cap.forward, truth.noise_cov, method, output="fit", **options
        )
        dense = fit.to_dense()
        sizes = np.linalg.norm(dense.data, axis=1)
        if method == "svb_sccd":
            found = np.isin(
                np.arange(len(points)),
                [
                    v + 10242 * (p.label.hemi == "rh")
                    for p in fit.patches
                    for v in p.label.vertices
                ],
            )
        elif method == "carss":  # told the true number of sources, which flatters it
            sizes = np.abs(
                dense.data[:, np.abs(truth.time_courses).sum(axis=0).argmax()]
            )
            found = sizes >= np.sort(sizes)[-is_true.sum()]
        else:
            found = sizes > 0
        maps = (
            mne.SourceEstimate(m[:, None] * 1.0, dense.vertices, 0, 1)
            for m in (is_true, sizes)
        )
        results[name] = [
            1e3 * sim.dipole_localisation_error(points[is_true], points[found]),
            sim.signal_correlation(truth, fit),
            mne.simulation.metrics.roc_auc_score(*maps, per_sample=False),
            len(fit.dipoles),
            *np.interp(FALSE_POSITIVES, *sim.roc_curve(is_true, sizes)),
        ]
    return results


def found_area(sensors, spacing, area, seed):
    own = head(sensors, spacing)
    # A random place on the convexity, which both MEG and EEG can see.
    points = own.forward["source_rr"]
    outer = points[
        (np.linalg.norm(points - (0, 0.01, 0.04), axis=1) > 0.065)
        & (points[:, 2] > 0.05)
    ]
    centre = np.random.default_rng(seed).choice(outer)
    truth = sim.simulate_patches(own, [centre], area=1e-4 * area, rng=seed)
    fit = msi.svb_sccd(truth.evoked, own.forward, truth.noise_cov, output="fit")
    return 1e4 * sum(patch.area for patch in fit.patches), len(fit.patches)


def table_one(options, seeds):
    cases = [(scenario, seed) for scenario in (1, 2, 3) for seed in seeds]
    runs, rows = harness.in_parallel(one_run, cases), []
    figure, axes = harness.subplots(1, 3, figsize=(11, 3.6), sharey=True)
    for name in METHODS:
        values = np.reshape([run[name] for run in runs], (3, len(seeds), -1))
        means = np.mean(values, axis=1)
        cells = [
            f"{v:.{digits}f}"
            for digits, column in zip((2, 1, 3), means.T)
            for v in column
        ]
        three = "" if name == "sLORETA" else f"{100 * np.mean(values[..., 3] == 3):.0f}"
        rows.append([name, *cells, three])
        for scenario, (ax, mean) in enumerate(zip(axes, means), start=1):
            ax.plot(100 * FALSE_POSITIVES, 100 * mean[4:], label=name)
            ax.set(title=f"Scenario {scenario}", xlabel="False positives (%)")
    axes[0].set_ylabel("True positives (%)")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    header = [
        f"{measure} {s}" for measure in ("DLE", "Corr.", "AUC") for s in (1, 2, 3)
    ]
    header = ["Method", *header, "Three sources (%)"]
    harness.report(options.out, "accuracy_svb_sccd", header, rows)
    harness.save(figure, options.out, "roc")


def areas(options, seeds):
    figure, axes = harness.subplots(1, 4, figsize=(11, 3.1), sharex=True, sharey=True)
    setups = [
        (sensors, spacing) for sensors in ("eeg", "meg") for spacing in ("ico4", "ico5")
    ]
    rows = []
    for ax, setup in zip(axes, setups):
        head(*setup)
        cases = [(*setup, area, seed) for area in AREAS for seed in seeds[:8]]
        found, counts = np.transpose(harness.in_parallel(found_area, cases))
        found = found.reshape(len(AREAS), -1)
        errors = 100 * np.abs(found / AREAS[:, None] - 1)
        figures = *np.quantile(errors, [0.5, 0.9]), 100 * np.mean(counts == 1)
        title = f"{setup[0].upper()}, {setup[1]}"
        rows.append([title, len(cases), *(f"{value:.0f}" for value in figures)])
        ax.axline((0, 0), slope=1, color="0.7")
        ax.plot(AREAS, found, "o", color="#0072B2", alpha=0.45)
        ax.set(title=title, xlabel="True area (cm²)")
    axes[0].set(ylabel="Found area (cm²)", xlim=(0, 22))
    axes[0].set_ylim(bottom=0)
    header = ["Sensors", "Runs", "Median area error (%)", "90th percentile (%)"]
    harness.report(options.out, "areas", [*header, "Found as one patch (%)"], rows)
    harness.save(figure, options.out, "areas")


def main():
    options = harness.arguments(__doc__, runs=30)
    head("eeg", "ico5")
    seeds = range(options.seed, options.seed + options.runs)
    table_one(options, seeds)
    areas(options, seeds)


if __name__ == "__main__":
    main()
