"""What an average's own baseline shows: where it ends, and how loud its noise is."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import fdtri

from ..solvers.core.blocks import energy, smaller_gram

FEWEST_SAMPLES = 5
_FALSE_ALARM = 0.005
_DRIFT = 1.6  # slow noise is louder after a baseline than within it, by this factor
_STRETCH = 20  # samples: the fewest over which a rate of change is measured
_RISEN = 3.0  # times the baseline's usual size: the response has begun


def response_onset(values: NDArray) -> int:
    """Return where a rise begins that lasts to the end of a baseline, or its length.

    ``values``, (n_channels, n_times), are on one scale.
    """
    count = values.shape[1]
    if count < 4 * FEWEST_SAMPLES:
        return count
    early = np.median(values[:, : count // 2], axis=1, keepdims=True)
    sizes = np.linalg.norm(values - early, axis=0)
    usual = np.quantile(sizes[: count // 2], 0.75)
    if not sizes[-max(count // 10, 1) :].max() > _RISEN * usual > 0:
        return count
    peak = count // 2 + int(sizes[count // 2 :].argmax())
    quiet = np.flatnonzero(sizes[:peak] <= usual)
    return max(int(quiet[-1]) + 1, count // 2)


def loud_courses(values: NDArray, fitted: slice, length: int) -> int:
    """Count a window's time courses that are louder than its baseline's noise can be.

    ``values``, (n_channels, n_times), are on one scale, and begin with a baseline of
    ``length`` samples. That shows the noise's size, if little of its shape.
    """
    from scipy.ndimage import uniform_filter1d

    values = values - values[:, :length].mean(axis=1, keepdims=True)
    window, baseline = values[:, fitted], values[:, :length]
    variance = energy(baseline) / (length - 1)
    if not variance:
        return min(window.shape)
    gram = smaller_gram(baseline)
    _, sizes, courses = np.linalg.svd(window, full_matrices=False)
    # Satterthwaite's degrees of freedom: of one sample's power, and of the baseline's.
    n_maps = gram.trace() ** 2 / energy(gram)
    overlaps = [
        np.vdot(baseline[:, lag:], baseline[:, : length - lag])
        for lag in range(length // 3 + 1)
    ]
    n_alike = max(2 * np.sum(np.square(overlaps / overlaps[0])) - 1, 1.0)

    def limit(width: int, total: int) -> float:
        freedom = [n_maps * max(count / n_alike, 1) for count in (width, length - 1)]
        return fdtri(*freedom, 1 - _FALSE_ALARM * min(width / total, 1))

    # A drift moves away from any baseline, but changes no faster than within it.
    width = min(length, window.shape[1])
    span, so_far = min(max(width, _STRETCH), length), values[:, : fitted.stop]
    changes = sliding_window_view(so_far, span, axis=1)[:, :: span // 10 + 1]
    changes = np.sum([channel.var(axis=1) for channel in changes], axis=0)
    usual = changes[: (length - span) // (span // 10 + 1) + 1].mean()
    if changes.max() <= usual * limit(span, window.shape[1]):
        return 0
    ratio = limit(width, window.shape[1])
    powers = (sizes[:, None] * courses) ** 2
    threshold = variance * ratio * (1 + (_DRIFT - 1) * (1 - 1 / n_alike))
    if uniform_filter1d(powers.sum(axis=0), width).max() <= threshold:
        return 0
    loudest = np.linalg.eigvalsh(gram)[-1] / (length - 1) * ratio
    peaks = uniform_filter1d(powers, width, axis=1).max(axis=1)
    return max(int(np.sum(peaks > loudest)), 1)
