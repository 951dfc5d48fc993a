"""A fit's answer, views, figures and methods in an HTML report."""

from dataclasses import replace
from html import escape
from textwrap import shorten
from typing import Any

import mne

from .._files import PathLike
from .._messages import collected_warnings, log_level, warn
from .._steps import Steps
from ..heads.plausibility import MISPLACED, check_coregistration
from ..recordings.channels import kinds_of, positions_of
from ..results.base import SourceResult
from ..results.fit import SparseFit
from ..results.paragraph.text import methods_text
from ..results.studies.study import StudyFit
from ..results.table import explanation_html, html_table, sources_html
from .brain import plot_brain
from .curves import plot_residual, plot_time_courses
from .diagnostics import has_selection, plot_atoms, plot_path
from .glass import plot_glass
from .head import head_parts
from .mri import has_mri
from .opengl import NO_OPENGL, has_opengl
from .page.embedding import add_scripts
from .page.maps import maps_html
from .page.overview import overview_html
from .page.ranking import ranked
from .page.slices import slices_html
from .scene import fit_scene, views_for
from .spikes.figures import NO_DEVICE, lobes_html, plot_averages, spike_parts
from .topographies import mapped_kinds

_MOST_LEAKING = 12  # sources in a table
_RENUMBERED = (
    "<p>This report numbers the sources from the strongest. The fit's table, dipoles "
    "and files keep their own order, which the second column gives.</p>"
)


def add_fit(
    fit: SparseFit,
    subjects_dir: PathLike | None,
    report: "mne.Report | None",  # quoted: the class takes a second to import
    title: str | None,
    is_alone: bool = True,
    preface: str = "",
) -> "mne.Report":
    """Add one section; see :meth:`SparseFit.report`.

    Unless it ``is_alone``, a patient's overview has shown a spike's mean and lobes,
    and the head.
    ``preface`` is HTML that follows the answer.
    """
    title = title or ": ".join(filter(None, [fit.method, fit.evoked.comment]))
    (fit, order), figures = ranked(_checked(fit, subjects_dir)), dict[str, Any]()
    if not fit.converged:
        preface += '<p class="text-danger">Not converged: do not rely on this fit.</p>'
    if fit.spikes is not None and is_alone:
        preface += NO_DEVICE
        figures["Lobes"] = lobes_html([fit], subjects_dir)
        figures["Bipolar montage"] = plot_averages([fit])
    if fit.spikes is not None:
        figures |= spike_parts(fit, fit.spikes)
    name = "Time courses" if fit.rhythm is None else "Spectra and power"
    figures[name] = plot_time_courses(fit, subjects_dir, False)
    if fit.coefficients:
        figures["Atoms"] = plot_atoms(fit, subjects_dir, False)
    if fit.rhythm is None:
        figures["Data, model and residual"] = plot_residual(fit, False)
    if has_selection(fit) and fit.rhythm is None:
        figures["Selection"] = plot_path(fit, False)
    parts = opening_parts(fit, order, subjects_dir, preface) | figures
    if fit.activity.moments.shape[2] > 1 or fit.rhythm is not None:
        parts["Leakage"] = leakage_html(fit)
    parts |= brain_figures(fit, subjects_dir)
    if is_alone:
        parts |= head_parts(fit, subjects_dir)
    return add_section(report, title, parts | closing_parts(fit.params, fit.steps))


def _checked(fit: SparseFit, subjects_dir: PathLike | None) -> SparseFit:
    """Add a caution about the coregistration; the fit may not have known the scalp."""
    if subjects_dir is None or fit.geometry.has_template_cortex:
        return fit
    if any(text.startswith(MISPLACED) for text in fit.cautions):
        return fit
    info, names = fit.evoked.info, fit.evoked.ch_names
    electrodes = positions_of(info, names)[kinds_of(info, names) == "eeg"]
    with collected_warnings() as cautions:
        check_coregistration(fit.geometry, electrodes, info, subjects_dir)
    return replace(fit, cautions=list(dict.fromkeys(fit.cautions + cautions)))


