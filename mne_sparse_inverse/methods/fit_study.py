"""One set of sources for a whole group."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from .._checks import check_flag
from .._files import PathLike
from .._messages import collected_warnings, log_level
from ..groups.request import Request
from ..groups.responses.study import study_responses
from ..groups.rhythms.study import study_rhythms
from ..groups.runner import Runner, locally
from ..groups.search import GROUP_EFFORT
from ..heads.given.sources import described, given_sources, require_few
from ..heads.sensors_on_template import template_geometry
from ..recordings.conditions import check_contrast
from ..recordings.limits import check_pair, check_rhythm_band
from ..responses.steady_state import check_freqs
from ..results.paragraph.record import software_step
from ..results.studies.study import StudyFit
from ..solvers.core.threads import allowed_threads
from .dispatch import configure
from .method import Method


def fit_study(
    subjects: Mapping[str, Any],
    forwards: Mapping[str, Any] | None = None,
    *,
    subjects_dir: PathLike | None = None,
    contrast: tuple[str, str] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    sources: Sequence[Any] | None = None,
    search: bool = False,
    band: tuple[float, float] | None = None,
    baseline: tuple[float | None, float | None] | None = None,
    freqs: Sequence[float] | None = None,
    **options: Any,
) -> StudyFit:
    """Find the sources that a group shares, and each subject's activity there.

    The sources lie on the template. Subjects may differ in their channels, caps, trial
    counts and sampling rates. See :doc:`/groups`.

    Parameters
    ----------
    subjects : dict
        Maps each name to an ``Epochs``, an ``Evoked``, a list of ``Evoked`` with the
        conditions as comments, or the path of such a file. At least six are needed. For
        a ``band``, a subject is ``Epochs``, a ``Raw`` whose annotations are the
        conditions, or a dict from each condition to its recording; paths serve too.
    forwards : dict | None
        Maps the same names to a ``Forward`` or its path. By default each subject gets
        :func:`template_forward` of their sensors.
    subjects_dir : path-like | None
        FreeSurfer's subjects folder, by which forwards are carried to the template.
    contrast : tuple of str | None
        Two conditions, to seek the sources of the first minus the second. By default
        the sources are those of all conditions together.
    tmin : float | None
        The start of the window to fit, in seconds. By default 0, or the end of the
        ``baseline``.
    tmax : float | None
        Its end. By default the last time that all subjects have; for a ``band``, each
        one's own.
    sources : list | None
        Places to measure on the template, as in :func:`fit_sources`. The study has them
        in this order, with no probability; see :doc:`/hypotheses`.
    search : bool
        Whether to seek other sources beside the given ones. Those follow in the table.
    band : tuple of float | None
        The lowest and the highest frequency of a rhythm, in Hz, to study its power.
        With neither ``contrast`` nor ``baseline``, the sources are where it stands over
        the neighbouring frequencies.
    baseline : tuple of float | None
        For a ``band``, the times to compare the window with, as in :func:`fit_rhythms`.
    freqs : list of float | None
        For a steady state in epochs, its frequencies in Hz.
    **options : dict
        ``rank``, ``max_iter``, ``pick_ori`` and ``random_state`` are as in
        :func:`irmxne`; ``method`` and its other keywords are accepted, but no paper's
        solver takes part. ``n_jobs`` subjects are prepared at a time. ``noise_cov``
        maps the names to a ``Covariance`` or its path, where that of a response should
        not come from the data.

    Returns
    -------
    study : StudyFit
        The study.
    """
    options = options | dict(sources=sources, search=search)
    options |= dict(band=band, baseline=baseline, freqs=freqs)
    return run_study(subjects, forwards, subjects_dir, contrast, (tmin, tmax), options)


def run_study(
    subjects: Any,
    forwards: Any,
    subjects_dir: PathLike | None,
    contrast: Any,
    limits: tuple[Any, Any],
    options: dict[str, Any],
    runner: Runner | None = None,
    condition: str | None = None,
) -> StudyFit:
    """Do the work of :func:`fit_study`; the command line has two more choices."""
    options = dict(options)
    name, noise_covs = options.pop("method", "irmxne"), options.pop("noise_cov", None)
    sources, search = options.pop("sources", None), options.pop("search", False)
    asked = _kind_of_study(
        *(options.pop(k, None) for k in ("band", "baseline", "freqs"))
    )
    check_flag("search", search)
    for refused in {"output", "joint", "weights"} & set(options):
        raise TypeError(f"fit_study has no option {refused!r}. Leave it out.")
    method = configure(name, options)
    request = make_request(
        subjects, forwards, noise_covs, subjects_dir, contrast, limits, method
    )
    request = request._replace(runner=runner or request.runner, condition=condition)
    with log_level(method.verbose), collected_warnings() as cautions:
        given = None
        if sources is not None:
            given = given_sources(sources, template_geometry(), None)
        if given is not None and search:
            require_few(given)
        effort = GROUP_EFFORT._replace(n_threads=allowed_threads())
        how = given, given is None or search, Method.effort(method, effort) or effort
        if "band" in asked:
            band, baseline = asked["band"], asked.get("baseline")
            outcome = study_rhythms(request, (band[0], band[1]), baseline, *how)
        else:
            outcome = study_responses(request, asked.get("freqs"), *how)
    params = {
        k: v
        for k, v in options.items()
        if k not in ("n_jobs", "verbose", "random_state")
    } | dict(
        pick_ori=method.pick_ori,
        random_state=method.random_state,
        contrast=request.contrast and list(request.contrast),
        tmin=outcome.window[0],
        tmax=outcome.window[1],
        sources=None if sources is None else described(sources),
        search=bool(search),
        forward="template" if outcome.is_template else "given",
    )
    fields = dict(outcome.fields)
    fields["steps"] = software_step(), *fields["steps"]
    cautions = list(dict.fromkeys(cautions))
    return StudyFit(
        method=method.name, params=params | asked, cautions=cautions, **fields
    )


def make_request(
    subjects: Any,
    forwards: Any,
    noise_covs: Any,
    subjects_dir: PathLike | None,
    contrast: Any,
    limits: tuple[Any, Any],
    method: Method,
) -> Request:
    """Collect the arguments about a group's data, to be read on this machine."""
    return Request(
        subjects,
        forwards,
        noise_covs,
        None
        if subjects_dir is None
        else os.path.abspath(os.path.expanduser(subjects_dir)),
        None if contrast is None else check_contrast(contrast),
        limits,
        method.rank,
        partial(locally, n_jobs=method.n_jobs),
    )


def _kind_of_study(band: Any, baseline: Any, freqs: Any) -> dict[str, Any]:
    """Check the arguments of rhythms and steady states, and return the given ones."""
    if band is not None and freqs is not None:
        raise ValueError(
            "Give band or freqs, not both: band is for a rhythm's power, and freqs for "
            "a steady state that is locked in phase."
        )
    if baseline is not None and band is None:
        raise ValueError(
            "baseline says what a band's power is compared with, so it needs band. A "
            "response's baseline is its time before zero."
        )
    if freqs is not None:
        return dict(freqs=check_freqs(freqs))
    if band is None:
        return {}
    asked = dict(band=list(check_rhythm_band(band)))
    if baseline is not None:
        asked["baseline"] = list(check_pair("baseline", baseline, "seconds", True))
    return asked
