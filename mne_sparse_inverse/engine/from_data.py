"""What can be had from a recording alone: a head, the window, and the noise."""

from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import check_number
from .._messages import collected_warnings, logger
from ..heads.sensors_on_template import template_head_of
from ..problem.averaging import Scatter, difference, summarise
from ..problem.channels import good_data, rows_of, usable_channels
from ..problem.conditions import name_of_contrast
from ..problem.consistency import sensor_names
from ..problem.estimation import noise_covariance
from ..problem.plausibility import doubt_units, without_offsets
from ..solvers.core.solution import Trials
from ..solvers.core.threads import one_thread
from ..solvers.selection.from_trials import FEWEST_PARTS

SPACING = "ico4"
_SLIGHT = 0.3


class Inputs(NamedTuple):
    """All that a method needs of one recording."""

    evoked: mne.Evoked  # in the window
    forward: mne.Forward
    noise_cov: mne.Covariance
    names: list[str]
    trials: Trials | None  # on the named channels
    assumed: dict[str, Any]  # what was not given, for the fit's params
    for_trials: mne.Covariance | None  # the noise of unfiltered single trials, if known
    baseline: slice | None  # the samples whose mean was subtracted, to remove offsets


def head_for(info: mne.Info, forward: mne.Forward | None) -> tuple[mne.Forward, dict]:
    """Return the given forward or the template's, and a note of which it is."""
    if forward is not None:
        return forward, dict(forward="given")
    forward, distance = template_head_of(info, SPACING)
    return forward, dict(
        forward=f"template (fsaverage5, {SPACING})",
        coregistration_mm=distance and round(1e3 * distance, 1),
    )


def gather(
    conditions: list[Any],
    forward: mne.Forward | None,
    noise_cov: mne.Covariance | None,
    window: slice,
    contrast: tuple[str, str] | None,
    automatic: bool,
    shared: tuple[list[str], Scatter] | None = None,
) -> Inputs:
    """Average one condition, or subtract two, and fill in what was not given.

    ``shared`` is a scatter of named channels that stands in for the baseline's.
    """
    info, times = conditions[0].info, conditions[0].times
    baseline = slice(min(window.start, int(np.sum(times < -1e-9))))
    on_template = forward is None
    forward, assumed = head_for(info, forward)
    names = usable_channels([info], forward, noise_cov)
    with one_thread():
        summary, *others = (summarise(c, names, window, baseline) for c in conditions)
        if contrast is not None:
            summary = difference(summary, others[0], name_of_contrast(contrast))
            assumed["contrast"] = list(contrast)
        if shared is not None:
            block = np.ix_(*[rows_of(names, shared[0])] * 2)
            matrix = shared[1].matrix[block] / summary.evoked.nave
            summary = summary._replace(baseline=shared[1]._replace(matrix=matrix))
        doubt_units(summary.evoked, names)
        evoked = without_offsets(summary.evoked, names, baseline)
        subtracted = None if evoked is summary.evoked else baseline
        evoked = evoked.copy().crop(*times[window][[0, -1]], verbose="error")
        signal, leverage, assumed["noise_cov"] = good_data(evoked, names), 0.0, "given"
        for_trials = None
        if noise_cov is None and summary.window.n_free and shared is None:
            # The least noise passes a filter that knows all frequencies, and is hardly
            # loaded. A little load keeps it from cancelling a source that varies.
            with collected_warnings(silent=True):
                slight = _SLIGHT * signal if on_template else None
                for_trials = noise_covariance(summary, names, slight, False).noise_cov
        if noise_cov is None:
            noise_cov, assumed["noise_cov"], leverage = noise_covariance(
                summary, names, signal if on_template else None, automatic
            )
    has_trials = len(summary.parts) >= FEWEST_PARTS and summary.window.matrix.any()
    assumed["left_out"] = [name for name in sensor_names(info) if name not in names]
    assumed["tmin"], assumed["tmax"] = evoked.times[[0, -1]].round(12).tolist()
    for name, value in assumed.items():
        logger.info(f"fit_sources: {name} = {value}")
    trials = Trials(summary.parts, leverage) if automatic and has_trials else None
    return Inputs(
        evoked, forward, noise_cov, names, trials, assumed, for_trials, subtracted
    )


def window_of(times: NDArray, sfreq: float, tmin: Any, tmax: Any) -> slice:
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
