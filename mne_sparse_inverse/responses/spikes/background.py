"""What surrounds marked spikes: the sound channels, and the noise on them."""

from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from ...noise.covariance import Samples, regularised, type_scale
from ...recordings.channels import average_reference, kinds_of, usable_channels
from ...recordings.electrodes import sound_channels
from ...recordings.mapping import Continuous
from ...recordings.marks import HALF, Marks, Reader, decimation
from ...recordings.stretches import is_clear
from ...spikes.snippets import FAR, NEAR, Snippets
from ..response import as_covariance
from ..sensors import make_sensors
from ..whitening import Rank

# Of the background's snippets, which are kept. Blinks stay, as the spikes have them.
_QUIETEST = 0.99
_LOAD = 0.02  # of the noise's variance, so that no faint pattern counts
_SPIKE = (-0.25, 0.5)  # s around a mark that are no background
_PATTERNS = 64  # the strongest, in which spikes are compared


class Background(NamedTuple):
    """A recording's sound channels, and their noise."""

    reader: Reader
    operator: NDArray  # (n_sound, n_read): it picks them, and sets their reference
    info: mne.Info  # of those channels, without anything of the patient
    quiet: NDArray  # (n, n_sound, n_times) snippets of other times, but the loudest
    samples: Samples
    whitener: NDArray
    # (n_patterns, n_read): to patterns on one scale, without what is projected out.
    patterns: NDArray

    def around(self, times: NDArray, seconds: float = HALF) -> NDArray:
        """Return the sound channels around some times, (n, n_sound, n_times)."""
        return self.operator @ self.reader.around(times, seconds)


def read_snippets(
    raw: Continuous, marks: Marks, places: Marks, forward: mne.Forward, rank: Rank
) -> tuple[Snippets, Snippets, Background]:
    """Return the patterns around marks and around other places, and the background."""
    names = usable_channels([raw.info], forward, None)
    reader = Reader(raw, names)
    seconds = max(marks.widths.max() + NEAR.seconds, FAR.seconds) + HALF
    marked, other = (reader.around(each.times, seconds) for each in (marks, places))
    half = round(HALF * reader.sfreq)
    quiet = other[..., other.shape[2] // 2 + np.arange(-half, half + 1)]
    variances = (average_reference(kinds_of(raw.info, names)) @ quiet).var(axis=2)
    if not variances.any():
        raise ValueError(
            "The recording is flat away from the marks, so its noise is unknown."
        )
    loudness = (variances / (np.median(variances, axis=0) + 1e-300)).mean(axis=1)
    kept = loudness <= np.quantile(loudness, _QUIETEST, method="higher")
    noise = _between_spikes(quiet[kept], places.times[kept], marks, reader.sfreq)
    scatter, count = noise.T @ noise, len(noise)
    names, kinds, operator = sound_channels(scatter, names, raw.info, forward)
    samples = Samples(
        operator @ scatter @ operator.T / count,
        60 * count / reader.sfreq,
        "recording away from the marks",
        count,
    )
    scale, info = type_scale(samples.matrix, kinds), _anonymous(raw.info, names)
    estimate = regularised(samples, kinds, _LOAD * scale**2)
    noise_cov = as_covariance(estimate, samples, names)[0]
    sensors = make_sensors([info], noise_cov, names, rank)
    scaled = sensors.project(operator) / scale[:, None]
    both = sum(each @ each.T for part in (marked, other) for each in part)
    powers, axes = np.linalg.eigh(scaled @ both @ scaled.T)
    patterns = axes[:, powers > 1e-10 * powers[-1]][:, -_PATTERNS:].T @ scaled
    return (
        Snippets(patterns @ marked, *marks, reader.sfreq),
        Snippets(patterns @ other, *places, reader.sfreq),
        Background(
            reader,
            operator,
            info,
            operator @ quiet[kept],
            samples,
            sensors.whitener,
            patterns,
        ),
    )


def _between_spikes(
    snippets: NDArray, middles: NDArray, marks: Marks, sfreq: float
) -> NDArray:
    """Return the samples, (n, n_channels), that lie away from the marks; each once."""
    count = snippets.shape[2]
    numbers = np.round(middles * sfreq)[:, None] + np.arange(count) - count // 2
    numbers, first = np.unique(numbers, return_index=True)
    spans = marks.times[:, None] + np.outer(marks.widths, [-1, 1]) + _SPIKE
    is_away = is_clear(numbers / sfreq, 0.0, spans)
    rows, columns = np.divmod(first[is_away] if is_away.mean() > 0.25 else first, count)
    return snippets[rows, :, columns]


def _anonymous(info: mne.Info, names: list[str]) -> mne.Info:
    """Return the info of decimated channels, without anything of the patient."""
    step = decimation(info["sfreq"])
    like = mne.EvokedArray(np.zeros((info["nchan"], 4 * step)), info, verbose="error")
    like.pick(names, verbose="error").decimate(step, verbose="error")
    like.set_meas_date(None).anonymize(verbose="error")
    for key in (
        "subject_info",
        "description",
        "experimenter",
        "proj_name",
        "device_info",
    ):
        like.info[key] = None
    return like.info
