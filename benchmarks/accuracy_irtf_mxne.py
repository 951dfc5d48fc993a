"""irTF-MxNE: the paper's simulation, its Fig. 1b, and the leakage between sources."""

from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi
from mne_sparse_inverse import simulation as sim

from . import harness

S1_AND_S2 = np.array([(-0.042, 0.0, 0.1), (-0.052, 0.012, 0.06)])
ALPHAS = (10, 15, 22, 33, 50)
DICTIONARIES = {"16 ms": ([16], [2]), "64 ms": ([64], [4]), "both": ([16, 64], [2, 4])}


@cache
def head_of(data):
    return next(harness.heads(data, "mag", "ico4"))


def automatic(data, method, placed, seed):
    """Return whether the run is exact, the explained signal and the leakage."""
    head = head_of(data)
    truth = sim.simulate_transients(head, near=S1_AND_S2 if placed else None, rng=seed)
    fit = msi.apply_sparse_inverse(
        truth.evoked, head.forward, head.noise_cov, method, loose=1, output="fit"
    )
    exact = len(fit.dipoles) == 2 and sim.localisation_errors(truth, fit).max() < 0.01
    leakage = np.nan
    if exact:
        # Each waveform is regressed on both true ones: how much of the other is in it?
        found = [
            fit.dipoles[i]
            for i in cdist(truth.positions, [d.pos[0] for d in fit.dipoles]).argmin(1)
        ]
        unit = truth.time_courses / np.linalg.norm(
            truth.time_courses, axis=1, keepdims=True
        )
        parts = [
            np.linalg.norm(
                np.linalg.lstsq(unit.T, d.ori * d.amplitude[:, None])[0], axis=1
            )
            for d in found
        ]
        leakage = 50 * (parts[0][1] / parts[0][0] + parts[1][0] / parts[1][1])
    return exact, sim.explained_signal(truth, fit), leakage


def at_alpha(data, windows, alpha, seed):
    head = head_of(data)
    truth = sim.simulate_transients(head, near=S1_AND_S2, rng=seed)
    options = dict(
        alpha=alpha, wsize=windows[0], tstep=windows[1], loose=0, output="fit"
    )
    return sim.explained_signal(
        truth, msi.irtf_mxne(truth.evoked, head.forward, head.noise_cov, **options)
    )


def main():
    options = harness.arguments(__doc__, runs=40)
    head_of(options.data)
    seeds, rows = range(options.seed, options.seed + options.runs), []
    for placed, where in ((True, "S1 and S2"), (False, "random")):
        for method in ("irtf_mxne", "irmxne"):
            results = harness.in_parallel(
                automatic, [(options.data, method, placed, s) for s in seeds]
            )
            exact, explained, leakage = np.transpose(results)
            figures = (
                100 * exact.mean(),
                explained.mean(),
                explained.min(),
                np.nanmean(leakage),
            )
            rows.append(
                [where, method, len(seeds), *(f"{value:.1f}" for value in figures)]
            )
    header = [
        "Sites",
        "Method",
        "Runs",
        "Exact (%)",
        "Explained, mean (%)",
        "Worst (%)",
        "Leakage (%)",
    ]
    harness.report(options.out, "accuracy_irtf_mxne", header, rows)

    figure, ax = harness.subplots(figsize=(6, 3.4))
    for (name, windows), colour in zip(
        DICTIONARIES.items(), ("#D55E00", "#009E73", "#0072B2")
    ):
        cases = [
            (options.data, windows, alpha, seed)
            for alpha in ALPHAS
            for seed in seeds[:4]
        ]
        explained = np.reshape(
            harness.in_parallel(at_alpha, cases), (len(ALPHAS), -1)
        ).mean(1)
        print(name, explained.round(1))
        ax.plot(ALPHAS, explained, "o-", color=colour, label=name)
    ax.set(xlabel="alpha (%)", ylabel="Explained signal (%)")
    ax.legend(title="Windows", frameon=False)
    harness.save(figure, options.out, "dictionaries")


if __name__ == "__main__":
    main()
