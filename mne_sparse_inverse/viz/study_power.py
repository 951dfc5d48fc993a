"""A group's spectra at its sources, and each subject's change of power."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._files import PathLike
from ..results.band_power import BandPower
from ..results.studies.clusters import SIGNIFICANT
from ..results.studies.comparison import level_weights
from ..results.studies.study import StudyFit
from ..results.table import Row, source_name
from .scene import say_if_some, shown_sources
from .style import colours, finish, note, subplots

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_power(
    study: StudyFit,
    subjects_dir: PathLike | None,
    tested: tuple[Any, str | None],
    rows: list[Row],
    groups: dict[str, NDArray],
    show: bool,
) -> "Figure":
    """Draw a row for each source: its spectra, and the values that ``rows`` test."""
    assert study.power is not None
    shown, table = shown_sources(study), study.table(subjects_dir)
    figure, axes = subplots(
        len(shown) or 1, 2, (10.5, 0.4 + 2.6 * (len(shown) or 1)), width_ratios=(3, 2)
    )
    if not shown:
        axes[0, 1].set_axis_off()
        note(axes[0, 0], "No source was found")
        return finish(figure, show)
    weights = level_weights(study, *tested)
    values = np.array([study.power.changes(w, "" in groups) for w in weights])
    for (left, right), j in zip(axes, shown):
        _draw_spectra(left, study, study.power, j)
        left.set_title(source_name(table[j]), loc="left", fontsize=10, parse_math=False)
        if len(weights) > 1:
            _draw_levels(right, values[..., j], tested[0])
        else:
            _draw_changes(right, values[0, :, j], groups)
        row = rows[j]
        right.set_title(
            f"{row['change_db']:+z.2g} dB, corrected p = {row['p_value']:.2g}",
            loc="left",
            fontsize=10,
            fontweight="bold" if row["p_value"] <= SIGNIFICANT else "normal",
        )
    axes[-1, 0].set_xlabel("Frequency (Hz); the band is shaded")
    say_if_some(figure, len(shown), study)
    return finish(figure, show)


def shown_freqs(study: StudyFit, power: BandPower) -> NDArray:
    """Mark the frequencies that are worth drawing."""
    low, high = study.params["band"]
    return (power.freqs >= min(2, low / 2)) & (power.freqs <= max(40, 1.5 * high))


def _draw_spectra(ax: Any, study: StudyFit, power: BandPower, j: int) -> None:
    """Draw each condition's geometric mean, with the standard error within subjects."""
    kept, palette = shown_freqs(study, power), colours([1.0] * len(study.conditions))
    sets = [(power.spectra, "-", "")]
    if power.baselines is not None:
        sets.append((power.baselines, "--", ", baseline"))
    logs = np.log(
        1e18 * np.array([each[:, :, j][..., kept] for each, *_ in sets]) + 1e-30
    )
    # How loud each subject is overall says nothing of the conditions.
    centres = logs.mean(axis=(0, 2), keepdims=True) * (logs[:, 0, :, 0].size > 1)
    errors = (logs - centres).std(axis=1, ddof=1) / np.sqrt(logs.shape[1])
    ax.axvspan(*study.params["band"], color="0.92")
    for (_, dashes, suffix), means, spreads in zip(sets, logs.mean(axis=1), errors):
        for name, colour, mean, error in zip(study.conditions, palette, means, spreads):
            freqs, style = power.freqs[kept], dict(color=colour)
            ax.semilogy(freqs, np.exp(mean), ls=dashes, label=name + suffix, **style)
            ends = np.exp(mean - error), np.exp(mean + error)
            ax.fill_between(freqs, *ends, alpha=0.2, lw=0, **style)
    ax.set(ylabel="Power (nAm²/Hz)", xmargin=0)
    for text in ax.legend(frameon=False, fontsize=8).get_texts():
        text.set_parse_math(False)


def _draw_changes(ax: Any, values: NDArray, groups: dict[str, NDArray]) -> None:
    """Draw a bar for each subject, in order of size, and each group's mean."""
    start, middles = 0, list[float]()
    for members, colour in zip(groups.values(), cycle(("0.35", "#7B3294", "#009E73"))):
        places = start + np.arange(len(members))
        ax.bar(places, np.sort(values[members]), color=colour, alpha=0.6)
        ax.hlines(
            values[members].mean(), places[0] - 0.5, places[-1] + 0.5, colour, "--"
        )
        start, middles = places[-1] + 2, [*middles, places.mean()]
    names = [name or "Subjects, sorted; the mean is dashed" for name in groups]
    ax.set_xticks(middles, names, parse_math=False)
    ax.tick_params(axis="x", length=0)
    ax.axhline(0, color="0.2", lw=0.8)
    ax.set_ylabel("Each subject (dB)")


def _draw_levels(ax: Any, values: NDArray, names: list[str]) -> None:
    """Draw a line for each subject over the levels, (n_levels, n_subjects)."""
    values = values - values.mean(axis=0)
    ax.plot(values, color="0.7", lw=0.8)
    ax.plot(values.mean(axis=1), "o-", color="0.1", lw=2)
    ax.set_xticks(range(len(names)), names, parse_math=False)
    ax.set_ylabel("Over the subject's mean (dB)")
