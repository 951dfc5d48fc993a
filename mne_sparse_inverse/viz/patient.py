"""One report for all of a patient's types of spike."""

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._files import PathLike
from .._messages import log_level
from ..results.fit import SparseFit
from ..results.table import cautions_html, html_table
from .head import head_parts
from .page.ranking import ranked
from .report import add_fit, add_section
from .spikes.figures import NO_DEVICE, SIDES, lobes_html, plot_averages
from .style import colours, subplots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS = (10, 20, 30, 60, 120, 300, 600, 1200, 1800, 3600)  # s
_MOST_BINS, _IN_A_BIN = 40, 8  # and the spikes that a bin should hold


def report_spikes(
    fits: Sequence[SparseFit], subjects_dir: PathLike | None = None
) -> "mne.Report":
    """Put all of a patient's types of spike in one HTML report.

    Its first page has each type's side and lobe, its mean in the longitudinal bipolar
    montage, and the spikes over time. A section for each type follows.

    Parameters
    ----------
    fits : list of SparseFit
        What :func:`fit_spikes` returned for one recording.
    subjects_dir : path-like | None
        FreeSurfer's subjects folder, for a forward of your own.

    Returns
    -------
    report : mne.Report
        The report; :meth:`mne.Report.save` writes it.
    """
    fits = list(fits) if isinstance(fits, list | tuple) else []
    if not fits or any(getattr(fit, "spikes", None) is None for fit in fits):
        raise TypeError(
            "fits must be the list that fit_spikes returned. Any other fit has a "
            "report of its own, from fit.report()."
        )
    parts: dict[str, Any] = {
        "Findings": _findings([ranked(fit)[0] for fit in fits], subjects_dir)
    }
    if (averages := plot_averages(fits)) is not None:
        parts["Averages"] = averages
    if all(fit.spikes and fit.spikes.clean is not None for fit in fits):
        parts["Spikes over time"] = _plot_times(fits)
    with log_level("warning"):
        report = mne.Report(title="Spikes", image_format="png")
    add_section(report, "All types", parts | head_parts(fits[0], subjects_dir))
    for fit in fits:
        add_fit(fit, subjects_dir, report, fit.evoked.comment.capitalize(), False)
    return report


def _findings(fits: list[SparseFit], subjects_dir: PathLike | None) -> str:
    """Return a row for each type, the lobes, and the cautions."""
    rows = []
    for fit in fits:
        table = fit.table(subjects_dir)
        top = max(table, key=lambda row: row["amplitude_nAm"], default={})
        place = " ".join(
            filter(None, [SIDES.get(top.get("hemisphere", "")), top.get("lobe")])
        )
        count, n_found = (
            len(fit.params["marks"]),
            len(fit.params.get("found_marks", [])),
        )
        row = {
            "Type": fit.evoked.comment,
            "Strongest source": place.capitalize() if top else "None was found",
            "Probability of that lobe": _number(top.get("lobe_probability"), ".2f"),
            "Likeliest region": top.get("region") or "",
            "Marked": str(count - n_found),
        }
        if fit.params.get("search") and top and fit.spikes:
            assert fit.spikes.clean is not None
            rate = 60 * count / np.diff(fit.spikes.clean).sum()
            row |= {
                "Found": str(n_found),
                "Per minute": f"{rate:.2g}" if rate < 10 else f"{rate:.0f}",
            }
        rows.append(row)
    titles = dict.fromkeys(title for row in rows for title in row)
    columns = {title: [row.get(title, "") for row in rows] for title in titles}
    notes = []
    if texts := fits[0].params.get("events"):
        notes.append(f"The marks are the annotations {', '.join(map(repr, texts))}.")
    if any(fit.params.get("found_marks") for fit in fits):
        notes.append(
            "A program found the other spikes, and no reader has checked them."
        )
    if fits[0].params.get("montage_chains", 0) > 1:
        notes.append(
            "The recording's montage does not link all its electrodes, so the offsets "
            "between its chains are unknown. Maps are drawn with the smoothest ones."
        )
    return (
        html_table({k: cells for k, cells in columns.items() if any(cells)})
        + _cautions(fits)
        + lobes_html(fits, subjects_dir)
        + f"<p>{escape(' '.join(notes))}</p>{NO_DEVICE}"
    )


def _cautions(fits: list[SparseFit]) -> str:
    """Return the cautions that all types share, and then each type's own."""
    shared = [c for c in fits[0].cautions if all(c in fit.cautions for fit in fits)]
    own = [
        f"{fit.evoked.comment.capitalize()}: {caution}"
        for fit in fits
        for caution in fit.cautions
        if caution not in shared
    ]
    return cautions_html(shared + own)


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _plot_times(fits: list[SparseFit]) -> "Figure":
    """Draw each spike as a tick, and the rate per clean minute if they were sought."""
    assert fits[0].spikes is not None
    clean = fits[0].spikes.clean
    is_sought = bool(fits[0].params.get("search") and fits[0].sources)
    assert clean is not None
    end = clean[-1, 1]
    most = np.clip(len(fits[0].params["marks"]) / _IN_A_BIN, 4, _MOST_BINS)
    width = next((w for w in _BINS if end / w <= most), _BINS[-1])
    edges = np.linspace(0, end, max(round(end / width), 1) + 1)
    seconds = np.diff(
        (edges[:, None] - clean[:, 0]).clip(0, np.diff(clean)[:, 0]).sum(1)
    )
    seconds[seconds < 0.2 * edges[1]] = np.nan
    unit, factor = (
        ("h", 3600) if end > 10800 else ("min", 60) if end > 120 else ("s", 1)
    )
    heights = [0.5 + 0.4 * len(fits), 2.2][: 1 + is_sought]
    figure, axes = subplots(
        len(heights), 1, (10.5, sum(heights) + 0.8), sharex=True, height_ratios=heights
    )
    ticks, rates = axes[0, 0], axes[-1, 0]
    for row, (fit, colour) in enumerate(
        zip(fits, colours([-i for i in range(len(fits))]))
    ):
        times = np.array(fit.params["marks"])
        is_marked = ~np.isin(times, fit.params.get("found_marks", []))
        ticks.vlines(times / factor, row - 0.25, row + 0.25, colour, lw=0.7)
        ticks.plot(
            times[is_marked] / factor, [row - 0.35] * is_marked.sum(), "kv", ms=4
        )
        if is_sought:
            counts = np.histogram(times, edges)[0]
            rates.stairs(
                60 * counts / seconds, edges / factor, baseline=None, color=colour, lw=2
            )
    ticks.set_yticks(
        range(len(fits)), [fit.evoked.comment.capitalize() for fit in fits]
    )
    ticks.set(ylim=(len(fits) - 0.5, -0.6))
    ticks.set_title(
        "Triangles: your marks. Grey: bad stretches, which were not read.",
        loc="left",
        fontsize=10,
    )
    for start, stop in zip([0, *clean[:-1, 1]], clean[:, 0]):
        for ax in axes.flat if stop > start else ():
            ax.axvspan(start / factor, stop / factor, color="0.88", lw=0, zorder=0)
    if is_sought:
        rates.set(ylabel="Spikes per minute", ylim=(0, 1.1 * rates.get_ylim()[1]))
    rates.set(xlabel=f"Time from the start ({unit})", xlim=(0, end / factor))
    return figure
