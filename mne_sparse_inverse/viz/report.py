"""A fit's table and figures in an HTML report."""

from html import escape
from textwrap import shorten
from typing import Any

import mne

from .._files import PathLike
from .._messages import log_level, warn
from ..results.base import SourceResult
from ..results.citations import methods_text
from ..results.fit import SparseFit
from ..results.table import html_table
from .brain import plot_brain
from .curves import plot_residual, plot_time_courses
from .diagnostics import plot_atoms, plot_path
from .glass import plot_glass
from .mri import has_mri, plot_mri
from .opengl import NO_OPENGL, has_opengl
from .scene import fit_scene, views_for
from .spikes.figures import NO_DEVICE, lobes_html, plot_averages, spike_parts
from .topographies import mapped_kinds, plot_topographies


def add_fit(
    fit: SparseFit,
    subjects_dir: PathLike | None,
    report: "mne.Report | None",  # quoted: the class takes a second to import
    title: str | None,
    is_alone: bool = True,
) -> "mne.Report":
    """Add one section; see :meth:`SparseFit.report`.

    Unless it ``is_alone``, a patient's overview has shown a spike's mean and lobes.
    """
    title = title or ": ".join(filter(None, [fit.method, fit.evoked.comment]))
    summary = fit._repr_html_(subjects_dir)
    if not fit.converged:
        summary += '<p class="text-danger">Not converged: do not rely on this fit.</p>'
    figures, note = brain_figures(fit, subjects_dir)
    if fit.sources and mapped_kinds(fit):
        figures["Topographies"] = plot_topographies(fit, subjects_dir, False)
    if fit.spikes is not None:
        figures = spike_parts(fit, fit.spikes) | figures
    if fit.spikes is not None and is_alone:
        summary += lobes_html([fit], subjects_dir) + NO_DEVICE
        if (averages := plot_averages([fit])) is not None:
            figures = {"Bipolar montage": averages} | figures
    name = "Time courses" if fit.rhythm is None else "Spectra and power"
    figures[name] = plot_time_courses(fit, subjects_dir, False)
    if fit.coefficients:
        figures["Atoms"] = plot_atoms(fit, subjects_dir, False)
    if fit.rhythm is None:
        figures["Data, model and residual"] = plot_residual(fit, False)
    if fit.path and fit.rhythm is None:
        figures["Selection"] = plot_path(fit, False)
    parts = {"Sources": summary + note} | figures
    return add_section(report, title, parts | closing_parts(fit))


def brain_figures(
    result: SourceResult, subjects_dir: PathLike | None
) -> tuple[dict[str, Any], str]:
    """Return the pictures of where the sources are, and HTML that explains a lack."""
    figures, scene, note = {}, fit_scene(result), ""
    if has_opengl():
        plotter = plot_brain(
            scene, subjects_dir, "white", views_for(result), "sphere", False
        )
        try:
            figures["Brain"] = plotter.screenshot()
        finally:
            plotter.close()
    else:
        warn(f"{NO_OPENGL} The report shows that instead.")
        note = f"<p>{escape(NO_OPENGL)} It is shown instead.</p>"
    if not figures or result.geometry.kind != "surface":
        figures["Projections"] = plot_glass(scene, False)
    if result.sources and has_mri(result, subjects_dir):
        figures["MRI"] = plot_mri(result, subjects_dir, False)
    return figures, note


def closing_parts(result: SourceResult) -> dict[str, str]:
    """Return the table of options, and a paragraph for a paper's methods."""
    values = [_option_text(name, value) for name, value in result.params.items()]
    options = html_table({"Option": list(result.params), "Value": values}, wrap=True)
    text, references = methods_text(result)
    listed = "".join(f"<li>{escape(each)}</li>" for each in references)
    return dict(Options=options, Methods=f"<p>{escape(text)}</p><ul>{listed}</ul>")


def _option_text(name: str, value: Any) -> str:
    if name == "weights" and value is not None:
        return "given"
    if name in ("tmin", "tmax") and value is not None:
        return f"{round(value, 6):zg}"
    return f"{value:g}" if isinstance(value, float) else shorten(str(value), 1000)


def add_section(
    report: "mne.Report | None", title: str, parts: dict[str, Any]
) -> "mne.Report":
    """Add HTML and figures, by their titles, to a report or to a new one."""
    import matplotlib.pyplot as plt

    with log_level("warning"):
        if report is None:
            report = mne.Report(title=title, image_format="png")
        for name, part in parts.items():
            if isinstance(part, str):
                report.add_html(
                    part, name, section=title, tags=(name.lower().replace(" ", "-"),)
                )
                continue
            report.add_figure(part, name, section=title, tags=("figures",))
            if isinstance(part, plt.Figure):
                plt.close(part)
    return report
