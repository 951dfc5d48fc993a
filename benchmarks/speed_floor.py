"""How far each solver is from its floor: one product of the gain with the data."""

import numpy as np

import mne_sparse_inverse as msi

from . import harness
from .accuracy.responses import real

CALLS = [
    ("irmxne", 60),
    ("irmxne", 20),
    ("irmxne", "auto"),
    ("irtf_mxne", 40),
    ("irtf_mxne", "auto"),
    ("svb_sccd", 40),
    ("svb_sccd", "auto"),
    ("carss", "auto"),
    ("fit_sources", "auto"),
]


def inputs_of(data, method):
    """Return the arguments of a call, its forward, and the samples that it fits."""
    if method != "fit_sources":
        inputs = harness.auditory(data, 0.0, 0.3)
        return inputs, inputs[1], len(inputs[0].times)
    epochs = real(data, "oddball, standards")
    return (epochs,), msi.template_forward(epochs.info), np.sum(epochs.times >= 0)


def whole_call(data, method, alpha):
    inputs = inputs_of(data, method)[0]
    return lambda: getattr(msi, method)(*inputs, alpha=alpha)


def one_pass(data, method):
    _, forward, n_times = inputs_of(data, method)
    gain = forward["sol"]["data"].astype(np.float32)
    values = np.ones((len(gain), n_times), np.float32)
    return lambda: gain.T @ values


def main():
    options, rows = harness.arguments(__doc__, needs_data=True), []
    for method, alpha in CALLS:
        floor = harness.measure(one_pass, options.data, method, repeat=20).seconds
        ours = harness.measure(whole_call, options.data, method, alpha, repeat=2)
        figures = ours.seconds, 1e3 * floor
        rows.append(
            [method, alpha, *(f"{x:.3g}" for x in figures), round(ours.seconds / floor)]
        )
    header = ["Call", "alpha", "Time (s)", "One pass (ms)", "In passes"]
    harness.report(options.out, "speed_floor", header, rows)


if __name__ == "__main__":
    main()
