"""One set of sources for a whole group."""

import os
from collections.abc import Mapping
from typing import Any

from .._files import PathLike
from .._messages import collected_warnings, log_level
from ..engine.cohort_fit import Runner, fit_cohort, locally
from ..engine.evidence import Plan
from ..engine.from_data import SPACING
from ..engine.roster import make_roster
from ..heads.sensors_on_template import template_geometry
from ..problem.conditions import check_contrast
from ..study import StudyFit
from .dispatch import configure


def fit_study(
    subjects: Mapping[str, Any],
    forwards: Mapping[str, Any] | None = None,
    *,
    subjects_dir: PathLike | None = None,
    contrast: tuple[str, str] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    **options: Any,
) -> StudyFit:
    """Find the sources that a group shares, and each subject's waveforms there.

    The sources lie on the template. Subjects may differ in their channels, caps, trial
    counts and sampling rates. See :doc:`/groups`.

    Parameters
    ----------
    subjects : dict
        Maps each name to an ``Epochs``, an ``Evoked``, a list of ``Evoked`` with the
        conditions as comments, or the path of such a file. At least six are needed.
    forwards : dict | None
        Maps the same names to a ``Forward`` or its path. By default each subject gets
        :func:`template_forward` of their sensors.
    subjects_dir : path-like | None
        FreeSurfer's subjects folder, by which forwards are carried to the template.
    contrast : tuple of str | None
        Two conditions, to seek the sources of the first minus the second. By default
        the sources are those of all conditions together.
    tmin : float | None
        The start of the window to fit, in seconds. By default 0.
    tmax : float | None
        Its end. By default the last time that all subjects have.
    **options : dict
        ``method`` proposes sources for each subject, with its own keywords. ``n_jobs``
        subjects are prepared at a time. ``noise_cov`` maps the names to a
        ``Covariance`` or its path, where it should not come from the data.

    Returns
    -------
    study : StudyFit
        The study.
    """
    return run_study(subjects, forwards, subjects_dir, contrast, (tmin, tmax), options)


def run_study(
    subjects: Any,
    forwards: Any,
    subjects_dir: PathLike | None,
    contrast: Any,
    limits: tuple[Any, Any],
    options: dict[str, Any],
    runner: Runner = locally,
    condition: str | None = None,
) -> StudyFit:
    """Do the work of :func:`fit_study`; the command line has two more choices."""
    options = dict(options)
    name, noise_covs = options.pop("method", "irmxne"), options.pop("noise_cov", None)
    for refused in {"output", "joint", "weights"} & set(options):
        raise TypeError(f"fit_study has no option {refused!r}. Leave it out.")
    method = configure(name, options)
    contrast = None if contrast is None else check_contrast(contrast)
    if subjects_dir is not None:  # workers may be in another folder
        subjects_dir = os.path.abspath(os.path.expanduser(subjects_dir))
    with log_level(method.verbose), collected_warnings() as cautions:
        roster = make_roster(
            subjects, forwards, noise_covs, subjects_dir, contrast, limits, condition
        )
        template = template_geometry(SPACING)
        plan = Plan(
            method, template, subjects_dir, contrast, roster.times, roster.window
        )
        record = fit_cohort(roster, plan, runner)
    record.cautions = list(dict.fromkeys(cautions))
    record.params = {k: v for k, v in options.items() if k not in ("n_jobs", "verbose")}
    record.params |= dict(
        pick_ori=method.pick_ori,
        contrast=contrast and list(contrast),
        tmin=roster.window[0],
        tmax=roster.window[1],
    )
    return StudyFit(record)
