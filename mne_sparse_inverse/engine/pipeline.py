"""The steps that all methods share: group the recordings, prepare and solve."""

from collections.abc import Iterator, Sequence
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import collected_warnings, log_level, progress
from ..problem.channels import good_data, usable_channels
from ..problem.consistency import doubt_mismatches
from ..problem.model import Model, make_model, make_sensors
from ..solvers.core.solution import Recording, Solution, Trials
from ..solvers.core.threads import one_thread
from .inputs import as_recordings, check_memory
from .method import Method
from .outputs import make_output, report_faults
from .solving import Solver, solve_all


def run(method: Method, evoked: Any, forward: Any, noise_cov: Any) -> Any:
    """Apply a method to one recording or several, and return the asked output."""
    with log_level(method.verbose):
        recordings = as_recordings(evoked, forward, noise_cov)
        outputs: dict[int, Any] = {}
        for members, names in batches(method, recordings, forward, noise_cov):
            batch = [recordings[i] for i in members]
            labels = [f" for recording {i}" * (len(recordings) > 1) for i in members]
            found = run_batch(method, batch, forward, noise_cov, names, labels)
            outputs |= zip(members, found)
    results = [outputs[i] for i in range(len(recordings))]
    return results[0] if isinstance(evoked, mne.Evoked) else results


def run_batch(
    method: Method,
    batch: list[mne.Evoked],
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    names: list[str],
    labels: Sequence[str],
    *,
    trials: Trials | None = None,
    vet_noise: bool = True,
) -> list[Any]:
    """Fit checked recordings that share the named channels.

    ``trials`` are those of the only recording. ``vet_noise`` warns if the residual
    shows that the covariance is a poor one.
    """
    outputs = []
    with collected_warnings():
        model = prepare(method, batch, forward, noise_cov, names)
        solved = solve_batch(method, model, method.make_solver(model), batch, trials)
        mismatches: dict[int, list[str]] = {}  # ICA's maps all share one info
        for (data, solution), evoked, label in zip(solved, batch, labels):
            if not method.joint and id(evoked.info) not in mismatches:
                with collected_warnings() as mismatches[id(evoked.info)]:
                    doubt_mismatches(evoked.info, forward, noise_cov, names)
            with collected_warnings() as faults:
                report_faults(method, model, solution, label, vet_noise)
            cautions = mismatches.get(id(evoked.info), []) + faults
            outputs.append(make_output(method, model, solution, evoked, data, cautions))
    return outputs


def prepare(
    method: Method,
    batch: Sequence[mne.Evoked],
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    names: list[str],
) -> Model:
    """Build the model for recordings that share their channels."""
    has_volume = any(space["type"] == "vol" for space in forward["src"])
    if method.pick_ori == "normal" and has_volume:
        raise ValueError(
            "pick_ori='normal' needs normals, which a volume source space lacks. Use "
            "pick_ori='vector' or None."
        )
    infos = [evoked.info for evoked in batch[: None if method.joint else 1]]
    for info in infos * method.joint:  # each bears on the sources of all
        doubt_mismatches(info, forward, noise_cov, names)
    sensors = make_sensors(infos, noise_cov, names, method.rank)
    return make_model(forward, sensors, method.preparation(forward))


def make_recording(
    model: Model,
    arrays: Sequence[NDArray],
    weights: Sequence[float],
    sfreq: float,
    trials: Trials | None = None,
) -> Recording:
    """Join, whiten and normalise data; ``trials`` are those of the only array."""
    joined = np.hstack([weight * data for weight, data in zip(weights, arrays)])
    peak = float(np.abs(joined).max()) or 1.0  # so that no square under- or overflows
    joined /= peak
    with one_thread():
        whitened = model.sensors.whitener @ joined
        norm = float(np.linalg.norm(whitened))
        # What the projectors remove leaves rounding behind, which is not data.
        loudest = np.abs(model.sensors.whitener) @ np.linalg.norm(joined, axis=1)
    if norm <= 1e-13 * np.linalg.norm(loudest):
        whitened[:], norm = 0.0, 1.0
    lengths = [data.shape[1] for data in arrays]
    if trials is not None:
        whitener = model.sensors.whitener * (weights[0] / (norm * peak))
        trials = trials._replace(parts=whitener @ trials.parts)
    more = trials, model.sensors.is_diagonal
    return Recording(whitened / norm, lengths, sfreq, norm * peak, None, *more)


def batches(
    method: Method, recordings: list[mne.Evoked], forward: Any, noise_cov: Any
) -> list[tuple[list[int], list[str]]]:
    """Group the recordings that can share a model, and vet them all first."""
    infos = [evoked.info for evoked in recordings]
    joint = method.joint
    lengths = [len(evoked.times) for evoked in recordings]
    n_times = sum(lengths) if joint else max(lengths)
    require_memory(method, forward, n_times)
    batches: dict[object, tuple[list[int], list[str]]] = {}
    if joint:
        if np.ptp([info["sfreq"] for info in infos]) > 1e-6 * infos[0]["sfreq"]:
            raise ValueError("joint=True needs one sampling rate. Resample the data.")
        batches[0] = list(range(len(infos))), usable_channels(infos, forward, noise_cov)
    else:
        for i, info in enumerate(infos):
            names = usable_channels([info], forward, noise_cov)
            vectors = [p["data"] for p in info["projs"]]
            projectors = [(*v["col_names"], v["data"].tobytes()) for v in vectors]
            key = (*names, *projectors, repr(info["proc_history"]))
            batches.setdefault(key, ([], names))[0].append(i)
    for members, names in batches.values():
        for i in members:
            good_data(recordings[i], names)
    return list(batches.values())


def require_memory(method: Method, forward: mne.Forward, n_times: int) -> None:
    """Refuse a fit of so many samples if it would need too much memory."""
    n_channels, n_columns = forward["sol"]["data"].shape
    need = 8.0 * n_channels * (n_columns + 6 * n_times)
    check_memory(need + method.workspace(forward["nsource"], n_times), forward, n_times)


def solve_batch(
    method: Method,
    model: Model,
    solver: Solver,
    batch: list[mne.Evoked],
    trials: Trials | None = None,
) -> Iterator[tuple[NDArray, Solution]]:
    """Yield each recording's good data and its solution, in the data's own units."""
    arrays = [good_data(evoked, model.sensors.names) for evoked in batch]
    if method.joint:
        # An average of n trials has 1/n of the noise variance.
        weights = [max(evoked.nave, 1) ** (0.5 * method.by_nave) for evoked in batch]
        problems = [list(range(len(batch)))]
    else:
        weights, problems = [1.0] * len(batch), [[i] for i in range(len(batch))]
    norms: list[float] = []

    def recordings() -> Iterator[Recording]:
        for members in problems:
            parts, factors = [arrays[i] for i in members], [weights[i] for i in members]
            sfreq = batch[members[0]].info["sfreq"]
            recording = make_recording(model, parts, factors, sfreq, trials)
            norms.append(recording.norm)
            yield recording

    solutions = solve_all(solver, recordings(), len(problems), method.n_jobs)
    for number, solution in enumerate(progress(solutions, len(problems), "Fitting")):
        members = problems[number]
        ends = np.cumsum([arrays[i].shape[1] for i in members]).tolist()
        if solution is None:
            solution = Solution.empty(model.gain.shape[1], ends[-1])
        for i, start, end in zip(members, [0, *ends], ends):
            yield (
                arrays[i],
                solution.segment(slice(start, end), norms[number] / weights[i]),
            )
