"""The route of spikes: from marks in a recording to the mean spike of each type."""

from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import collected_warnings, listed, warn
from ..noise.chance import Verdict
from ..noise.covariance import Samples, excess_power, regularised, type_scale
from ..noise.spectrum import cosines, n_slow
from ..noise.trials import Trials
from ..recordings.artefacts import Signs, ecg_rows
from ..recordings.averages import evoked_from
from ..recordings.channels import average_reference, kinds_of, usable_channels
from ..recordings.electrodes import sound_channels
from ..recordings.marks import HALF, Snippets, decimation, read_around, read_snippets
from ..recordings.plausibility import check_units
from .response import Response, as_covariance
from .sensors import make_sensors
from .spike_types import SHIFT, judge_types, sort_spikes
from .whitening import Rank

_BASELINE = -0.12  # s from the peak: the baseline ends here
_ONSET = 0.15  # of the peak
_RISE = (0.015, 0.1)  # s: the shortest and the longest
# Of the background's snippets, which are kept. Blinks stay, as the spikes have them.
_QUIETEST = 0.99
_LOAD = 0.02  # of the noise's variance, so that no faint pattern splits a type
_TRACED, _TRACE = 15, 1.55  # marks, and s around them, in which a pulse is sought


class SpikeType(NamedTuple):
    """One type of spike."""

    response: Response  # the mean, from its onset to its peak
    spikes: NDArray  # (n_spikes, n_channels, n_times) aligned
    times: NDArray  # (n_times,) in s from the peak


class _Marked(NamedTuple):
    """A recording's snippets on its sound channels, and their noise."""

    snippets: Snippets
    info: mne.Info  # of those channels, without anything of the patient
    samples: Samples
    whitener: NDArray
    elsewhere: NDArray  # all snippets of the background, the loudest too


def spike_types(
    raw: mne.io.BaseRaw,
    marks: NDArray,
    forward: mne.Forward,
    rank: Rank,
    sensor_error: float,
) -> list[SpikeType]:
    """Sort and test marks, in s, and average each type; the commonest comes first.

    If no type stands out from chance, the commonest is returned with that verdict.
    ``sensor_error`` is as in :func:`make_response`.
    """
    marked = _read(raw, marks, forward, rank)
    snippets, sfreq = marked.snippets, marked.info["sfreq"]
    whitened = marked.whitener @ snippets.spikes, marked.whitener @ snippets.background
    types, peaks = sort_spikes(*whitened, sfreq)
    verdicts = judge_types(
        whitened[0], marked.whitener @ marked.elsewhere, types, sfreq
    )
    kept = [i for i, verdict in enumerate(verdicts) if verdict.is_significant] or [0]
    left_out = snippets.left_out.copy()
    if not (has_type := np.isin(types, kept)).all():
        left_out["unlike any type of spike"] = (
            snippets.marks[~has_type].round(3).tolist()
        )
    for reason, seconds in left_out.items():
        warn(
            f"{len(seconds)} marks are left out, as they are {reason}: those at "
            f"{listed([f'{t:g}' for t in seconds])} s."
        )
    found = []
    for number, label in enumerate(kept, start=1):
        own = types == label
        times, spikes = _aligned(
            snippets.spikes[own], peaks[own], marked.whitener, sfreq
        )
        response = _response(marked, spikes, times, verdicts[label], sensor_error)
        response.evoked.comment = f"spike type {number}"
        shifts = peaks[own] - snippets.spikes.shape[2] // 2
        middles = snippets.marks[own] + shifts / sfreq
        assumed = dict(
            marks=snippets.marks[own].round(3).tolist(), left_out_marks=left_out
        )
        response = replace(
            response,
            assumed=assumed | response.assumed,
            signs=_signs(raw, marked, spikes.mean(axis=0), times, middles),
        )
        found.append(SpikeType(response, spikes, times))
    check_units(found[0].response.evoked, marked.info.ch_names)
    return found


