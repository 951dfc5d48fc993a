"""How far each solver is from its floor: one product of the gain with the data."""

from functools import partial

import numpy as np

import mne_sparse_inverse as msi

from . import harness
from .accuracy.responses import real

LONG, SHORT = (0.0, 0.3), (0.05, 0.15)  # s
# The method, alpha, the window, and the step between the sources that are kept.
CALLS = [
    ("irmxne", 60, SHORT, 1),
    ("irmxne", 60, SHORT, 25),
    ("irmxne", 60, LONG, 1),
    ("irmxne", 20, LONG, 1),
    ("irmxne", "auto", LONG, 1),
    ("irtf_mxne", 40, LONG, 1),
    ("irtf_mxne", "auto", LONG, 1),
    ("svb_sccd", 40, LONG, 1),
    ("svb_sccd", "auto", LONG, 1),
    ("carss", "auto", LONG, 1),
    ("fit_sources", "auto", (0.0, 0.5), 1),
]


def inputs_of(data, method, window, step=1):
    """Return the arguments of a call, its forward, and the samples that it fits."""
    if method == "fit_sources":
        epochs = real(data, "oddball, standards").crop(None, window[1])
        return (epochs,), msi.template_forward(epochs.info), np.sum(epochs.times >= 0)
    evoked, forward, noise_cov = harness.auditory(data, *window)
    forward = harness.thinned(forward, step)
    return (evoked, forward, noise_cov), forward, len(evoked.times)


def whole_call(data, method, alpha, window, step):
    inputs = inputs_of(data, method, window, step)[0]
    return lambda: getattr(msi, method)(*inputs, alpha=alpha)


def one_pass(data, method, window):
    _, forward, n_times = inputs_of(data, method, window)
    gain = forward["sol"]["data"].astype(np.float32)
    values = np.ones((len(gain), n_times), np.float32)
    return lambda: gain.T @ values


def main():
    options, rows = harness.arguments(__doc__, needs_data=True), []
    for method, alpha, window, step in CALLS:
        case = options.data, method, alpha, window, step
        floor, ours = harness.in_turns(
            partial(harness.measure, one_pass, options.data, method, window, repeat=20),
            partial(harness.measure, whole_call, *case, repeat=5 if alpha == 60 else 2),
            count=2,
        )
        name = method + f", one source in {step}" * (step > 1)
        span = "-".join(f"{1e3 * time:.0f}" for time in window)
        times = f"{ours.seconds:.3g}", f"{1e3 * floor.seconds:.3g}"
        passes = ours.seconds / floor.seconds
        rows.append([name, alpha, span, *times, f"{passes:.{int(passes < 10)}f}"])
    header = ["Call", "alpha", "Window (ms)", "Time (s)", "One pass (ms)", "In passes"]
    harness.report(options.out, "speed_floor", header, rows)


if __name__ == "__main__":
    main()
