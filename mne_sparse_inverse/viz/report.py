"""A fit's table and figures in an HTML report."""

from html import escape

import mne

from .._files import PathLike
from .._messages import log_level, warn
from ..results.citations import PAPERS
from ..results.record import FitRecord
from ..results.table import html_table, summary_html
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
    import matplotlib.pyplot as plt

    title = title or ": ".join(filter(None, [fit.method, fit.evoked.comment]))
    summary = summary_html(fit, subjects_dir)
    if not fit.converged:
        summary += '<p class="text-danger">Not converged: do not rely on this fit.</p>'
    figures, scene = {}, fit_scene(fit)
    if has_opengl():
        plotter = plot_brain(scene, subjects_dir, "white", _VIEWS, "sphere", False)
        try:
            figures["Brain"] = plotter.screenshot()
        finally:
            plotter.close()
    else:
        warn(f"{NO_OPENGL} The report shows that instead.")
        summary += f"<p>{escape(NO_OPENGL)} It is shown instead.</p>"
    if not figures or fit.geometry.kind != "surface":
        figures["Projections"] = plot_glass(scene, False)
    if fit.generators and has_mri(fit, subjects_dir):
        figures["MRI"] = plot_mri(fit, subjects_dir, False)
    if fit.generators and mapped_kinds(fit):
        figures["Topographies"] = plot_topographies(fit, False)
    figures["Time courses"] = plot_time_courses(fit, subjects_dir, False)
    if fit.coefficients:
        figures["Atoms"] = plot_atoms(fit, False)
    figures["Data, model and residual"] = plot_residual(fit, False)
    if fit.path:
        figures["Selection"] = plot_path(fit, False)
    options = {
        k: "given" if k == "weights" and v is not None else str(v)
        for k, v in fit.params.items()
    }
    settings = html_table({"Option": list(options), "Value": list(options.values())})
    if fit.method in PAPERS:
        settings += f"<p>The method is that of {escape(PAPERS[fit.method])}.</p>"
    with log_level("warning"):
        if report is None:
            report = mne.Report(title=title, image_format="png")
        report.add_html(summary, "Sources", section=title, tags=("sources",))
        for name, figure in figures.items():
            report.add_figure(figure, name, section=title, tags=("figures",))
            if isinstance(figure, plt.Figure):
                plt.close(figure)
        report.add_html(settings, "Options", section=title, tags=("options",))
    return report
