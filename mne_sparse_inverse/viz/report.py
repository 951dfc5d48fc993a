"""A fit's table and figures in an HTML report."""

from html import escape

import mne

from .._files import PathLike
from .._messages import log_level, warn
from ..fit import SparseFit
from ..results.table import html_table, summary_html
from .opengl import NO_OPENGL, has_opengl


def add_fit(
    fit: SparseFit,
    subjects_dir: PathLike | None,
    report: mne.Report | None,
    title: str | None,
) -> mne.Report:
    """Add one section; see :meth:`SparseFit.report`."""
    import matplotlib.pyplot as plt

    title = title or ": ".join(filter(None, [fit.method, fit.evoked.comment]))
    summary = summary_html(fit, subjects_dir)
    if not fit.converged:
        summary += '<p class="text-danger">Not converged: do not rely on this fit.</p>'
    figures = {}
    if has_opengl():
        plotter = fit.plot_brain(subjects_dir, show=False)
        try:
            figures["Brain"] = plotter.screenshot()
        finally:
            plotter.close()
    else:
        warn(f"{NO_OPENGL} The report shows that instead.")
        summary += f"<p>{escape(NO_OPENGL)} It is shown instead.</p>"
    if not figures or fit._geometry.kind != "surface":
        figures["Projections"] = fit.plot_glass(show=False)
    figures["Time courses"] = fit.plot_time_courses(subjects_dir, show=False)
    if fit.coefficients:
        figures["Atoms"] = fit.plot_atoms(show=False)
    figures["Data, model and residual"] = fit.plot_residual(show=False)
    if fit.path:
        figures["Selection"] = fit.plot_path(show=False)
    options = {
        k: "given" if k == "weights" and v is not None else str(v)
        for k, v in fit.params.items()
    }
    settings = html_table({"Option": list(options), "Value": list(options.values())})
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
