"""The steps that all methods share: prepare, solve, and build the outputs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import check_choice, check_count, check_flag, check_number
from .._messages import log_level, logger, progress, warn
from ..problem.channels import good_data, usable_channels
from ..problem.model import Model, Preparation, make_model, make_sensors
from ..results.assemble import (
    make_activity,
    make_coefficients,
    make_generators,
    sensor_views,
)
from ..results.fit import SparseFit, make_dipoles
from ..solvers.blocks import energy, predict
from ..solvers.solution import Recording, Solution, Stopping
from .inputs import as_recordings, check_memory

Solver = Callable[[Recording], Solution]


@dataclass(frozen=True)
class Method:
    """A method with its options checked, ready to run on any data."""

    name: str
    options: dict[str, Any]  # the keywords of the public function
    # Does the work that depends on the model alone. The solver must pickle.
    make_solver: Callable[[Model], Solver]
    # Bytes needed for so many sources and samples, beyond the gain and the data.
    workspace: Callable[[int, int], float]
    auto_loose: float = 0.2
    dense: bool = False  # the estimate covers the whole source space
    # Fields of an empty solution that differ from the defaults.
    blank: Callable[[Model], dict[str, Any]] = field(default=lambda model: {})

    @property
    def preparation(self) -> Preparation:
        """The options that shape the model."""
        keys = ("loose", "depth", "rank", "weights", "weights_min")
        return Preparation(*(self.options[key] for key in keys), self.auto_loose)


def common_settings(options: dict[str, Any]) -> tuple[float | None, Stopping]:
    """Check the options that all methods have; return alpha and the stopping rule."""
    check_choice("pick_ori", options["pick_ori"], (None, "vector", "normal"))
    check_choice("output", options["output"], ("stc", "dipoles", "fit"))
    check_flag("debias", options["debias"])
    check_flag("joint", options["joint"])
    check_jobs(options["n_jobs"])
    alpha = check_number("alpha", options["alpha"], 0, 100, above=True, auto=True)
    check_number("tol", options["tol"], 0, 1)
    max_iter = check_count("max_iter", options["max_iter"], 1)
    return alpha, Stopping(float(options["tol"]), max_iter)


def check_jobs(n_jobs: Any) -> None:
    """Require None or a whole number other than zero."""
    if n_jobs is not None and check_count("n_jobs", n_jobs, -1024) == 0:
        raise ValueError("n_jobs cannot be 0. Use None for one job, or -1 for all cores.")


def run(method: Method, evoked: Any, forward: Any, noise_cov: Any) -> Any:
    """Apply a method to one recording or several, and return the asked output."""
    with log_level(method.options["verbose"]):
        recordings = as_recordings(evoked, forward, noise_cov)
        outputs: dict[int, Any] = {}
        for members, names in _batches(method, recordings, forward, noise_cov):
            batch = [recordings[i] for i in members]
            model = prepare(method, batch, forward, noise_cov, names)
            for i, (data, solution) in zip(members, _solve_batch(method, model, batch)):
                label = f" for recording {i}" if len(recordings) > 1 else ""
                report_faults(method, solution, label)
                outputs[i] = make_output(method, model, solution, recordings[i], data)
    results = [outputs[i] for i in range(len(recordings))]
    return results[0] if isinstance(evoked, mne.Evoked) else results


def prepare(
    method: Method,
    batch: Sequence[mne.Evoked],
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    names: list[str],
) -> Model:
    """Build the model for recordings that share their channels."""
    has_volume = any(space["type"] == "vol" for space in forward["src"])
    if method.options["pick_ori"] == "normal" and has_volume:
        raise ValueError(
            "pick_ori='normal' needs normals, which a volume source space lacks. Use "
            "pick_ori='vector' or None."
        )
    infos = [evoked.info for evoked in batch[: None if method.options["joint"] else 1]]
    sensors = make_sensors(infos, noise_cov, names, method.options["rank"])
    return make_model(forward, sensors, method.preparation)


def make_recording(
    model: Model, datas: Sequence[NDArray], weights: Sequence[float], sfreq: float
) -> tuple[Recording, float]:
    """Join, whiten and normalise data; also return the norm that was divided out."""
    joined = np.hstack([weight * data for weight, data in zip(weights, datas)])
    peak = float(np.abs(joined).max()) or 1.0  # so that no square under- or overflows
    joined /= peak
    whitened = model.sensors.whitener @ joined
    norm = float(np.linalg.norm(whitened))
    # What the projectors remove leaves rounding behind, which is not data.
    if norm <= 1e-13 * np.linalg.norm(np.abs(model.sensors.whitener) @ np.abs(joined)):
        whitened[:], norm = 0.0, 1.0
    lengths = [data.shape[1] for data in datas]
    return Recording(whitened / norm, lengths, sfreq), norm * peak


def solve_all(
    solver: Solver, recordings: Iterable[Recording], count: int, n_jobs: int | None
) -> Iterator[Solution | None]:
    """Solve in order, in worker processes if asked; None stands for all-zero data."""
    if count > 1 and n_jobs != 1:
        from joblib import Parallel, delayed

        # joblib shares the gain as a memory map, and divides the BLAS threads.
        tasks = (delayed(_solve)(solver, recording) for recording in recordings)
        solutions = Parallel(n_jobs, return_as="generator")(tasks)
    else:
        solutions = (_solve(solver, recording) for recording in recordings)
    return progress(solutions, count, "Fitting")


def report_faults(method: Method, solution: Solution, label: str = "") -> None:
    """Warn if the solver did not converge or found nothing."""
    options = method.options
    if not solution.converged:
        advice = solution.advice or (
            f"Raise max_iter (now {options['max_iter']}) or tol (now {options['tol']:g})."
        )
        warn(f"{method.name} did not converge{label} (gap {solution.gap:.1e}). {advice}")
    if not len(solution.active):
        cause = "Nothing stands out from the noise: check the time window and noise_cov"
        if options["alpha"] != "auto":
            cause = f"Lower alpha (now {options['alpha']:g}), or use alpha='auto'"
        warn(f"{method.name} found no active source{label}; the result is empty. {cause}.")


def make_output(
    method: Method, model: Model, solution: Solution, evoked: mne.Evoked, data: NDArray
) -> Any:
    """Build the estimate, the dipoles or the whole fit; no more than was asked for."""
    options = method.options
    whitened = model.sensors.whitener @ data
    left = whitened - predict(model.gain[solution.active], solution.amplitudes)
    gof = 100 * (1 - energy(left) / energy(whitened)) if len(solution.active) else 0.0
    logger.info(
        f"{method.name}: {len(solution.active)} active sources explain {gof:.1f} % at "
        f"alpha={solution.alpha:.3g}"
    )
    activity = make_activity(model, solution, evoked)
    if options["output"] == "stc":
        return activity.estimate(model.geometry, options["pick_ori"], method.dense)
    generators = make_generators(model, solution, whitened)
    if options["output"] == "dipoles":
        return make_dipoles(generators, activity, model.geometry)
    certainty = None
    if solution.certainty is not None:
        certainty = np.zeros(len(model.geometry.positions))
        certainty[model.sources] = solution.certainty
    return SparseFit(
        method.name,
        _stored_options(options, model) | solution.chosen,
        float(solution.alpha),
        deepcopy(solution.path),
        bool(solution.converged),
        float(solution.gap),
        gof,
        *sensor_views(model, solution, evoked, data),
        make_coefficients(model, solution, activity),
        model.geometry,
        activity,
        generators,
        certainty,
    )


def _batches(
    method: Method, recordings: list[mne.Evoked], forward: Any, noise_cov: Any
) -> list[tuple[list[int], list[str]]]:
    """Group the recordings that can share a model, and vet them all first."""
    infos = [evoked.info for evoked in recordings]
    joint = method.options["joint"]
    lengths = [len(evoked.times) for evoked in recordings]
    n_times = sum(lengths) if joint else max(lengths)
    n_channels, n_columns = forward["sol"]["data"].shape
    need = 8.0 * n_channels * (n_columns + 6 * n_times)
    check_memory(need + method.workspace(forward["nsource"], n_times), forward, n_times)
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


def _solve_batch(
    method: Method, model: Model, batch: list[mne.Evoked]
) -> Iterator[tuple[NDArray, Solution]]:
    """Yield each recording's good data and its solution, in the data's own units."""
    datas = [good_data(evoked, model.sensors.names) for evoked in batch]
    if method.options["joint"]:
        # An average of n trials has 1/n of the noise variance.
        weights = [float(np.sqrt(max(evoked.nave, 1))) for evoked in batch]
        problems = [list(range(len(batch)))]
    else:
        weights, problems = [1.0] * len(batch), [[i] for i in range(len(batch))]
    norms: list[float] = []

    def recordings() -> Iterator[Recording]:
        for members in problems:
            parts, factors = [datas[i] for i in members], [weights[i] for i in members]
            sfreq = batch[members[0]].info["sfreq"]
            recording, norm = make_recording(model, parts, factors, sfreq)
            norms.append(norm)
            yield recording

    solver = method.make_solver(model)
    solutions = solve_all(solver, recordings(), len(problems), method.options["n_jobs"])
    for number, solution in enumerate(solutions):
        members = problems[number]
        ends = np.cumsum([datas[i].shape[1] for i in members]).tolist()
        if solution is None:
            solution = Solution.empty(model.gain.shape[1], ends[-1])
            vars(solution).update(method.blank(model))
        for i, start, end in zip(members, [0, *ends], ends):
            yield datas[i], solution.segment(slice(start, end), norms[number] / weights[i])


def _solve(solver: Solver, recording: Recording) -> Solution | None:
    return solver(recording) if recording.whitened.any() else None


def _stored_options(options: dict[str, Any], model: Model) -> dict[str, Any]:
    """Copy the options that shape the result, as plain values."""
    passing = ("weights", "output", "n_jobs", "verbose")
    stored = deepcopy({k: v for k, v in options.items() if k not in passing})
    stored["weights"] = None
    if options["weights"] is not None:
        stored["weights"] = np.zeros(len(model.geometry.positions))
        stored["weights"][model.sources] = model.prior
    return stored
