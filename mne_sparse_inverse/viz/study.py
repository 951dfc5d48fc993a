"""A study's figures, and its report."""

from html import escape
from itertools import cycle
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._files import PathLike
from .._messages import collected_warnings
from ..results.studies.clusters import SIGNIFICANT
from ..results.studies.comparison import (
    comparison_step,
    default_comparison,
    level_weights,
)
from ..results.studies.design import make_design
from ..results.studies.study import StudyFit
from ..results.table import Row, cautions_html, html_table, source_name
from .page.ranking import ranked
from .report import (
    add_section,
    brain_figures,
    closing_parts,
    leakage_html,
    opening_parts,
)
from .scene import by_strength
from .study_power import plot_power
from .style import colours, finish, note, subplots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A study accepts the solvers' options too, but no solver takes part in it.
_USED = (
    "band",
    "baseline",
    "freqs",
    "contrast",
    "tmin",
    "tmax",
    "sources",
    "search",
    "forward",
    "rank",
    "max_iter",
    "pick_ori",
    "random_state",
)
_MOST_LABELS = 30  # subjects named beside their rows


def plot_conditions(
    study: StudyFit, subjects_dir: PathLike | None, by: Any, show: bool
) -> "Figure":
    """Draw a panel per source; see :meth:`StudyFit.plot_time_courses`."""
    with collected_warnings(silent=True):  # compare itself gives them, and the report
        tested = default_comparison(study, by)
        clusters = study.compare(*tested, by=by) if tested else []
        groups = _groups(study, by)
    if study.power is not None and tested is not None:
        return plot_power(study, subjects_dir, tested, clusters, groups, show)
    figure, panels = _panels(study, subjects_dir, 2.5)
    times, count = 1e3 * study.times, len(study.subjects)
    half, window = 500 * study.activity.tstep, 1e3 * study.activity.times[[0, -1]]
    palette = colours([1.0] * len(study.conditions))
    for j, ax in panels.items():
        for (group, members), dashes in zip(
            groups.items(), cycle(("-", "--", ":", "-."))
        ):
            for i, name in enumerate(study.conditions):
                waves = 1e9 * study.courses[members, i, j]
                mean, error = waves.mean(0), waves.std(0, ddof=1) / np.sqrt(len(waves))
                label = f"{name}, {group}" if group else name
                ax.plot(times, mean, color=palette[i], ls=dashes, lw=1.8, label=label)
                ax.fill_between(
                    times, mean - error, mean + error, color=palette[i], alpha=0.2, lw=0
                )
        for row in clusters:
            if row["source"] == j + 1 and row["p_value"] <= SIGNIFICANT:
                ends = row["tmin_ms"] - half, row["tmax_ms"] + half
                ax.axvspan(*ends, color="0.88", zorder=0, label=f"p ≤ {SIGNIFICANT}")
        along = ax.get_xaxis_transform()
        ax.plot(
            window,
            [0.01] * 2,
            color="0.2",
            lw=4,
            transform=along,
            label="fitted window",
        )
        ax.axhline(0, color="0.7", lw=0.8, zorder=1)
        ax.set_ylabel("Moment (nAm)")
        ax.margins(x=0)
    entries = {
        line.get_label(): line for ax in panels.values() for line in ax.lines[:-1]
    }
    entries |= {
        patch.get_label(): patch for ax in panels.values() for patch in ax.patches
    }
    if entries:
        title = f"Mean ± standard error of {count} subjects"
        legend = figure.legend(
            entries.values(),
            entries,
            loc="outside upper center",
            ncols=4,
            frameon=False,
            title=title,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return finish(figure, show)


def add_study(
    study: StudyFit,
    subjects_dir: PathLike | None,
    report: "mne.Report | None",
    title: str | None,
    by: Any,
) -> "mne.Report":
    """Add one section; see :meth:`StudyFit.report`."""
    (study, order), steps, comparison, preface = ranked(study), study.steps, "", ""
    if study.sources and (tested := default_comparison(study, by)):
        with collected_warnings(silent=True) as cautions:
            clusters = study.compare(*tested, by=by)
        steps = (*steps, comparison_step(study, tested, by))
        has_clusters = steps[-1]["step"] == "clusters"
        preface = _verdict_html(steps[-1]["what"], clusters, has_clusters)
        shown = [r for r in clusters if r["p_value"] <= SIGNIFICANT or not has_clusters]
        comparison = cautions_html(cautions) + preface + _tests_html(shown)
    parts = opening_parts(study, order, subjects_dir, preface)
    name = (
        "Time courses" if study.power is None else "Spectra and each subject's change"
    )
    parts[name] = plot_conditions(study, subjects_dir, by, False)
    parts["Comparison"] = comparison
    counted = "Trials" if study.power is None else "Trials or stretches"
    parts["Subjects"] = html_table(
        {
            "Subject": study.subjects,
            "Channels": [str(count) for count in study.n_channels],
            counted: [", ".join(map(str, counts)) for counts in study.naves],
            "GOF (%)": [f"{gof:.1f}" for gof in study.gofs],
        }
        | _changes_by_subject(study, by)
    )
    if study.sources and study.power is None:
        parts["Each subject's waveforms"] = _plot_subjects(study, subjects_dir)
    parts["Leakage"] = leakage_html(study)
    used = {name: value for name, value in study.params.items() if name in _USED}
    parts |= brain_figures(study, subjects_dir) | closing_parts(used, steps)
    return add_section(
        report, title or f"Study of {len(study.subjects)} subjects", parts
    )


def _groups(study: StudyFit, by: Any) -> dict[str, NDArray]:
    """Return the subjects of each group; a covariate is split at its median."""
    kept, design = make_design(study.subjects, by)
    members = np.flatnonzero(kept)
    if design.covariate is not None:
        halves = np.array_split(members[np.argsort(design.covariate, kind="stable")], 2)
        return dict(zip(("lower half", "upper half"), halves))
    if design.names is None:
        return {"": members}
    return {name: members[design.groups == i] for i, name in enumerate(design.names)}


def _verdict_html(what: str, rows: list[Row], has_clusters: bool) -> str:
    significant = [row for row in rows if row["p_value"] <= SIGNIFICANT]
    units, over = (
        ("clusters", "sources and time") if has_clusters else ("sources", "sources")
    )
    changes = [
        f"source {row['source']}, {row['change_db']:+z.2g} dB"
        for row in significant
        if "change_db" in row
    ]
    named = f" ({'; '.join(changes)})" * bool(changes)
    return (
        f"<p>{escape(what)}: p ≤ {SIGNIFICANT} in {len(significant)} of {len(rows)} "
        f"{units}, corrected over {over}{named}.</p>"
    )


def _tests_html(rows: list[Row]) -> str:
    if not rows:
        return ""
    layout = {
        "Time (ms)": "{tmin_ms:.0f} to {tmax_ms:.0f}",
        "Difference (nAm)": "{difference_nAm:z.2f}",
    }
    if "change_db" in rows[0]:
        layout = {"Change (dB)": "{change_db:+z.2f}"}
    layout = {"Source": "{source}"} | layout | {"p": "{p_value:.2g}"}
    return html_table(
        {title: [form.format(**row) for row in rows] for title, form in layout.items()}
    )


def _changes_by_subject(study: StudyFit, by: Any) -> dict[str, list[str]]:
    """Return a column for each source of a band, with the value that is tested."""
    if study.power is None or (tested := default_comparison(study, by)) is None:
        return {}
    if len(weights := level_weights(study, *tested)) > 1:
        return {}
    return {
        f"Source {number} (dB)": [f"{value:+z.1f}" for value in values]
        for number, values in enumerate(
            study.power.changes(weights[0], by is None).T, 1
        )
    }


def _plot_subjects(study: StudyFit, subjects_dir: PathLike | None) -> "Figure":
    """Draw each subject's mean over the conditions as a row of an image."""
    count = len(study.subjects)
    figure, panels = _panels(study, subjects_dir, 1.2 + 0.13 * min(count, _MOST_LABELS))
    shares = study.naves / study.naves.sum(axis=1, keepdims=True)
    for j, ax in panels.items():
        waves = 1e9 * np.einsum("nc,nct->nt", shares, study.courses[:, :, j])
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
    study: StudyFit, subjects_dir: PathLike | None, height: float
) -> tuple["Figure", dict[int, Any]]:
    """Return a figure with a titled panel for each source, the strongest first."""
    rows = study.table(subjects_dir)
    n_columns = min(len(rows), 2) or 1
    n_rows = -(-len(rows) // n_columns) or 1
    figure, axes = subplots(
        n_rows, n_columns, (1 + 4.7 * n_columns, 0.7 + height * n_rows)
    )
    for ax in axes.flat[len(rows) :]:
        ax.set_axis_off()
    if not rows:
        note(axes[0, 0], "No source was found")
    panels = dict(zip(by_strength(study), axes.flat))
    for j, ax in panels.items():
        ax.set_title(source_name(rows[j]), loc="left", fontsize=10, parse_math=False)
        ax.set_xlabel("Time (ms)")
    return figure, panels
