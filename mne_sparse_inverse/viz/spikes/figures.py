"""The figures that a report of spikes adds."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..._files import PathLike
from ..._messages import log_level
from ...heads.anatomy import subject_folder
from ...heads.placement.montages import for_display
from ...heads.places import lobe_shares
from ...results.fit import SparseFit
from ...results.parts import Spikes
from ...results.table import html_table
from ..glass import PLANES, plot_glass
from ..scene import by_strength, fit_scene
from ..style import UNITS, subplots
from ..topographies import mapped_kinds
from .bipolar import derivations, draw_bipolar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIDES = dict(lh="left", rh="right")
NO_DEVICE = "<p><b>This is research software, and no medical device.</b></p>"


def spike_parts(fit: SparseFit, spikes: Spikes) -> dict[str, Any]:
    """Return the spikes, their maps and their single places, by title."""
    parts: dict[str, Any] = {"Aligned spikes": _plot_traces(fit, spikes)}
    if mapped_kinds(fit):
        parts["Maps of the rise"] = _plot_maps(fit)
    parts["Single spikes"] = figure = plot_glass(fit_scene(fit), False)
    for ax, (_, across, up) in zip(figure.axes, PLANES):
        ax.plot(*1e3 * spikes.positions[:, [across, up]].T, "kx", ms=5, mew=0.9)
    figure.suptitle(
        "Crosses: the best single dipole of each spike, which lies deeper than its "
        "patch",
        fontsize=10,
    )
    return parts


def lobes_html(fits: list[SparseFit], subjects_dir: PathLike | None) -> str:
    """Return each source's probable lobes, with and without the temporal prior."""
    rows = []
    for fit in fits:
        folder = subject_folder(fit.geometry, subjects_dir)
        table = fit.table(subjects_dir)
        for i in by_strength(fit):
            source, cells = fit.sources[i], []
            for points in (source.points, source.plain_points):
                shares = {}
                if points is not None:
                    shares = lobe_shares(fit.geometry, source.site, points, folder)
                cells.append(
                    ", ".join(f"{k} {v:.2f}" for k, v in shares.items() if v >= 0.01)
                )
            side = SIDES.get(table[i]["hemisphere"], "")
            rows.append([fit.evoked.comment, str(i + 1), side, *cells])
    titles = ["Type", "Source", "Side", "Lobes", "Lobes, with no lobe favoured"]
    columns = {k: list(cells) for k, cells in zip(titles, zip(*rows)) if any(cells)}
    if "Lobes" not in columns:
        return ""
    # Files before format 5 do not say which prior they had.
    if (odds := fits[0].params.get("temporal_odds")) is None:
        return html_table(columns, wrap=True)
    prior = "No lobe was favoured before the data were seen."
    if odds != 1:
        prior = (
            f"Before the data were seen, a temporal site counted {odds:g} times as "
            "much as another. The last column is without that prior. If the two name "
            "different lobes, the EEG alone does not decide."
        )
    return html_table(columns, wrap=True) + f"<p>{prior}</p>"


def plot_averages(fits: list[SparseFit]) -> "Figure | None":
    """Draw each type's mean in the bipolar montage, if the electrodes allow it."""
    if not derivations(fits[0]):
        return None
    columns = min(len(fits), 3)
    rows = -(-len(fits) // columns)
    figure, axes = subplots(rows, columns, (max(4.0 * columns, 6.5), 6.6 * rows))
    largest = max(np.abs(mean).max() for f in fits for *_, mean in derivations(f))
    for ax, fit in zip(axes.flat, fits):
        draw_bipolar(ax, fit, largest)
        # Aligning makes a peak of noise too.
        doubt = "" if fit.sources else ", which may be noise"
        title = f"{fit.evoked.comment}: mean of {fit.evoked.nave}{doubt}"
        ax.set_title(title.capitalize())
    for ax in axes.flat[len(fits) :]:
        ax.set_axis_off()
    return figure


def _plot_traces(fit: SparseFit, spikes: Spikes) -> "Figure":
    figure, ((left, right),) = subplots(1, 2, (10.5, 3.4), sharex=True)
    kinds, times = np.array(fit.evoked.get_channel_types()), 1e3 * spikes.times
    row = fit.evoked.ch_names.index(spikes.channel)
    label, factor = UNITS[kinds[row]]
    left.plot(times, factor * spikes.traces.T, color="0.6", lw=0.5, alpha=0.6)
    left.plot(times, factor * spikes.average[row], color="#D55E00", lw=2)
    left.set_title(
        f"{fit.evoked.nave} spikes and their average, at {spikes.channel}",
        loc="left",
        fontsize=10,
        parse_math=False,
    )
    right.plot(
        times, factor * spikes.average[kinds == kinds[row]].T, color="0.15", lw=0.5
    )
    right.set_title(
        "The average at all channels; the fitted rise is shaded",
        loc="left",
        fontsize=10,
    )
    for ax in (left, right):
        ax.axvspan(*1e3 * fit.evoked.times[[0, -1]], color="0.9", zorder=0)
        ax.set(xlabel="Time from the peak (ms)", ylabel=label, xmargin=0)
        if kinds[row] == "eeg":
            ax.invert_yaxis()
            ax.set_ylabel(f"{label}, negative up")
    return figure


def _plot_maps(fit: SparseFit) -> "Figure":
    kinds = mapped_kinds(fit)
    figure, axes = subplots(len(kinds), 3, (8.4, 2.7 * len(kinds)))
    for panels, (kind, picks) in zip(axes, kinds.items()):
        label, factor = UNITS[kind]
        data = factor * for_display(fit.evoked.info, fit.evoked.data)[picks]
        sizes = data[:, -1] @ data
        samples = {
            "Onset": 0,
            "Half-way up": int(np.abs(sizes - sizes[-1] / 2).argmin()),
            "Peak": -1,
        }
        for ax, (title, sample) in zip(panels, samples.items()):
            top = np.abs(data[:, sample]).max() or 1.0
            with log_level("error"):
                info = mne.pick_info(fit.evoked.info, picks)
                limits = (0 if kind == "grad" else -top, top)
                image = mne.viz.plot_topomap(
                    data[:, sample], info, axes=ax, vlim=limits, contours=0, show=False
                )[0]
            ax.set_title(f"{title}, {1e3 * fit.evoked.times[sample]:z.0f} ms")
            figure.colorbar(image, ax=ax, label=label, shrink=0.7)
    return figure
