"""Finding spikes that are like some examples, by a matched filter.

The filter is best for the examples' map and waveform in the background's spectrum. Its
threshold comes from the same filter with the opposite sign: noise and most artefacts
match that as often, and spikes do not.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .snippets import SHARP, filtered, loaded_whitener, unit

_WAVE = (-0.1, 0.25)  # s from the peak: the spike and its slow wave
_VARIATION = 0.02  # of the spike's power, added to the noise at each frequency
_LOAD, _LOAD_IF_CROWDED = 0.015, 3.0  # of the noise's mean variance
_LOCAL = 2.0  # s over which the background's level is measured
APART = 0.25  # s between two spikes, at least
_FALSE_RATE = 0.5 / 600  # false finds per s that the threshold allows
_GAUSSIAN = 4.3  # the score that Gaussian noise reaches at that rate
# Of the way from that threshold to the finds' median. Artefacts of one sign need a
# margin, and clear spikes can afford it.
_MARGIN = 0.15
_IF_CROWDED = 2.5  # the threshold where spikes are so dense that few finds can be false


class Detector(NamedTuple):
    """A matched filter for one type of spike."""

    kernel: NDArray  # (n_channels, n_lags); its output has a spread of 1 in noise
    others: NDArray  # (rank, n_channels): a whitener of all maps but the spike's
    sfreq: float

    def scores(self, values: NDArray) -> NDArray:
        """Return how clearly each sample of (n_channels, n_times) is a spike's peak.

        The filter's output is divided by the noise around it. That is large during a
        loud stretch, and at an artefact, which has other maps as well.
        """
        from scipy.ndimage import median_filter, uniform_filter1d
        from scipy.signal import oaconvolve

        trace = oaconvolve(values, self.kernel[:, ::-1], "same", axes=1).sum(axis=0)
        level = 1.48 * median_filter(np.abs(trace), round(_LOCAL * self.sfreq) | 1)
        rest = np.mean(filtered(self.others @ values, self.sfreq, SHARP) ** 2, axis=0)
        rest = np.sqrt(uniform_filter1d(rest, round(0.06 * self.sfreq) | 1).clip(0))
        return trace / np.maximum(np.sqrt((level**2 + 1) / 2), rest).clip(1)


def make_detector(
    spikes: NDArray, background: NDArray, sfreq: float, is_crowded: bool
) -> Detector:
    """Make a filter from aligned spikes and other snippets, (n, n_channels, n_times).

    The peak lies in the middle, and all channels are on one scale. If spikes fill the
    background, whitening would take out their own map, so it is then hardly done.
    """
    from scipy.signal.windows import tukey

    count, n_channels = spikes.shape[2], spikes.shape[1]
    times = (np.arange(count) - count // 2) / sfreq
    quiet = filtered(background, sfreq, SHARP)[..., ::3].mT.reshape(-1, n_channels)
    load = _LOAD_IF_CROWDED if is_crowded else _LOAD
    whitener = loaded_whitener(quiet, load * np.mean(quiet**2))
    mean = spikes.mean(axis=0)
    # One map and one waveform hold far less of a few examples' noise than their mean.
    sharp = filtered(mean, sfreq, SHARP)[:, np.abs(times) < 0.1]
    axes, _, courses = np.linalg.svd(whitener @ sharp, full_matrices=False)
    field = unit(sharp @ courses[0])
    wave = axes[:, 0] @ whitener @ mean / (axes[:, 0] @ whitener @ field)
    is_within = (_WAVE[0] <= times) & (times <= _WAVE[1])
    wave[is_within] *= tukey(is_within.sum(), 0.3)
    spectrum = np.fft.rfft(wave * is_within)
    freqs, taper = np.fft.rfftfreq(count, 1 / sfreq), tukey(count, 0.5)
    noise = np.fft.rfft(background * taper).transpose(2, 1, 0)
    scatter = (noise @ noise.conj().mT).real / len(background)
    widths = 1 + 0.15 * freqs[:, None]  # Hz, over which the spectrum is averaged
    near = np.exp(-0.5 * ((freqs[:, None] - freqs) / widths) ** 2)
    scatter = np.tensordot(near / near.sum(axis=1, keepdims=True), scatter, 1)
    powers = np.trace(scatter, axis1=1, axis2=2) / n_channels
    # Beyond the band the data have no power, and must get no weight.
    loads = (
        _VARIATION * np.abs(spectrum) ** 2 / n_channels
        + load * powers
        + 1e-4 * powers.max()
    )
    weights = np.linalg.solve(
        scatter + loads[:, None, None] * np.eye(n_channels), field
    )
    kernel = np.fft.irfft(weights.T * spectrum, count) * taper
    outputs = np.tensordot(background, kernel, 2)
    others = np.linalg.svd(axes[:, :1])[0][:, 1:].T @ whitener
    rest = np.mean((quiet @ others.T) ** 2, axis=1)
    others /= np.sqrt(np.median(rest[rest > 1e-6 * rest.mean()]))  # parts may be flat
    return Detector(
        kernel / (1.48 * np.median(np.abs(outputs[outputs != 0]))), others, sfreq
    )


def extremes(scores: NDArray, sfreq: float, is_crowded: bool) -> NDArray:
    """Return the samples at which a score is the largest nearby, of either sign.

    Among dense spikes the opposite sign shows only their other phases, and is ignored.
    """
    from scipy.signal import find_peaks

    sizes = scores if is_crowded else np.abs(scores)
    return find_peaks(sizes, height=2.0, distance=APART * sfreq)[0]


def threshold(scores: NDArray, seconds: float, is_crowded: bool) -> float:
    """Return the score of a spike, from the :func:`extremes` of so long a recording."""
    if is_crowded:
        return _IF_CROWDED
    # The strongest opposite scores give an exponential tail.
    opposite = np.sort(-scores[scores < 0])[::-1][: max(round(seconds / 15), 10)]
    least = _GAUSSIAN
    if len(opposite) > 1:
        decay = np.mean(opposite[:-1] - opposite[-1])
        rarity = np.log(len(opposite) / (_FALSE_RATE * seconds))
        least = max(least, opposite[-1] + decay * rarity)
    found = scores[scores > least]
    return float(least + _MARGIN * (np.median(found) - least) if len(found) else least)
