"""A study's figures, and its report."""

from html import escape
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._files import PathLike
from .._messages import collected_warnings
from ..results.comparison import SIGNIFICANT, compare
from ..results.study_record import StudyRecord
from ..results.table import (
    Row,
    cautions_html,
    html_table,
    source_name,
    study_table,
    summary_html,
)
from .report import add_section, brain_figures, options_html
from .style import colours, finish, note, subplots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 30  # subjects named beside their rows


def plot_conditions(
    study: StudyRecord, subjects_dir: PathLike | None, show: bool
) -> "Figure":
    """Draw a panel per source; see :meth:`StudyFit.plot_time_courses`."""
    with collected_warnings(silent=True):  # compare itself gives them, and the report
        clusters = compare(study, *pair) if (pair := study.compared()) else []
    figure, panels = _panels(study, subjects_dir, 2.5)
    times, count = 1e3 * study.times, len(study.subjects)
    half = 500 * study.activity.tstep
    styles = list(zip(study.conditions, colours([1.0] * len(study.conditions))))
    for j, ax in enumerate(panels):
        for waves, (name, colour) in zip(
            1e9 * study.courses[:, :, j].swapaxes(0, 1), styles
        ):
            mean, error = waves.mean(axis=0), waves.std(axis=0, ddof=1) / np.sqrt(count)
            ax.plot(times, mean, color=colour, lw=1.8, label=name)
            ax.fill_between(
                times, mean - error, mean + error, color=colour, alpha=0.2, lw=0
            )
        for row in clusters:
            if row["source"] == j + 1 and row["p_value"] <= SIGNIFICANT:
                ends = row["tmin_ms"] - half, row["tmax_ms"] + half
                ax.axvspan(*ends, color="0.88", zorder=0, label=f"p ≤ {SIGNIFICANT}")
        ax.axhline(0, color="0.7", lw=0.8, zorder=1)
        ax.set_ylabel("Moment (nAm)")
        ax.margins(x=0)
    entries = {
        line.get_label(): line for ax in panels for line in ax.lines[: len(styles)]
    }
    entries |= {patch.get_label(): patch for ax in panels for patch in ax.patches}
    if entries:
        title = f"Mean ± standard error of {count} subjects"
        legend = figure.legend(
            entries.values(),
            entries,
            loc="outside upper center",
            ncols=5,
            frameon=False,
            title=title,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return finish(figure, show)


def add_study(
    study: StudyRecord,
    subjects_dir: PathLike | None,
    report: "mne.Report | None",
    title: str | None,
) -> "mne.Report":
    """Add one section; see :meth:`StudyFit.report`."""
    figures, lack = brain_figures(study, subjects_dir)
    summary = summary_html(study, study_table(study, subjects_dir))
    parts: dict[str, Any] = {"Sources": summary + lack}
    parts |= figures | {"Time courses": plot_conditions(study, subjects_dir, False)}
    if study.generators and (pair := study.compared()):
        with collected_warnings(silent=True) as cautions:
            clusters = compare(study, *pair)
        parts["Comparison"] = cautions_html(cautions) + _clusters_html(pair, clusters)
    parts["Subjects"] = html_table(
        {
            "Subject": study.subjects,
            "Channels": [str(count) for count in study.n_channels],
            "Trials": [", ".join(map(str, counts)) for counts in study.naves],
            "GOF (%)": [f"{gof:.1f}" for gof in study.gofs],
        }
    )
    if study.generators:
        parts["Each subject's waveforms"] = _plot_subjects(study, subjects_dir)
    parts["Options"] = options_html(study.method, study.params)
    return add_section(
        report, title or f"Study of {len(study.subjects)} subjects", parts
    )


def _clusters_html(pair: tuple[str, str], clusters: list[Row]) -> str:
    rows = [row for row in clusters if row["p_value"] <= SIGNIFICANT]
    text = (
        f"<p>{escape(pair[0])} minus {escape(pair[1])}: {len(rows)} of {len(clusters)} "
        f"clusters have p ≤ {SIGNIFICANT}, corrected over sources and time.</p>"
    )
    layout = {
        "Source": "{source}",
        "Time (ms)": "{tmin_ms:.0f} to {tmax_ms:.0f}",
        "Difference (nAm)": "{difference_nAm:.3g}",
        "p": "{p_value:.2g}",
    }
    cells = {
        title: [form.format(**row) for row in rows] for title, form in layout.items()
    }
    return text + html_table(cells) * bool(rows)


def _plot_subjects(study: StudyRecord, subjects_dir: PathLike | None) -> "Figure":
    """Draw each subject's mean over the conditions as a row of an image."""
    count = len(study.subjects)
    figure, panels = _panels(study, subjects_dir, 1.2 + 0.13 * min(count, _MOST_LABELS))
    shares = study.naves / study.naves.sum(axis=1, keepdims=True)
    for ax, waves in zip(
        panels, 1e9 * np.einsum("nc,ncst->snt", shares, study.courses)
    ):
        top = np.median(np.abs(waves).max(axis=1)) * 1.5
        extent = (*1e3 * study.times[[0, -1]] + [-1e-3, 1e-3], count - 0.5, -0.5)
        image = ax.imshow(
            waves,
            "RdBu_r",
            aspect="auto",
            extent=extent,
            vmin=-top,
            vmax=top,
            interpolation="nearest",
        )
        if count <= _MOST_LABELS:
            ax.set_yticks(range(count), study.subjects, fontsize=7, parse_math=False)
        figure.colorbar(image, ax=ax, label="nAm")
    return figure


def _panels(
    study: StudyRecord, subjects_dir: PathLike | None, height: float
) -> tuple["Figure", list[Any]]:
    """Return a figure with a titled panel for each source."""
    rows = study_table(study, subjects_dir)
    n_columns = min(len(rows), 2) or 1
    n_rows = -(-len(rows) // n_columns) or 1
    figure, axes = subplots(
        n_rows, n_columns, (1 + 4.7 * n_columns, 0.7 + height * n_rows)
    )
    for ax in axes.flat[len(rows) :]:
        ax.set_axis_off()
    if not rows:
        note(axes[0, 0], "No source was found")
    for ax, row in zip(axes.flat, rows):
        ax.set_title(source_name(row), loc="left", fontsize=10, parse_math=False)
        ax.set_xlabel("Time (ms)")
    return figure, list(axes.flat[: len(rows)])
