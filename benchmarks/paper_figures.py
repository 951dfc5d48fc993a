"""Two figures of the papers, at given values of alpha."""

from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi
from mne_sparse_inverse import simulation as sim

from . import harness
from .accuracy.papers import S1_AND_S2
from .recordings import AUDITORY_CORTICES

ALPHAS = (10, 20, 30, 45, 60, 80)
TF_ALPHAS = (10, 15, 22, 33, 50)
DICTIONARIES = {"16 ms": ([16], [2]), "64 ms": ([64], [4]), "both": ([16, 64], [2, 4])}
VARIANTS = {"MxNE": 0, "irMxNE": 50}


@cache
def heads(data):
    return list(harness.heads(data, True, "ico5", "ico4"))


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


def comparison(options, seeds):
    cases = [(options.data, seeds, a, n) for n in VARIANTS.values() for a in ALPHAS]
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


def at_alpha(data, windows, alpha, seed):
    head = next(harness.heads(data, "mag", "ico4"))
    truth = sim.simulate_transients(head, near=S1_AND_S2, rng=seed)
    options = dict(alpha=alpha, wsize=windows[0], tstep=windows[1], loose=0)
    fit = msi.irtf_mxne(
        truth.evoked, head.forward, head.noise_cov, output="fit", **options
    )
    return sim.explained_signal(truth, fit)


def dictionaries(options, seeds):
    figure, ax = harness.subplots(figsize=(6, 3.4))
    colours = ("#D55E00", "#009E73", "#0072B2")
    for (name, windows), colour in zip(DICTIONARIES.items(), colours):
        cases = [(options.data, windows, a, s) for a in TF_ALPHAS for s in seeds[:4]]
        explained = np.reshape(
            harness.in_parallel(at_alpha, cases), (len(TF_ALPHAS), -1)
        )
        ax.plot(TF_ALPHAS, explained.mean(axis=1), "o-", color=colour, label=name)
    ax.set(xlabel="alpha (%)", ylabel="Explained signal (%)")
    ax.legend(title="Windows", frameon=False)
    harness.save(figure, options.out, "dictionaries")


def main():
    options = harness.arguments(__doc__, runs=12)
    heads(options.data)  # fills the cache of forwards before workers start
    for study in (comparison, dictionaries):
        study(options, range(options.seed, options.seed + options.runs))


if __name__ == "__main__":
    main()