def opening_parts(
    result: SourceResult, order: list[int], subjects_dir: PathLike | None, preface: str
) -> dict[str, Any]:
    """Return the answer, the whole table and the views of a ranked result."""
    scene, rows = fit_scene(result), result.table(subjects_dir)
    is_renumbered = order != sorted(order)
    if is_renumbered:
        rows = [row | dict(own_number=i + 1) for row, i in zip(rows, order)]
    parts = {"Answer": overview_html(result, scene, rows, preface)}
    if rows:
        parts["All sources"] = (
            f"<p>{escape(result._summary())}</p>{sources_html(rows)}"
            + explanation_html(rows)
            + _RENUMBERED * is_renumbered
        )
    if rows and has_mri(result, subjects_dir):
        parts["MRI"] = slices_html(scene, rows, subjects_dir)
    if rows and result.evoked is not None and mapped_kinds(result):
        parts["Topographies"] = maps_html(result)
    return parts


def leakage_html(result: SparseFit | StudyFit) -> str:
    """Return how the waveforms correlate by construction, if there are a few."""
    if not 1 < len(result.sources) <= _MOST_LEAKING:
        return ""
    with collected_warnings(silent=True):  # a fit with too many sources has said so
        if (leakage := result.leakage) is None:
            return ""
    names = [str(number) for number in range(1, len(leakage) + 1)]
    columns = {"Source": names}
    for i, (name, values) in enumerate(zip(names, leakage)):
        columns[name] = [f"{v:z.2f}" if i != j else "" for j, v in enumerate(values)]
    return (
        "<p>Independent noise at the sensors alone makes the sources' single-trial "
        "waveforms correlate by this much. Such a correlation is no sign of "
        f"connectivity.</p>{html_table(columns)}"
    )


def brain_figures(
    result: SourceResult, subjects_dir: PathLike | None
) -> dict[str, Any]:
    """Return fixed pictures of where the sources are, to print or to copy."""
    figures, scene = {}, fit_scene(result)
    if has_opengl():
        views = views_for(result)
        plotter = plot_brain(scene, subjects_dir, "white", views, "arrow", False)
        try:
            figures["Brain from each side"] = plotter.screenshot()
        finally:
            plotter.close()
    else:
        warn(f"{NO_OPENGL} The report shows that instead.")
    if not figures or result.geometry.kind != "surface":
        figures["Projections"] = plot_glass(scene, False)
    return figures


def closing_parts(params: dict[str, Any], steps: Steps) -> dict[str, str]:
    """Return a paragraph for a paper's methods, and the table of options."""
    values = [_option_text(name, value) for name, value in params.items()]
    options = html_table({"Option": list(params), "Value": values}, wrap=True)
    text, references = methods_text(steps)
    listed = "".join(f"<li>{escape(each)}</li>" for each in references)
    return dict(Methods=f"<p>{escape(text)}</p><ul>{listed}</ul>", Options=options)


def _option_text(name: str, value: Any) -> str:
    if name == "weights" and value is not None:
        return "given"
    if name in ("tmin", "tmax") and value is not None:
        return f"{round(value, 6):zg}"
    return f"{value:g}" if isinstance(value, float) else shorten(str(value), 1000)


def add_section(
    report: "mne.Report | None", title: str, parts: dict[str, Any]
) -> "mne.Report":
    """Add HTML and figures, by their titles, to a report or to a new one.

    In a new report they need no section, and so each is in MNE's list of contents.
    """
    import matplotlib.pyplot as plt

    with log_level("warning"):
        section = None if report is None else title
        if report is None:
            report = mne.Report(title=title, image_format="png")
        add_scripts(report)
        for name, part in parts.items():
            if isinstance(part, str) and part:
                tag = "methods" if name in ("Methods", "Options") else "sources"
                report.add_html(part, name, section=section, tags=(tag,))
            elif part is not None and not isinstance(part, str):
                report.add_figure(part, name, section=section, tags=("figures",))
            if isinstance(part, plt.Figure):
                plt.close(part)
    return report
