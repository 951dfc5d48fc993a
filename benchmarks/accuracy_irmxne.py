"""irMxNE: exact recoveries with automatic alpha, and the paper's study over alpha."""

from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi
from mne_sparse_inverse import simulation as sim

from . import harness
from .recordings import AUDITORY_CORTICES

CASES = {
    "noise only": (0, 1),
    "2 sources, SNR 2.63": (2, 2.63),
    "2 sources, SNR 0.2": (2, 0.2),
    "4 sources, SNR 2.63": (4, 2.63),
    "2 sources in 1,024 samples, SNR 0.5": (2, 0.5, 1024),
}
ALPHAS = (10, 20, 30, 45, 60, 80)
# The given values of alpha are too low on purpose: they let in spurious sources.
RECURRENCE = ((2.63, "auto"), (0.5, "auto"), (2.63, 5), (0.5, 12))
VARIANTS = {"MxNE": 0, "irMxNE": 50}


@cache
def heads(data):
    return list(harness.heads(data, True, "ico5", "ico4"))


def recovery(data, seed, n_sources, snr, n_times=None):
    fine, coarse = heads(data)
    if n_times:
        truth = sim.simulate_transients(fine, snr=snr, n_times=n_times, rng=seed)
    else:
        truth = sim.simulate_focal(fine, n_sources, snr=snr, rng=seed)
    fit = msi.irmxne(
        truth.evoked, coarse.forward, truth.noise_cov, loose=1, output="fit"
    )
    error = sim.localisation_errors(truth, fit).max(initial=0)
    return len(fit.dipoles) - n_sources, error > 0.01


def over_alpha(data, seeds, alpha, n_reweightings):
    """Return true and false positives, size, both RMSEs and Krippendorff's alpha."""
    fine, coarse = heads(data)
    truths = _auditory(data, seeds)
    inputs = [truth.evoked for truth in truths], coarse.forward, fine.noise_cov
    options = dict(alpha=alpha, n_reweightings=n_reweightings, loose=1, output="fit")
    errors = []
    for debias in (False, True):
        fits = msi.irmxne(*inputs, debias=debias, **options)
        left = [
            t.signal.get_data("grad")
            - f.evoked.get_data("grad")
            + f.residual.get_data("grad")
            for t, f in zip(truths, fits)
        ]
        errors.append(
            100
            * np.mean([np.linalg.norm(e) for e in left])
            / np.linalg.norm(truths[0].signal.get_data("grad"))
        )
    active = np.array([fit.to_dense().data.any(axis=1) for fit in fits])
    near = cdist(coarse.forward["source_rr"], truths[0].positions).min(axis=1) < 0.01
    counts = [(active & mask).sum(axis=1).mean() for mask in (near, ~near, True)]
    return [*counts, *errors, sim.krippendorff_alpha(active)]


@cache
def _auditory(data, seeds):
    return [
        sim.simulate_focal(heads(data)[0], near=AUDITORY_CORTICES, rng=s) for s in seeds
    ]


def stability(data, snr, alpha, n_subsets, seed):
    """Return the recurrence of the true sources and of the spurious ones."""
    fine, coarse = heads(data)
    truth = sim.simulate_focal(fine, rng=seed)
    epochs = sim.simulate_epochs(truth, snr=snr, rng=seed)
    options = dict(alpha=alpha, loose=1, n_resamples=n_subsets, n_jobs=1)
    result = msi.selection_probability(
        epochs, coarse.forward, truth.noise_cov, **options
    )
    distances = cdist([dipole.pos[0] for dipole in result.fit.dipoles], truth.positions)
    true, spurious = distances.argmin(axis=0), distances.min(axis=1) > 0.02
    return result.recurrence[true], result.recurrence[spurious]


def exact_runs(options, seeds):
    rows = []
    for name, case in CASES.items():
        surplus, far = np.transpose(
            harness.in_parallel(recovery, [(options.data, s, *case) for s in seeds])
        )
        outcomes = (
            (surplus == 0) & (far == 0),
            surplus < 0,
            surplus > 0,
            (surplus == 0) & (far == 1),
        )
        rows.append(
            [name, len(seeds), *(f"{100 * each.mean():.0f}" for each in outcomes)]
        )
    header = [
        "Case",
        "Runs",
        "Exact (%)",
        "Too few (%)",
        "Too many (%)",
        "Misplaced (%)",
    ]
    harness.report(options.out, "accuracy_irmxne", header, rows)


def comparison(options, seeds):
    cases = [
        (options.data, seeds[:12], a, n) for n in VARIANTS.values() for a in ALPHAS
    ]
    results = np.reshape(harness.in_parallel(over_alpha, cases), (2, len(ALPHAS), -1))
    titles = [
        "True positives",
        "False positives",
        "Active sources",
        "RMSE (% of signal)",
        "Krippendorff's α",
    ]
    figure, axes = harness.subplots(1, 5, figsize=(13, 2.9))
    for name, values, colour in zip(VARIANTS, results, ("#0072B2", "#D55E00")):
        for ax, column, title in zip(axes, (0, 1, 2, 3, 5), titles):
            ax.plot(ALPHAS, values[:, column], "o-", color=colour, label=name)
            ax.set(title=title, xlabel="alpha (%)")
        axes[3].plot(ALPHAS, values[:, 4], "o--", color=colour)
    for ax in axes:
        ax.set_ylim(bottom=0)
    axes[1].legend(frameon=False)
    axes[3].set_title("RMSE (%); dashed: debiased")
    harness.save(figure, options.out, "mxne_and_irmxne")


def recurrence(options, seeds):
    rows = []
    for snr, alpha in RECURRENCE:
        used = seeds[: options.recurrence_runs]
        cases = [(options.data, snr, alpha, options.subsets, seed) for seed in used]
        kinds = map(np.concatenate, zip(*harness.in_parallel(stability, cases)))
        for name, shares in zip(("true", "spurious"), kinds):
            spread = np.quantile(shares, [0, 0.5, 1]) if len(shares) else ()
            cells = [f"{value:.2f}" for value in spread] or [""] * 3
            rows.append([snr, alpha, name, len(shares), (shares > 0.9).sum(), *cells])
    header = ["SNR", "alpha", "Sources", "Number", "Above 0.9"]
    header += ["Lowest", "Median", "Highest"]
    harness.report(options.out, "accuracy_stability", header, rows)


def main():
    options = harness.arguments(__doc__, runs=100, recurrence_runs=8, subsets=100)
    heads(options.data)  # fills the cache of forwards before workers start
    for study in (exact_runs, comparison, recurrence):
        study(options, range(options.seed, options.seed + options.runs))


if __name__ == "__main__":
    main()
