"""Each method's default call at ten times the samples and on the largest grid."""

import mne_sparse_inverse as msi
from mne_sparse_inverse.methods.dispatch import METHODS

from . import harness

SIZES = (("ico4", 256), ("ico4", 2560), ("ico5", 256))


def default(data, method, spacing, n_times):
    (head,) = harness.heads(data, True, spacing)
    near = [(-0.042, 0.005, 0.095), (0.052, 0.015, 0.062)]
    evoked = msi.simulation.simulate_transients(
        head, n_times=n_times, near=near, rng=1000
    ).evoked
    return lambda: msi.apply_sparse_inverse(
        evoked, head.forward, head.noise_cov, method
    )


def main():
    options, rows = harness.arguments(__doc__), []
    for method in METHODS:
        costs = [
            harness.measure(default, options.data, method, *size) for size in SIZES
        ]
        rows.append([method, *(f"{c.seconds:.1f} s, {c.memory:.2f} GB" for c in costs)])
    header = ["Method", *(f"{spacing}, {n:,} samples" for spacing, n in SIZES)]
    harness.report(options.out, "scale", header, rows)


if __name__ == "__main__":
    main()