def _read(
    raw: mne.io.BaseRaw, marks: NDArray, forward: mne.Forward, rank: Rank
) -> _Marked:
    names = usable_channels([raw.info], forward, None)
    snippets = read_snippets(raw, marks, names)
    quiet = snippets.background
    variances = (average_reference(kinds_of(raw.info, names)) @ quiet).var(axis=2)
    if not variances.any():
        raise ValueError(
            "The recording is flat away from the marks, so its noise is unknown."
        )
    loudness = (variances / (np.median(variances, axis=0) + 1e-300)).mean(axis=1)
    quiet = quiet[loudness <= np.quantile(loudness, _QUIETEST, method="higher")]
    scatter = np.tensordot(quiet, quiet, ([0, 2], [0, 2]))
    names, kinds, operator = sound_channels(scatter, names, raw.info, forward)
    elsewhere = operator @ snippets.background
    snippets = snippets._replace(
        spikes=operator @ snippets.spikes, background=operator @ quiet
    )
    info, count = _anonymous(raw.info, names), quiet[:, 0].size
    samples = Samples(
        operator @ scatter @ operator.T / count,
        60 * HALF * 2 * len(quiet),
        "recording away from the marks",
        count,
    )
    estimate = regularised(
        samples, kinds, _LOAD * type_scale(samples.matrix, kinds) ** 2
    )
    noise_cov = as_covariance(estimate, samples, names)[0]
    whitener = make_sensors([info], noise_cov, names, rank).whitener
    return _Marked(snippets, info, samples, whitener, elsewhere)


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


def _aligned(
    snippets: NDArray, peaks: NDArray, whitener: NDArray, sfreq: float
) -> tuple[NDArray, NDArray]:
    """Return times from the peak of the mean, and the spikes, less their baselines."""
    half = snippets.shape[2] // 2 - round(SHIFT * sfreq)
    spikes = np.array(
        [each[:, peak - half : peak + half + 1] for each, peak in zip(snippets, peaks)]
    )
    offsets = np.arange(-half, half + 1)
    spikes -= spikes[..., offsets < _BASELINE * sfreq].mean(axis=2, keepdims=True)
    sizes = np.linalg.norm(whitener @ spikes.mean(axis=0), axis=0)
    peak = offsets[(sizes * (np.abs(offsets) <= SHIFT * sfreq)).argmax()]
    return (offsets - peak) / sfreq, spikes


def _response(
    marked: _Marked,
    spikes: NDArray,
    times: NDArray,
    verdict: Verdict,
    sensor_error: float,
) -> Response:
    """Return the mean spike from onset to peak, with the background as noise."""
    snippets, info, samples = marked[:3]
    names, mean, count = info.ch_names, spikes.mean(axis=0), len(spikes)
    kinds, peak = kinds_of(info, names), int(np.abs(times).argmin())
    scaled = mean / type_scale(samples.matrix, kinds)[:, None]
    sizes = scaled[:, peak] @ scaled
    is_low = (sizes < _ONSET * sizes[peak]) & (times < -_RISE[0])
    window = slice(int(np.flatnonzero(is_low | (times < -_RISE[1]))[-1]), peak + 1)
    evoked = evoked_from(mean[:, window], info, times[window][0], nave=count)
    excess = excess_power(evoked.data, count, kinds, samples.matrix)
    estimate = regularised(samples, kinds, sensor_error * excess)
    with collected_warnings(silent=True):  # they were given when the spikes were read
        noise_cov, origin = as_covariance(estimate, samples, names)
    # Windows of the background stand for trials, scaled so that their mean is as noisy
    # as that of the spikes.
    quiet = snippets.background[..., : len(times)]
    quiet = quiet[..., window] - quiet[..., times < _BASELINE].mean(
        axis=2, keepdims=True
    )
    residuals = cosines(quiet - quiet.mean(axis=0)) * np.sqrt(len(quiet) / count)
    trials = Trials(
        residuals + cosines(evoked.data),
        np.full(len(quiet), 1 / len(quiet)),
        residuals,
        n_slow(len(evoked.times), info["sfreq"]),
        verdict=verdict,
    )
    assumed = dict(noise_cov=origin, tmin=float(evoked.times[0]), tmax=0.0)
    return Response(evoked, names, noise_cov, estimate.applied_to(trials), assumed)


def _signs(
    raw: mne.io.BaseRaw,
    marked: _Marked,
    mean: NDArray,
    times: NDArray,
    middles: NDArray,
) -> Signs:
    """Read what could show the heart, around the middles of a type's spikes, in s."""
    names, peak = marked.info.ch_names, int(np.abs(times).argmin())
    middles = middles[:: -(-len(middles) // _TRACED)]
    peaks = middles + (peak - len(times) // 2) / marked.info["sfreq"]
    spatial = marked.whitener @ mean[:, peak] @ marked.whitener
    traces, ecg = spatial @ read_around(raw, peaks, names, _TRACE), None
    if leads := [raw.ch_names[row] for row in ecg_rows(raw.info)[:1]]:
        beats = read_around(raw, middles, leads, np.ptp(times) / 2)
        ecg = np.median(beats[:, 0], axis=0)
    return Signs(evoked_from(mean, marked.info, times[0]), traces, ecg)
