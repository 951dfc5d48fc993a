"""The warnings and the output that an outcome leads to."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._messages import logger, warn
from .._steps import has_step
from ..dipoles.given import Given
from ..heads.model import Model
from ..noise.chance import FALSE_ALARM
from ..noise.standardised import Maps
from ..recordings.artefacts import check_artefacts
from ..recordings.channels import good_data, positions_of
from ..responses.advice import advice_on_empty
from ..responses.response import Response
from ..results import assemble
from ..results.cautions import (
    check_assessment,
    check_distinct,
    check_noise,
    suspects_of,
)
from ..results.courses import trial_mean
from ..results.fit import SparseFit
from ..results.paragraph.record import fit_steps
from ..results.source import Source, gof_share, make_dipoles
from ..solvers.core.blocks import flat, predict, smaller_gram
from ..solvers.core.solution import Solution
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
        check_noise(
            assessment, response.is_estimated, label, bool(len(solution.active))
        )
        if method.name != "component":  # a map has its residual variance instead
            check_assessment(assessment, label, "contrast" in response.assumed)
    if has_step(solution.steps, "carss_unused"):
        warn(
            "carss returns the sources of this package's own model here, as irmxne "
            "does, since FOCUSS cannot fit noisy data exactly. Their probabilities "
            "are that model's too, so the result is no independent confirmation of "
            "irmxne's. For the paper's method, pass solver='focuss' or 'sloreta', or "
            "a numeric alpha."
        )
    if not len(solution.active):
        if method.given_alpha is not None:
            cause = f"Lower alpha (now {method.given_alpha:g}), or use alpha='auto'."
        elif assessment is not None and assessment.n_outside:
            cause = "The response comes from where the weights allow no source."
        else:
            cause = advice_on_empty(response.noise, "contrast" in response.assumed)
        p_value = np.nan if assessment is None else assessment.p_value
        if isinstance(response.noise, Maps) and response.noise.verdicts:
            p_value = response.noise.verdicts[0].p_value
        test = f" (p = {p_value:.2f})" if p_value > FALSE_ALARM else ""
        warn(
            f"{method.name} found no active source{label}; the result is empty{test}. "
            f"{cause}"
        )


def make_output(
    method: Method,
    model: Model,
    response: Response,
    outcome: Outcome,
    cautions: list[str],
    given: Given | None = None,
    label: str = "",
) -> Any:
    """Build the estimate, the dipoles or the whole fit; no more than was asked for.

    ``cautions`` collects the warnings, and ``given`` sources come first.
    """
    (solution, assessment), evoked = outcome, response.evoked
    data = good_data(evoked, response.names)
    whitened = model.sensors.whiten(data)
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
    # The papers' functions skip the check at a numeric alpha, to keep batches quick.
    is_checked = assessment is not None or response.signs.whole is not None
    sources = []
    if is_checked or method.output != "stc":
        sources = assemble.make_sources(model, solution, assessment, whitened)
    if given is not None:
        sources = assemble.in_given_order(sources, given, model.geometry)
    elif method.strongest_first:
        sources.sort(key=lambda source: -float(np.linalg.norm(source.moment)))
    if is_checked:
        suspects = suspects_of(sources, _fields(model, solution, sources), label)
        names, whitener = response.names, model.sensors.whitener
        points = positions_of(model.forward["info"], names)
        check_artefacts(evoked, names, points, whitener, suspects, response.signs)
    if method.output == "stc":
        return activity.estimate(model.geometry, method.pick_ori, method.extended)
    if method.output == "dipoles":
        return make_dipoles(sources, activity, model.geometry)
    lead_fields = model.lead_fields(solution.active)
    modelled = predict(lead_fields, solution.amplitudes)
    projected, residual = assemble.sensor_views(model, evoked, data, modelled)
    spatial = assemble.make_filter(model, solution, lead_fields, sources, response)
    mean = trial_mean(spatial, len(sources), response.conditions, response.baseline)
    if given is not None:
        count, whitener = len(given.sites), model.sensors.whitener
        assert spatial.vectors is not None
        check_distinct(
            spatial.vectors[:count] @ whitener.T, spatial.fields[:count] @ whitener.T
        )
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
        steps=fit_steps(model, response, solution, method.weights is not None),
        **assemble.probabilities(assessment),
        **method.extras(model, solution, activity),
    )


def _check_rank(whitened: NDArray) -> None:
    """Warn of data that are too few patterns to show any noise."""
    if min(whitened.shape) > 2 * _FEW_PATTERNS:
        rank = np.linalg.matrix_rank(smaller_gram(whitened), rtol=1e-11)
        if 0 < rank <= _FEW_PATTERNS:
            warn(
                f"The data have rank {rank}, as after keeping only a few ICA "
                "components, so the diagonal noise covariance does not describe their "
                "noise, and that may pass for sources. Use fit_components, or remove "
                "only the artefacts."
            )


def _fields(
    model: Model, solution: Solution, sources: list[Source]
) -> Iterator[NDArray]:
    """Yield each source's whitened field, (rank,), at any size."""
    active = model.sources[solution.active]
    for source in sources:
        own = np.searchsorted(active, source.members)
        amplitudes = solution.amplitudes[own] @ source.time_course
        yield amplitudes.ravel() @ flat(model.gain[solution.active[own]])
