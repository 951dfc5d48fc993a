"""CARSS with FOCUSS on a 5 mm grid, beside the same FOCUSS without reduction."""

import mne_sparse_inverse as msi

from . import harness


def whole_calls(n_rounds, n_times, snr_db):
    head = msi.simulation.sphere_head(5)
    recordings = [
        msi.simulation.simulate_dipoles(
            head, 3, snr_db=snr_db, n_times=n_times, rng=seed
        ).evoked
        for seed in (1000, 1001, 1002)
    ]
    options = dict(solver="focuss", n_rounds=n_rounds)
    return lambda: [
        msi.carss(e, head.forward, head.noise_cov, **options) for e in recordings
    ]


def main():
    options, rows, threads = harness.arguments(__doc__), [], None
    for n_times, snr_db in ((1, None), (1, 17), (200, 17), (2000, 17)):
        if threads is None:
            threads, peer = harness.best_threads(whole_calls, 0, n_times, snr_db)
        else:
            peer = harness.measure(whole_calls, 0, n_times, snr_db, threads=threads)
        ours = harness.measure(whole_calls, 8, n_times, snr_db, repeat=2)
        per_call = (cost._replace(seconds=cost.seconds / 3) for cost in (peer, ours))
        noise = f"{snr_db} dB" if snr_db else "no noise"
        rows.append(
            harness.compared(
                f"{n_times:,} sample{'s' * (n_times > 1)}, {noise}", *per_call
            )
        )
    harness.report(options.out, "speed_carss", harness.COMPARISON, rows)


if __name__ == "__main__":
    main()
