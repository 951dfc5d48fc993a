"""The warnings and the output that a solution leads to."""

from copy import deepcopy
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import logger, warn
from ..fit import SparseFit, make_dipoles
from ..problem.model import Model
from ..results.assemble import (
    make_activity,
    make_coefficients,
    make_generators,
    sensor_views,
)
from ..results.generators import gof_share
from ..solvers.core.blocks import predict
from ..solvers.core.solution import Solution
from .method import Method


def report_faults(method: Method, solution: Solution, label: str = "") -> None:
    """Warn if the solver did not converge or found nothing."""
    options = method.options
    if not solution.converged:
        advice = solution.advice or (
            f"Raise max_iter (now {options['max_iter']}) or tol (now "
            f"{options['tol']:g})."
        )
        warn(
            f"{method.name} did not converge{label} (gap {solution.gap:.1e}). {advice}"
        )
    if not len(solution.active):
        cause = "Nothing stands out from the noise: check the time window and noise_cov"
        if options["alpha"] != "auto":
            cause = f"Lower alpha (now {options['alpha']:g}), or use alpha='auto'"
        warn(
            f"{method.name} found no active source{label}; the result is empty. "
            f"{cause}."
        )


def make_output(
    method: Method, model: Model, solution: Solution, evoked: mne.Evoked, data: NDArray
) -> Any:
    """Build the estimate, the dipoles or the whole fit; no more than was asked for."""
    options = method.options
    whitened = model.sensors.whitener @ data
    fitted = predict(model.gain[solution.active], solution.amplitudes)
    gof_over_time, gof = gof_share(fitted, whitened, fitted)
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
        gof_over_time,
    )


def _stored_options(options: dict[str, Any], model: Model) -> dict[str, Any]:
    """Copy the options that shape the result, as plain values."""
    passing = ("weights", "output", "n_jobs", "verbose")
    stored = deepcopy({k: v for k, v in options.items() if k not in passing})
    stored["weights"] = None
    if options["weights"] is not None:
        stored["weights"] = np.zeros(len(model.geometry.positions))
        stored["weights"][model.sources] = model.prior
    return stored
