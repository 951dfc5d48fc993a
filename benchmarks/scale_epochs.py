"""fit_sources on ever more epochs of 306 channels, in memory and on disk."""

import tempfile
from pathlib import Path

import mne
import numpy as np

import mne_sparse_inverse as msi

from . import harness

COUNTS = (250, 500, 1000)


def write_raw(data, path):
    """Write a recording of back-to-back trials; return the samples in each."""
    (head,) = harness.heads(data, True, "ico4")
    truth = msi.simulation.simulate_transients(head, n_times=256, rng=1000)
    epochs = msi.simulation.simulate_epochs(truth, COUNTS[-1], rng=1000)
    mne.io.RawArray(np.hstack(epochs.get_data(copy=False)), epochs.info).save(path)
    return len(epochs.times)


def whole_call(data, path, n_times, count, preload):
    (head,) = harness.heads(data, True, "ico4")
    raw = mne.io.read_raw_fif(path)
    events = np.outer(n_times * np.arange(count), [1, 0, 0]) + [0, 0, 1]
    epochs = mne.Epochs(
        raw, events, None, 0, raw.times[n_times - 1], None, preload=preload
    )
    return lambda: len(msi.fit_sources(epochs, head.forward).dipoles)


def main():
    options, rows = harness.arguments(__doc__), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trials_raw.fif"
        n_times = write_raw(options.data, path)
        for count in COUNTS:
            costs = [
                harness.measure(whole_call, options.data, path, n_times, count, preload)
                for preload in (True, False)
            ]
            cells = [f"{c.seconds:.1f} s, {c.memory:.2f} GB" for c in costs]
            size = 8e-9 * 306 * n_times * count
            rows.append([f"{count:,}", f"{size:.2f}", *cells, costs[1].result])
    header = ["Epochs", "Data (GB)", "Preloaded", "On disk", "Sources found, of 2"]
    harness.report(options.out, "scale_epochs", header, rows)


if __name__ == "__main__":
    main()
