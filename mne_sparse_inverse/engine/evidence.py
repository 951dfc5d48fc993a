"""One subject's part in a study: all that the group's selection needs of their data."""

from dataclasses import replace
from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._files import PathLike
from .._messages import collected_warnings, log_level
from ..problem.averaging import as_evoked
from ..problem.channels import good_data
from ..problem.conditions import condition_of, contrasted
from ..problem.consistency import doubt_mismatches
from ..problem.geometry import Geometry
from ..problem.model import Model, make_model
from ..results.registration import counterparts
from ..results.study_record import matching
from ..solvers.core.blocks import block_norms, largest
from ..solvers.core.solution import Recording
from ..solvers.core.threads import one_thread
from ..solvers.selection.judge import measure_noise
from ..solvers.selection.noise import Noise
from ..solvers.selection.scan import Scan
from .from_data import gather, window_of
from .method import Method
from .pipeline import make_recording, prepare
from .readers import read_cov, read_forward
from .roster import Subject, blaming, loaded, recordings_of

_PROPOSING_ALPHA = 50.0
_MOST_PROPOSALS = 6


class Plan(NamedTuple):
    """What is the same for all subjects."""

    method: Method
    template: Geometry
    subjects_dir: PathLike | None
    contrast: tuple[str, str] | None
    times: NDArray
    window: tuple[float, float]


class Evidence(NamedTuple):
    """A subject's data and lead field, whitened, at the template's sources."""

    noise: Noise
    gain: NDArray  # (n_sources, 3, rank) float32, per nAm along the head's axes
    averages: NDArray  # (n_conditions, rank, n_times) at the study's times
    naves: NDArray  # (n_conditions,)
    proposed: NDArray  # the template's sources that the method proposes
    n_channels: int
    cautions: list[str]


def evidence_of(subject: Subject, plan: Plan) -> Evidence:
    """Read and reduce one subject. Their epochs are not kept."""
    with (
        blaming(subject.name),
        log_level("error"),
        collected_warnings(silent=True) as cautions,
        one_thread(),
    ):
        parts, averages = _conditions(subject, plan.contrast)
        info, times = parts[0].info, parts[0].times
        limits = np.clip(plan.window, times[0], times[-1])
        inputs = gather(
            parts,
            loaded(subject.forward, read_forward, "forward"),
            loaded(subject.noise_cov, read_cov, "covariance"),
            window_of(times, info["sfreq"], *limits),
            plan.contrast if len(parts) > 1 else None,
            automatic=True,
            shared=subject.baseline,
        )
        evoked, forward, noise_cov, names = inputs[:4]
        doubt_mismatches(info, forward, noise_cov, names)
        # Directions differ between people, so each is fitted freely.
        free = replace(
            plan.method, loose=0 if mne.forward.is_fixed_orient(forward) else 1
        )
        model = prepare(free, [evoked], forward, noise_cov, names)
        data = [good_data(evoked, names)]
        recording = make_recording(model, data, [1.0], info["sfreq"], inputs.trials)
        if not recording.whitened.any():
            raise ValueError("The data are all zero. Leave the subject out.")
        noise = measure_noise(Scan(model.sites), recording)
        own, theirs = counterparts(
            model.geometry, model.sources, plan.template, plan.subjects_dir
        )
        proposed = theirs[_proposed(plan.method, free, model, recording)]
    arrays = np.array([good_data(each, names) for each in averages])
    if inputs.baseline is not None:
        arrays -= arrays[..., inputs.baseline].mean(axis=2, keepdims=True)
    to_unknowns = model.basis.mT / (model.basis**2).sum(axis=2)[:, None]
    gain = 1e-9 * to_unknowns[own] @ model.gain[own]
    scale = 1 / np.abs(gain).max()  # the covariance may have any scale
    return Evidence(
        noise._replace(p_value=float),  # the group has its own; a closure cannot travel
        (scale * gain).astype(np.float32),
        scale * model.sensors.whitener @ _resampled(arrays, times, plan.times),
        np.array([max(each.nave, 1) for each in averages]),
        proposed,
        len(names),
        list(dict.fromkeys(cautions)),
    )


def _conditions(
    subject: Subject, contrast: tuple[str, str] | None
) -> tuple[list[Any], list[mne.Evoked]]:
    """Return the data in which sources are sought, and each condition's average."""
    data = recordings_of(subject.data, preload=True)
    if isinstance(data, mne.BaseEpochs):
        data = data if data.preload else data.copy().load_data()
        trials, averages, used = (
            data.get_data(copy=False),
            [],
            np.zeros(len(data), bool),
        )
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
    naves = np.array([max(evoked.nave, 1) for evoked in averages], float)
    weights = naves / naves.sum()
    if contrast is not None:
        weights[:] = 0
        for sign, name in zip((1, -1), contrast):
            own = matching(list(subject.conditions), name)
            weights[own] = sign * naves[own] / naves[own].sum()
    with np.errstate(invalid="ignore"):
        values = np.tensordot(weights, [evoked.data for evoked in averages], 1)
    joined = as_evoked(
        values, averages[0], "", round(1 / (weights**2 @ (1 / naves))) or 1
    )
    joined.info["bads"] = sorted(
        {n for evoked in averages for n in evoked.info["bads"]}
    )
    return [joined], averages


def _proposed(
    method: Method, free: Method, model: Model, recording: Recording
) -> NDArray:
    """Return the strongest sources of the paper's estimate, as places in the model."""
    own = model
    if method.loose != "auto" or method.extended:
        own = make_model(
            model.forward, model.sensors, method.preparation(model.forward)
        )
    else:
        method = free
    method = replace(method, alpha=method.given_alpha or _PROPOSING_ALPHA, debias=False)
    solution = method.make_solver(own)(recording)
    sizes = block_norms(solution.amplitudes)
    peaks = [
        members[sizes[np.searchsorted(solution.active, members)].argmax()]
        for members, *_ in solution.groups or ()
    ] or solution.active[largest(sizes, _MOST_PROPOSALS)]
    places = np.searchsorted(model.sources, own.sources[peaks[:_MOST_PROPOSALS]])
    return places.clip(max=len(model.sources) - 1)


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
