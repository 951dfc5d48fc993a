"""One subject's part in a study: their averages and their lead field, whitened."""

from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from ..._files import PathLike
from ...dipoles.courses import slow_parts, waves_of
from ...dipoles.prior import MAX_COURSES, TEMPLATE
from ...heads.geometry import Geometry
from ...heads.placement.montages import on_electrodes
from ...heads.sensors_on_template import head_for, prior_for
from ...noise.standardised import Standardised
from ...recordings.averages import as_evoked, combined
from ...recordings.channels import good_data
from ...recordings.conditions import (
    condition_of,
    condition_weights,
    contrasted,
    weights_of,
)
from ...recordings.consistency import check_mismatches
from ...recordings.limits import window_of
from ...recordings.plausibility import has_offsets
from ...recordings.readers import read_cov, read_forward
from ...responses.averages import make_response
from ...responses.steady_state import steady_basis
from ...responses.whitened import whiten
from ...responses.whitening import Rank
from ..head import Head, on_template, subject_model
from ..subjects import Subject, loaded, working_on
from .roster import recordings_of

_MAP_P_VALUE = 0.1  # the p-value up to which a subject's strongest map is used


class Plan(NamedTuple):
    """What is the same for all subjects."""

    template: Geometry
    subjects_dir: PathLike | None
    contrast: tuple[str, str] | None
    times: NDArray
    window: tuple[float, float]
    rank: Rank
    freqs: Any  # of a steady state, or None


class SubjectData(NamedTuple):
    """A subject's data and lead field, whitened."""

    head: Head
    averages: NDArray  # (n_conditions, rank, n_times) at the study's times
    naves: NDArray  # (n_conditions,)
    # The contrast, or all conditions together, in units of the subject's own noise:
    standardised: NDArray  # (rank, n_columns)
    n_samples: float  # its independent columns
    p_value: float  # of that response
    maps: NDArray  # (rank, n_maps) of its time courses that stand out
    focality: NDArray  # (n_maps,) the prior probability that few sources make each
    cautions: list[str]
    noise_origin: str  # where their covariance comes from


def read_subject(subject: Subject, plan: Plan) -> SubjectData:
    """Read and reduce one subject. Their epochs are not kept."""
    with working_on(subject.name) as cautions:
        forward = loaded(subject.forward, read_forward, "forward")
        noise_cov = loaded(subject.noise_cov, read_cov, "covariance")
        parts, averages = _conditions(subject, plan.contrast)
        both, noise_cov = on_electrodes([*parts, *averages], forward, noise_cov)
        parts, averages = both[: len(parts)], both[len(parts) :]
        info, times = parts[0].info, parts[0].times
        forward, assumed = head_for(info, forward)
        window = window_of(
            times, info["sfreq"], *np.clip(plan.window, times[0], times[-1])
        )
        freqs = plan.freqs
        response = make_response(
            parts,
            forward,
            noise_cov,
            window,
            sensor_error=prior_for(forward).load,
            shared=subject.baseline,
            basis=None if freqs is None else steady_basis(parts[0], window, freqs),
        )
        names, noise_cov = response.names, response.noise_cov
        check_mismatches(info, forward, noise_cov, names, assumed | response.assumed)
        model = subject_model(
            [info], forward, noise_cov, names, plan.rank, plan.subjects_dir
        )
        whitened, noise = whiten(model.sensors, [response], [1.0])
        if not whitened.data.any():
            raise ValueError("The data are all zero. Leave the subject out.")
        own = noise.standardise(model.probes())
        arrays = np.array([good_data(each, names) for each in averages])
        baseline = slice(min(window.start, int(np.sum(times < -1e-9))))
        pooled = combined(averages, np.full(len(averages), 1 / len(averages)), "")
        if response.baseline or has_offsets(pooled, names, baseline):
            arrays -= arrays[..., baseline].mean(axis=2, keepdims=True)
        sample = response.evoked.copy().crop(tmax=response.evoked.times[0])
        head, scale = on_template(model, sample, plan.template, plan.subjects_dir)
    return SubjectData(
        head,
        scale * model.sensors.whitener @ _resampled(arrays, times, plan.times),
        np.array([max(each.nave, 1) for each in averages]),
        own.data,
        own.n_samples,
        own.tests[0].verdict.p_value,
        *_own_maps(own),
        list(dict.fromkeys(cautions)),
        response.steps[-1]["origin"],
    )


def _own_maps(own: Standardised) -> tuple[NDArray, NDArray]:
    """Return the maps that noise alone would not have, and how focal each should be."""
    axes, sizes, courses = np.linalg.svd(own.data, full_matrices=False)
    edge = np.sqrt(len(axes)) + np.sqrt(own.n_samples)
    fewest = own.tests[0].verdict.p_value <= _MAP_P_VALUE
    count = int(np.clip(np.sum(sizes > edge), fewest, MAX_COURSES))
    slow = slow_parts(waves_of(courses[:count], own), own.duration)
    # As for a time course of the mean: the slower it is, the more cortex can join in.
    rise = TEMPLATE.slow_dominance - TEMPLATE.fast_dominance
    focality = 1 - rise * np.linalg.norm(slow, axis=1) ** 3
    return (axes * sizes)[:, :count], focality


def _conditions(
    subject: Subject, contrast: tuple[str, str] | None
) -> tuple[list[Any], list[mne.Evoked]]:
    """Return the data whose noise is measured, and each condition's average."""
    data = recordings_of(subject.data, preload=True)
    if isinstance(data, mne.BaseEpochs):
        data = data if data.preload else data.copy().load_data()
        trials, averages = data.get_data(copy=False), []
        used = np.zeros(len(data), bool)
        for name in subject.conditions.values():
            own = data.events[:, 2] == data.event_id.get(name)
            if not own.any():  # a query; or the error that says what is wrong
                own = np.isin(data.selection, condition_of(data, name).selection)
            with np.errstate(invalid="ignore"):  # a bad channel may hold anything
                mean = np.tensordot(own / own.sum(), trials, 1)
            averages.append(as_evoked(mean, data, name, int(own.sum())))
            used |= own
        if contrast is not None:
            return contrasted(data, contrast), averages
        return [data if used.all() else data[used]], averages
    averages = [data[name] for name in subject.conditions.values()]
    naves = np.array([evoked.nave for evoked in averages])
    weights = condition_weights(list(subject.conditions), naves, weights_of(contrast))
    return [combined(averages, weights, "")], averages


def _resampled(values: NDArray, times: NDArray, wanted: NDArray) -> NDArray:
    """Read values, (..., n_times), at other times that are no denser."""
    from scipy.interpolate import make_interp_spline
    from scipy.ndimage import gaussian_filter1d

    if len(times) < 4:
        return values[..., np.abs(times[:, None] - wanted).argmin(axis=0)]
    ratio = np.diff(wanted[:2]).sum() / (times[1] - times[0])
    if ratio > 1.5:  # what the coarser samples cannot hold would fold into them
        values = gaussian_filter1d(values, 0.4 * ratio, mode="nearest")
    return make_interp_spline(times, values, axis=-1)(wanted.clip(times[0], times[-1]))
