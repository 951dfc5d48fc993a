"""A fit's table and figures in an HTML report."""

from html import escape
from typing import Any

import mne

from .._files import PathLike
from .._messages import log_level, warn
from ..results.citations import PAPERS
from ..results.record import FitRecord, HasSources
from ..results.table import html_table, source_table, summary_html
from .brain import plot_brain
from .curves import plot_residual, plot_time_courses
from .diagnostics import plot_atoms, plot_path
from .glass import plot_glass
from .mri import has_mri, plot_mri
from .opengl import NO_OPENGL, has_opengl
from .scene import fit_scene
from .topographies import mapped_kinds, plot_topographies

_VIEWS = ("left", "dorsal", "right")


def add_fit(
    fit: FitRecord,
    subjects_dir: PathLike | None,
    report: "mne.Report | None",  # quoted: the class takes a second to import
    title: str | None,
) -> "mne.Report":
    """Add one section; see :meth:`SparseFit.report`."""
    title = title or ": ".join(filter(None, [fit.method, fit.evoked.comment]))
    summary = summary_html(fit, source_table(fit, subjects_dir))
    if not fit.converged:
        summary += '<p class="text-danger">Not converged: do not rely on this fit.</p>'
    figures, note = brain_figures(fit, subjects_dir)
    if fit.generators and mapped_kinds(fit):
        figures["Topographies"] = plot_topographies(fit, subjects_dir, False)
    figures["Time courses"] = plot_time_courses(fit, subjects_dir, False)
    if fit.coefficients:
        figures["Atoms"] = plot_atoms(fit, subjects_dir, False)
    figures["Data, model and residual"] = plot_residual(fit, False)
    if fit.path:
        figures["Selection"] = plot_path(fit, False)
    parts = {"Sources": summary + note} | figures
    return add_section(
        report, title, parts | dict(Options=options_html(fit.method, fit.params))
    )


def brain_figures(
    result: HasSources, subjects_dir: PathLike | None
) -> tuple[dict[str, Any], str]:
    """Return the pictures of where the sources are, and HTML that explains a lack."""
    figures, scene, note = {}, fit_scene(result), ""
    if has_opengl():
        plotter = plot_brain(scene, subjects_dir, "white", _VIEWS, "sphere", False)
        try:
            figures["Brain"] = plotter.screenshot()
        finally:
            plotter.close()
    else:
        warn(f"{NO_OPENGL} The report shows that instead.")
        note = f"<p>{escape(NO_OPENGL)} It is shown instead.</p>"
    if not figures or result.geometry.kind != "surface":
        figures["Projections"] = plot_glass(scene, False)
    if result.generators and has_mri(result, subjects_dir):
        figures["MRI"] = plot_mri(result, subjects_dir, False)
    return figures, note


def options_html(method: str, params: dict[str, Any]) -> str:
    """Return the table of options, and the method's paper."""
    values = [
        "given" if name == "weights" and value is not None else str(value)
        for name, value in params.items()
    ]
    html = html_table({"Option": list(params), "Value": values})
    if method in PAPERS:
        html += f"<p>The method is that of {escape(PAPERS[method])}.</p>"
    return html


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
                report.add_html(part, name, section=title, tags=(name.lower(),))
                continue
            report.add_figure(part, name, section=title, tags=("figures",))
            if isinstance(part, plt.Figure):
                plt.close(part)
    return report
