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
from ..results.assemble import (
    make_generators,
    sensor_views,
)
from ..results.generators import gof_share, make_dipoles
from ..results.record import FitRecord
from ..solvers.core.blocks import predict
from ..solvers.core.solution import Solution
from ..solvers.core.threads import one_thread
from .method import Method


def report_faults(
    method: Method, solution: Solution, label: str = "", vet_noise: bool = True
) -> None:
    """Warn if the solver did not converge, found nothing or doubts the covariance."""
    if not solution.converged:
        advice = solution.advice or (
            f"Raise max_iter (now {method.max_iter}) or tol (now {method.tol:g})."
        )
        warn(
            f"{method.name} did not converge{label} (gap {solution.gap:.1e}). {advice}"
        )
    if solution.doubtful_noise and vet_noise:
        warn(
            f"The noise covariance does not describe the noise{label}: background "
            "activity may pass for sources, or hide them. A diagonal, ad hoc or "
            "empty-room covariance does that. Estimate a full one from the baseline "
            "with mne.compute_covariance, or pass the epochs to fit_sources."
        )
    if not len(solution.active):
        cause = "Nothing stands out from the noise: check the time window and noise_cov"
        if method.alpha != "auto":
            cause = f"Lower alpha (now {method.alpha:g}), or use alpha='auto'"
        warn(
            f"{method.name} found no active source{label}; the result is empty. "
            f"{cause}."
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
    record = FitRecord(
        method.name,
        _stored_options(method, model) | solution.chosen,
        float(solution.alpha),
        deepcopy(solution.path),
        bool(solution.converged),
        float(solution.gap),
        gof,
        *sensor_views(model, solution, evoked, data),
        extras.coefficients,
        model.geometry,
        activity,
        generators,
        extras.certainty,
        gof_over_time,
        method.extended,
        list(dict.fromkeys(cautions)),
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
