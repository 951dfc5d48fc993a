"""From epochs or an average to sources, in one call."""

from dataclasses import replace
from typing import Any

import mne

from .._messages import collected_warnings, log_level, logger
from ..engine.from_data import Inputs, gather, window_of
from ..engine.inputs import require_type
from ..engine.pipeline import require_memory, run_batch
from ..fit import SparseFit, record_of
from ..problem.conditions import check_contrast, contrasted
from ..problem.model import make_sensors
from ..problem.plausibility import doubt_eyes, is_behind_the_eyes
from ..problem.whitening import Rank
from ..results.courses import spread_of
from ..results.record import FitRecord
from ..solvers.core.threads import one_thread
from .dispatch import configure


def fit_sources(
    data: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward | None = None,
    noise_cov: mne.Covariance | None = None,
    *,
    method: str = "irmxne",
    tmin: float | None = None,
    tmax: float | None = None,
    contrast: tuple[str, str] | None = None,
    **options: Any,
) -> SparseFit:
    """Localise the average of epochs, or an evoked response; no MRI is needed.

    What was assumed is logged, kept in ``fit.params`` and shown in the report. See
    :doc:`/from_epochs`.

    Parameters
    ----------
    data : mne.Epochs | mne.Evoked
        The recording, with its baseline.
    forward : mne.Forward | None
        The forward solution. By default :func:`template_forward` of the sensors.
    noise_cov : mne.Covariance | None
        The noise covariance. By default it comes from the variation between trials,
        and from the samples before zero if there are few trials or none.
    method : "irmxne" | "irtf_mxne" | "svb_sccd" | "carss"
        The method.
    tmin : float | None
        The start of the window to fit, in seconds. By default 0, or the first sample
        if that is later.
    tmax : float | None
        Its end. By default the last sample.
    contrast : tuple of str | None
        Two conditions, named as in ``epochs[name]``. The first minus the second is
        localised; see :doc:`/conditions`. By default all epochs are pooled.
    **options : dict
        That method's keywords.

    Returns
    -------
    fit : SparseFit
        The fit.
    """
    require_type("data", data, (mne.BaseEpochs, mne.Evoked), "one Epochs or Evoked")
    if forward is not None:
        require_type("forward", forward, mne.Forward, "a Forward or None")
    if noise_cov is not None:
        require_type("noise_cov", noise_cov, mne.Covariance, "a Covariance or None")
    if options.get("output", "fit") != "fit":
        raise TypeError("fit_sources returns a fit, which has .stc and .dipoles.")
    chosen = configure(method, options | dict(output="fit"))
    window = window_of(data.times, data.info["sfreq"], tmin, tmax)
    with log_level(chosen.verbose), collected_warnings():
        conditions = _conditions(data, contrast)
        automatic = chosen.given_alpha is None
        inputs = gather(conditions, forward, noise_cov, window, contrast, automatic)
        require_memory(chosen, inputs.forward, len(inputs.evoked.times))
        (fit,) = run_batch(
            chosen,
            [inputs.evoked],
            inputs.forward,
            inputs.noise_cov,
            inputs.names,
            [""],
            trials=inputs.trials,
            # Our own covariance is regularised on purpose: its residual is not white.
            vet_noise=noise_cov is not None,
        )
    with one_thread():
        _complete(record_of(fit), inputs, conditions, chosen.rank)
    return fit


def _complete(
    record: FitRecord, inputs: Inputs, conditions: list[Any], rank: Rank
) -> None:
    """Add to a fit what only its trials and its assumptions can tell."""
    record.params.update(inputs.assumed)
    if isinstance(conditions[0], mne.BaseEpochs):
        record.spread = spread_of(record, conditions, inputs.baseline)
    if inputs.for_trials is not None and record.sensing is not None:
        with collected_warnings(silent=True), log_level("error"):
            infos = [inputs.evoked.info]
            sensors = make_sensors(infos, inputs.for_trials, inputs.names, rank)
        record.sensing = replace(record.sensing, whitener=sensors.whitener)
    top = max((each.total_gof for each in record.generators), default=0)
    courses = {  # a numeric alpha also returns noise, whose maps mean nothing
        f"source {number}": each.time_course
        for number, each in enumerate(record.generators, start=1)
        if each.p_value < 1 or each.total_gof == top
        if is_behind_the_eyes(each.position)
    }
    with collected_warnings() as cautions:
        doubt_eyes(record.evoked, courses)
    record.cautions = list(dict.fromkeys(record.cautions + cautions))


def _conditions(data: Any, contrast: Any) -> list[Any]:
    """Return the data, or the two conditions to subtract."""
    if contrast is None:
        if isinstance(data, mne.BaseEpochs) and len(data.event_id) > 1:
            logger.info(
                f"fit_sources: pooling the conditions {', '.join(data.event_id)}"
            )
        return [data]
    if not isinstance(data, mne.BaseEpochs):
        raise TypeError(
            "contrast needs Epochs, whose trials show the noise. For two averages, "
            "subtract them with mne.combine_evoked, and fit that."
        )
    return contrasted(data, check_contrast(contrast))
