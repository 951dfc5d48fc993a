"""CARSS: the paper's localisation errors."""

from functools import cache

import numpy as np

import mne_sparse_inverse as msi
from mne_sparse_inverse import simulation as sim

from . import harness

SOLVERS = {
    "default": {},
    "FOCUSS, rounds": dict(solver="focuss"),
    "FOCUSS, single pass": dict(solver="focuss", n_rounds=1),
    "FOCUSS, no reduction": dict(solver="focuss", n_rounds=0),
    "sLORETA, rounds": dict(solver="sloreta"),
    "sLORETA, single pass": dict(solver="sloreta", n_rounds=1),
    "sLORETA, no reduction": dict(solver="sloreta", n_rounds=0),
}
CASES = {
    "I": ("I", None),
    "II": ("II", None),
    "3 random": (3, None),
    "I, 17 dB": ("I", 17),
    "II, 13 dB": ("II", 13),
    "3 random, 17 dB": (3, 17),
    "3 random, 13 dB": (3, 13),
}
head = cache(sim.sphere_head)


def error(truth, fit, grouped):
    """Return the mean localisation error in mm."""
    errors = 1e3 * sim.localisation_errors(truth, fit)
    if grouped:  # as in the paper, the best of each group of three counts
        errors = errors.reshape(2, 3).min(axis=1)
    return errors.mean()


def study(sources, snr_db, seeds, options):
    truths = [
        sim.simulate_dipoles(head(), sources, snr_db=snr_db, rng=seed) for seed in seeds
    ]
    recordings = [truth.evoked for truth in truths]
    fits = msi.carss(
        recordings, head().forward, head().noise_cov, output="fit", **options
    )
    return np.mean([error(t, f, sources == "I") for t, f in zip(truths, fits)])


def main():
    options = harness.arguments(__doc__, runs=30)
    head()
    seeds = range(options.seed, options.seed + options.runs)
    cases = [
        (sources, snr_db, seeds if snr_db or sources == 3 else seeds[:1], settings)
        for settings in SOLVERS.values()
        for sources, snr_db in CASES.values()
    ]
    results = np.reshape(harness.in_parallel(study, cases), (len(SOLVERS), len(CASES)))
    rows = [[s, *(f"{v:.1f}" for v in values)] for s, values in zip(SOLVERS, results)]
    harness.report(options.out, "carss_localisation", ["Solver", *CASES], rows)


if __name__ == "__main__":
    main()
