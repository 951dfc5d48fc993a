"""The warnings and the output that a solution leads to."""

from copy import deepcopy
from dataclasses import fields
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import logger, warn
from ..fit import SparseFit
from ..problem.model import Model
from ..results.assemble import make_generators, make_sensing, sensor_views
from ..results.generators import gof_share, make_dipoles
from ..results.record import FitRecord
from ..solvers.core.blocks import predict
from ..solvers.core.solution import Solution
from ..solvers.core.threads import one_thread
from .method import Method

_MUCH_LEFT = 0.2  # of a response: more than a wrong head leaves


def report_faults(
    method: Method,
    model: Model,
    solution: Solution,
    label: str = "",
    vet_noise: bool = True,
) -> None:
    """Warn if the solver did not converge, found nothing or doubts the covariance."""
    if not solution.converged:
        advice = solution.advice or (
            f"Raise max_iter (now {method.max_iter}) or tol (now {method.tol:g})."
        )
        warn(
            f"{method.name} did not converge{label} (gap {solution.gap:.1e}). {advice}"
        )
    if solution.verdict.doubtful_noise and vet_noise:
        warn(
            f"The noise covariance does not describe the noise{label}: background "
            "activity may pass for sources, or hide them. A diagonal, ad hoc or "
            "empty-room covariance does that. Estimate a full one from the baseline "
            "with mne.compute_covariance, or pass the epochs to fit_sources."
        )
    if solution.verdict.narrow_band and len(solution.active):
        warn(
            f"The data{label} lie in a narrow band of frequencies. In an average "
            "alone, such noise can pass for sources, whatever the covariance. Pass the "
            "epochs to fit_sources, or filter less."
        )
    if (left := solution.verdict.unexplained) > _MUCH_LEFT and solution.converged:
        warn(
            f"A clear response is left over{label}: the sources leave {100 * left:.0f} "
            "% of what stands above the noise. It is too widespread, or too unlike a "
            "dipole's field, to be placed. A shorter window may hold fewer generators."
        )
    for sites in solution.verdict.ambiguous if len(solution.active) else ():
        warn(_ambiguity(model, solution, sites, label))
    if not len(solution.active):
        cause = "Nothing stands out from the noise: check the time window and noise_cov"
        if method.alpha != "auto":
            cause = f"Lower alpha (now {method.alpha:g}), or use alpha='auto'"
        warn(
            f"{method.name} found no active source{label}; the result is empty. "
            f"{cause}."
        )


def _ambiguity(
    model: Model, solution: Solution, sites: tuple[int, ...], label: str
) -> str:
    """Say that a pair could be one source, or one source a pair."""
    members = [group.members for group in solution.groups or ()]
    members = members or list(solution.active[:, None])
    centres = np.array([model.positions[each].mean(axis=0) for each in members])
    offsets = model.positions[list(sites), None] - centres
    numbers = sorted(1 + np.linalg.norm(offsets, axis=2).argmin(axis=1))
    if len(numbers) == 1:
        return (
            f"The data cannot tell source {numbers[0]}{label}, near the midline, from "
            "a pair with one member in each hemisphere: such a pair fits about as well."
        )
    return (
        f"The data cannot tell the pair of sources {numbers[0]} and "
        f"{numbers[1]}{label} from one source near the midline, which fits about as "
        "well."
    )


def make_output(
    method: Method,
    model: Model,
    solution: Solution,
    evoked: mne.Evoked,
    data: NDArray,
    cautions: list[str],
) -> Any:
    """Build the estimate, the dipoles or the whole fit; no more than was asked for."""
    with one_thread():
        whitened = model.sensors.whitener @ data
        fitted = predict(model.gain[solution.active], solution.amplitudes)
    gof_over_time, gof = gof_share(fitted, whitened, fitted)
    logger.info(
        f"{method.name}: {len(solution.active)} active sources explain {gof:.1f} % at "
        f"alpha={solution.alpha:.3g}"
    )
    activity = method.activity(model, solution, evoked)
    if method.output == "stc":
        return activity.estimate(model.geometry, method.pick_ori, method.extended)
    generators = make_generators(model, solution, whitened)
    if method.output == "dipoles":
        return make_dipoles(generators, activity, model.geometry)
    extras = method.extras(model, solution, activity)
    lead_fields = model.lead_fields(solution.active)
    record = FitRecord(
        method.name,
        _stored_options(method, model) | solution.chosen,
        float(solution.alpha),
        deepcopy(solution.path),
        bool(solution.converged),
        float(solution.gap),
        gof,
        *sensor_views(model, evoked, data, predict(lead_fields, solution.amplitudes)),
        extras.coefficients,
        model.geometry,
        activity,
        generators,
        extras.certainty,
        gof_over_time,
        method.extended,
        list(dict.fromkeys(cautions)),
        make_sensing(model, solution, lead_fields, generators),
    )
    return SparseFit(record)


def _stored_options(method: Method, model: Model) -> dict[str, Any]:
    """Copy the options that shape the result, as plain values."""
    passing = ("weights", "output", "n_jobs", "verbose")
    names = [
        each.name for each in fields(method) if each.repr and each.name not in passing
    ]
    stored = deepcopy({name: getattr(method, name) for name in names})
    stored["weights"] = None
    if method.weights is not None:
        stored["weights"] = np.zeros(len(model.geometry.positions))
        stored["weights"][model.sources] = model.prior
    return stored
