"""The figures that a report of spikes adds."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._files import PathLike
from .._messages import log_level
from ..heads.anatomy import subject_folder
from ..heads.places import lobe_shares
from ..results.fit import SparseFit
from ..results.parts import Spikes
from ..results.table import html_table
from .glass import PLANES, plot_glass
from .scene import by_strength, fit_scene
from .style import UNITS, subplots
from .topographies import mapped_kinds

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def spike_parts(
    fit: SparseFit, spikes: Spikes, subjects_dir: PathLike | None
) -> dict[str, Any]:
    """Return the spikes, their maps, their single places and the lobes, by title."""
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
    folder = subject_folder(fit.geometry, subjects_dir)
    columns = dict[str, list[str]](Source=[], Lobes=[])
    for i in by_strength(fit):
        if (points := fit.sources[i].points) is not None:
            shares = lobe_shares(fit.geometry, fit.sources[i].site, points, folder)
            columns["Source"].append(str(i + 1))
            columns["Lobes"].append(
                ", ".join(f"{k} {v:.2f}" for k, v in shares.items() if v >= 0.01)
            )
    if any(columns["Lobes"]):
        parts["Probability of each lobe"] = html_table(columns)
    return parts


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
    return figure


def _plot_maps(fit: SparseFit) -> "Figure":
    kinds = mapped_kinds(fit)
    figure, axes = subplots(len(kinds), 3, (8.4, 2.7 * len(kinds)))
    for panels, (kind, picks) in zip(axes, kinds.items()):
        label, factor = UNITS[kind]
        data = factor * fit.evoked.data[picks]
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
