"""The warnings and the output that an outcome leads to."""

from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._messages import logger, warn
from ..data.artefacts import check_eyes, is_behind_the_eyes, is_slow
from ..data.channels import good_data
from ..data.response import Response
from ..data.sensor_test import advice_on_empty
from ..heads.model import Model
from ..results import assemble
from ..results.cautions import check_assessment, check_distinct, likeness_of
from ..results.courses import trial_mean
from ..results.fit import SparseFit
from ..results.source import Source, gof_share, make_dipoles
from ..solvers.core.blocks import predict, smaller_gram
from .estimator import Outcome
from .method import Method

_FEW_PATTERNS = 5
_EXACT = 99.0  # percent: data that are fitted so well hold no noise


def report_faults(
    method: Method, response: Response, outcome: Outcome, label: str
) -> None:
    """Warn if a fit did not converge, found nothing, or rests on a poor covariance."""
    solution, assessment = outcome
    if not solution.converged:
        advice = solution.advice or (
            f"Raise max_iter (now {method.max_iter}) or tol (now {method.tol:g})."
        )
        warn(
            f"{method.name} did not converge{label} (gap {solution.gap:.1e}). {advice}"
        )
    if assessment is not None:
        # Our own covariance is regularised on purpose: its residual is not white.
        if assessment.is_coloured and not response.is_estimated:
            warn(
                f"The noise covariance does not describe the noise{label}: background "
                "activity may pass for sources, or hide them. A diagonal, ad hoc or "
                "empty-room covariance does that. Estimate a full one from the epochs' "
                "baselines with mne.compute_covariance, or pass the epochs to "
                "fit_sources."
            )
        if assessment.is_narrow and len(solution.active):
            warn(
                f"The data{label} lie in a narrow band of frequencies. In an average "
                "alone, such noise can pass for sources, whatever the covariance. Pass "
                "the epochs to fit_sources, or filter less."
            )
        if method.name != "component":  # a map has its residual variance instead
            check_assessment(assessment, label, "contrast" in response.assumed)
    if not len(solution.active):
        if method.given_alpha is not None:
            cause = f"Lower alpha (now {method.given_alpha:g}), or use alpha='auto'."
        elif assessment is not None and assessment.n_outside:
            cause = "The response comes from where the weights allow no source."
        elif response.standardise is not None:
            cause = "No rhythm stands out: check the band and the times."
        else:
            cause = advice_on_empty(response.trials, "contrast" in response.assumed)
        warn(
            f"{method.name} found no active source{label}; the result is empty. {cause}"
        )


def make_output(
    method: Method,
    model: Model,
    response: Response,
    outcome: Outcome,
    cautions: list[str],
    given: NDArray | None = None,
) -> Any:
    """Build the estimate, the dipoles or the whole fit; no more than was asked for.

    ``cautions`` collects the warnings, and ``given`` sites set the sources' order.
    """
    (solution, assessment), evoked = outcome, response.evoked
    data = good_data(evoked, response.names)
    whitened = model.sensors.whitener @ data
    fitted = predict(model.gain[solution.active], solution.amplitudes)
    gof_over_time, gof = gof_share(fitted, whitened, fitted)
    logger.info(
        f"{method.name}: {len(solution.active)} active sources explain {gof:.1f} % at "
        f"alpha={solution.alpha:.3g}"
    )
    if (
        method.is_automatic
        and model.sensors.is_diagonal
        and not response.is_estimated
        and gof < _EXACT
    ):
        _check_rank(whitened)
    activity = method.activity(model, solution, evoked)
    if method.output == "stc":
        return activity.estimate(model.geometry, method.pick_ori, method.extended)
    sources = assemble.make_sources(model, solution, assessment, whitened)
    if given is not None:
        sources.sort(key=lambda source: given.tolist().index(source.site))
    elif method.strongest_first:
        sources.sort(key=lambda source: -float(np.linalg.norm(source.moment)))
    if method.output == "dipoles":
        return make_dipoles(sources, activity, model.geometry)
    lead_fields = model.lead_fields(solution.active)
    modelled = predict(lead_fields, solution.amplitudes)
    projected, residual = assemble.sensor_views(model, evoked, data, modelled)
    spatial = assemble.make_filter(model, solution, lead_fields, sources, response)
    mean = trial_mean(spatial, len(sources), response.conditions, response.baseline)
    if given is not None:
        check_distinct(likeness_of(spatial.whitener @ spatial.fields[: len(sources)].T))
    if response.whole is not None:
        _check_eyes(response.whole, projected, sources)
    return SparseFit(
        method=method.name,
        params=method.stored_options(model) | solution.chosen | response.assumed,
        geometry=model.geometry,
        activity=activity,
        sources=sources,
        cautions=list(dict.fromkeys(cautions)),
        evoked=projected,
        residual=residual,
        alpha=float(solution.alpha),
        path=deepcopy(solution.path),
        converged=bool(solution.converged and (not assessment or assessment.converged)),
        gap=float(solution.gap),
        gof=gof,
        gof_over_time=gof_over_time,
        extended=method.extended,
        spatial_filter=spatial,
        trial_mean=mean,
        **assemble.probabilities(assessment),
        **method.extras(model, solution, activity),
    )


def _check_rank(whitened: NDArray) -> None:
    """Warn of data that are too few patterns to show any noise."""
    if min(whitened.shape) > 2 * _FEW_PATTERNS:
        if (
            0
            < (rank := np.linalg.matrix_rank(smaller_gram(whitened), rtol=1e-11))
            <= _FEW_PATTERNS
        ):
            warn(
                f"The data have rank {rank}, as after keeping only a few ICA "
                "components, so the diagonal noise covariance does not describe their "
                "noise, and that may pass for sources. Use fit_components, or remove "
                "only the artefacts."
            )


def _check_eyes(whole: Any, evoked: Any, sources: list[Source]) -> None:
    """Warn of a source whose place, map and time course are all those of the eyes."""
    top, maps = max((source.total_gof for source in sources), default=0), {}
    start = int(np.abs(whole.times - evoked.times[0]).argmin())
    for number, source in enumerate(sources, start=1):
        # A numeric alpha also returns noise, whose maps mean nothing.
        is_real = source.p_value < 1 or source.total_gof == top
        if is_real and is_behind_the_eyes(source.position):
            course = np.zeros(len(whole.times))
            course[start : start + len(evoked.times)] = source.time_course
            if is_slow(whole, course):
                maps[f"source {number}"] = evoked.data @ source.time_course
    check_eyes(evoked.info, maps)
