"""irTF-MxNE beside MNE's tf_mixed_norm, and its growth with the samples."""

from functools import partial

import mne

import mne_sparse_inverse as msi
from mne_sparse_inverse import compat

from . import harness

OPTIONS = dict(
    alpha=40, l1_ratio=0.05, wsize=[16, 64], tstep=[2, 4], loose=0.2, depth=0.9
)


def whole_call(data, who):
    inputs = harness.auditory(data, -0.05, 0.3)
    return dict(
        peer=lambda: mne.inverse_sparse.tf_mixed_norm(
            *inputs, n_tfmxne_iter=5, **OPTIONS
        ),
        given=lambda: msi.irtf_mxne(*inputs, **OPTIONS),
        automatic=lambda: msi.irtf_mxne(*inputs),
        compat=lambda: compat.tf_mixed_norm(*inputs, n_tfmxne_iter=5, **OPTIONS),
    )[who]


def long_call(data, n_times, options):
    (head,) = harness.heads(data, "mag", "ico4")
    evoked = msi.simulation.simulate_transients(head, n_times=n_times, rng=1000).evoked
    return lambda: msi.irtf_mxne(evoked, head.forward, head.noise_cov, **options)


def main():
    options = harness.arguments(__doc__)
    threads = harness.best_threads(whole_call, options.data, "peer")[0]
    names = dict(
        given="same settings", automatic="all automatic", compat="compat.tf_mixed_norm"
    )
    timed = partial(harness.measure, whole_call, options.data, repeat=3)
    peer, *ours = harness.in_turns(
        partial(timed, "peer", threads=threads),
        *(partial(timed, who) for who in names),
    )
    rows = [
        harness.compared(name, peer, own) for name, own in zip(names.values(), ours)
    ]
    harness.report(options.out, "speed_irtf_mxne", harness.COMPARISON, rows)
    rows = []
    for name, settings in (("alpha 40", OPTIONS), ("automatic", {})):
        timed = partial(harness.measure, long_call, options.data, repeat=3)
        short, long = harness.in_turns(
            *(partial(timed, n, settings) for n in (256, 2560)), count=2
        )
        times = short.seconds, long.seconds, long.seconds / short.seconds
        rows.append([name, *(f"{value:.3g}" for value in times), f"{long.memory:.2f}"])
    header = [
        "Call",
        "256 samples (s)",
        "2,560 samples (s)",
        "Ratio",
        "Memory at 2,560 (GB)",
    ]
    harness.report(options.out, "growth_irtf_mxne", header, rows)


if __name__ == "__main__":
    main()
