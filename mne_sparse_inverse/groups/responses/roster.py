"""Checking the subjects of a study of responses, before any long work starts."""

from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from ..._messages import collected_warnings
from ...heads.placement.montages import on_electrodes
from ...recordings.bids.runs import Runs
from ...recordings.channels import good_data
from ...recordings.conditions import (
    by_comment,
    contrasted,
    matching,
)
from ...recordings.consistency import sensor_names
from ...recordings.inputs import require_type
from ...recordings.limits import window_of
from ...recordings.readers import read_cov, read_data
from ...responses.summary import Scatter
from ..request import Request
from ..subjects import HeadCheck, Subject, blaming, loaded, paired, shared_conditions
from .shared_baseline import baseline_scatter, shared_scatters


class Roster(NamedTuple):
    """The subjects, and what they have in common."""

    subjects: list[Subject]
    conditions: list[str]
    times: NDArray  # in s: the samples that all can be read at
    window: tuple[float, float]  # in s


class _Header(NamedTuple):
    conditions: list[str]
    times: NDArray
    sfreq: float
    baseline: tuple[list[str], NDArray, Scatter] | None  # names, types and scatter


def recordings_of(given: Any, preload: bool) -> mne.BaseEpochs | dict[str, mne.Evoked]:
    """Return a subject's epochs, or their averages by comment."""
    if isinstance(given, Runs):
        return given.read(preload)
    data = loaded(given, read_data, "data", preload=preload)
    if isinstance(data, mne.BaseEpochs):
        return data
    averages = list(data) if isinstance(data, list | tuple) else [data]
    for evoked in averages or [None]:
        require_type("The data", evoked, mne.Evoked, "Epochs, Evoked, a list or a path")
    return by_comment(averages)


def make_roster(request: Request) -> Roster:
    """Check everything that headers and averages can show."""
    given = paired(request.subjects, request.forwards, request.noise_covs)
    contrast, condition = request.contrast, request.condition
    headers: dict[str, _Header] = {}
    check = HeadCheck(request.subjects_dir)
    for subject in given:
        # The worker will repeat any warning, and it is reported from there.
        with blaming(subject.name), collected_warnings(silent=True):
            headers[subject.name] = _header(subject, check, contrast)
    conditions, own = shared_conditions(
        {n: h.conditions for n, h in headers.items()}, contrast, condition
    )
    times, window = _common_times(headers, *request.limits)
    needy = {name: h.baseline for name, h in headers.items() if h.baseline}
    shared = dict(zip(needy, shared_scatters(list(needy.values()))))
    members = [
        s._replace(conditions=own[s.name], baseline=shared.get(s.name)) for s in given
    ]
    return Roster(members, conditions, times, window)


def _header(
    subject: Subject,
    check: HeadCheck,
    contrast: tuple[str, str] | None,
) -> _Header:
    data = recordings_of(subject.data, preload=False)
    first = next(iter(data.values())) if isinstance(data, dict) else data
    noise_cov = loaded(subject.noise_cov, read_cov, "covariance")
    if noise_cov is not None:
        require_type("noise_cov", noise_cov, mne.Covariance, "a Covariance or its path")
    forward = check(subject, first.info, noise_cov)
    baseline = None
    if isinstance(data, dict):
        with collected_warnings(silent=True):  # they come when the subject is read
            averages = on_electrodes(list(data.values()), forward)[0]
        bads = {name for evoked in averages for name in evoked.info["bads"]}
        names = [name for name in sensor_names(averages[0].info) if name not in bads]
        for evoked in averages:
            good_data(evoked, names)
        conditions = list(data)
        if noise_cov is None:
            baseline = baseline_scatter(averages, names)
    else:
        present = set(data.events[:, 2])
        conditions = [name for name, code in data.event_id.items() if code in present]
        if contrast is not None:
            contrasted(data, contrast)
            conditions += [name for name in contrast if not matching(conditions, name)]
    return _Header(conditions, first.times, first.info["sfreq"], baseline)


def _common_times(
    headers: dict[str, _Header], tmin: Any, tmax: Any
) -> tuple[NDArray, tuple[float, float]]:
    """Return the coarsest subject's samples that all cover, and the window in them."""
    spans = {name: header.times[[0, -1]] for name, header in headers.items()}
    usual = np.median(list(spans.values()), axis=0)
    coarsest = min(headers.values(), key=lambda header: header.sfreq)
    start = max(usual[0], 0.0) if tmin is None else tmin
    slack = 0.5 / coarsest.sfreq
    for name, header in headers.items():
        with blaming(name):
            window_of(header.times, header.sfreq, tmin, tmax)
        # With no limit given, the subjects must share at least half the usual window.
        end = usual[1] if tmax is None else tmax
        shared = min(spans[name][1], end) - max(spans[name][0], start)
        if shared < (end - start) / 2 - slack:
            raise ValueError(
                f"The times of subject {name!r}, {spans[name][0]:.4g} to "
                f"{spans[name][1]:.4g} s, cannot be matched with the others', "
                f"{usual[0]:.4g} to {usual[1]:.4g} s. Cut the epochs alike, or give a "
                "tmin and tmax that all cover."
            )
    first, last = max(s[0] for s in spans.values()), min(s[1] for s in spans.values())
    times = coarsest.times[
        (coarsest.times > first - slack) & (coarsest.times < last + slack)
    ]
    window = times[window_of(times, coarsest.sfreq, tmin, tmax)]
    return times.copy(), (float(window[0]), float(window[-1]))
