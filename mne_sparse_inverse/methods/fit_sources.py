"""From epochs or an average to sources, in one call."""

from typing import Any

import mne
import numpy as np

from .._checks import check_number
from .._messages import collected_warnings, log_level, logger
from ..fit import SparseFit
from ..heads.sensors_on_template import template_head_of
from ..problem.channels import good_data, usable_channels
from ..problem.consistency import sensor_names
from ..problem.estimation import noise_covariance, summarise
from .dispatch import configure
from .inputs import require_type
from .pipeline import run

_SPACING = "ico4"


def fit_sources(
    data: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward | None = None,
    noise_cov: mne.Covariance | None = None,
    *,
    method: str = "irmxne",
    tmin: float | None = None,
    tmax: float | None = None,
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
    window = _window(data.times, data.info["sfreq"], tmin, tmax)
    baseline = slice(min(window.start, int(np.sum(data.times < -1e-9))))
    with log_level(chosen.verbose), collected_warnings():
        assumed: dict[str, Any] = dict(forward="given", noise_cov="given")
        on_template = forward is None
        if forward is None:
            forward, distance = template_head_of(data.info, _SPACING)
            assumed["forward"] = f"template (fsaverage5, {_SPACING})"
            assumed["coregistration_mm"] = distance and round(1e3 * distance, 1)
        names = usable_channels([data.info], forward, noise_cov)
        estimating = noise_cov is None
        summary = summarise(data, names if estimating else [], window, baseline)
        evoked = summary.evoked.copy().crop(
            *summary.evoked.times[window][[0, -1]], verbose="error"
        )
        if estimating:
            signal = good_data(evoked, names) if on_template else None
            noise_cov, assumed["noise_cov"] = noise_covariance(summary, names, signal)
        assumed["left_out"] = [n for n in sensor_names(data.info) if n not in names]
        assumed |= dict(tmin=float(evoked.times[0]), tmax=float(evoked.times[-1]))
        for name, value in assumed.items():
            logger.info(f"fit_sources: {name} = {value}")
        # Our own covariance is regularised on purpose, so its residual is not white.
        fit: SparseFit = run(
            chosen, evoked, forward, noise_cov, vet_noise=not estimating
        )
    fit.params.update(assumed)
    return fit


def _window(times: np.ndarray, sfreq: float, tmin: Any, tmax: Any) -> slice:
    """Return the samples nearest the limits, and those between."""
    first, last = float(times[0]), float(times[-1])
    start = max(first, 0.0) if tmin is None else check_number("tmin", tmin, -1e9, 1e9)
    end = last if tmax is None else check_number("tmax", tmax, -1e9, 1e9)
    assert start is not None and end is not None
    if not first - 1 / sfreq <= start <= end <= last + 1 / sfreq:
        raise ValueError(
            f"tmin and tmax must lie in order within the data, {first:.4g} to "
            f"{last:.4g} seconds; got {start:g} and {end:g}."
        )
    begin, stop = (int(np.abs(times - limit).argmin()) for limit in (start, end))
    return slice(begin, stop + 1)
