"""A rhythm's spectra, and its power over time."""

from typing import TYPE_CHECKING

from .._files import PathLike
from ..results.fit import SparseFit
from ..results.parts import Rhythm
from ..results.table import source_name
from .scene import say_if_some, shown_sources, source_colours
from .style import finish, note, subplots

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_rhythm(
    fit: SparseFit, rhythm: Rhythm, subjects_dir: PathLike | None, show: bool
) -> "Figure":
    """Draw a row for each source: its spectrum in both sets, and its size over time."""
    shown = shown_sources(fit)
    table = fit.table(subjects_dir)
    colours = source_colours(fit)
    figure, axes = subplots(len(shown) or 1, 2, (10.5, 0.4 + 2.3 * (len(shown) or 1)))
    if not shown:
        note(axes[0, 0], "No source was found")
        return finish(figure, show)
    low, high = fit.params["band"]
    is_shown = (
        (rhythm.freqs >= min(2, low / 2))
        & (rhythm.freqs <= max(45, 1.5 * high))
        & (rhythm.freqs > 0)
    )
    for (left, right), i in zip(axes, shown):
        styles = [dict(color=colours[i], lw=1.8), dict(color="0.4", lw=1.2)]
        left.axvspan(low, high, color="0.92")
        for spectra, label, style in zip(rhythm.spectra, rhythm.labels, styles):
            left.semilogy(
                rhythm.freqs[is_shown],
                1e18 * spectra[i, is_shown],
                label=label,
                **style,
            )
        for envelopes, style in zip(rhythm.envelopes, styles):
            right.plot(rhythm.times, 1e9 * envelopes[i], **style)
        right.axvspan(fit.params["tmin"], fit.params["tmax"], color="0.92", zorder=0)
        title = f"{source_name(table[i])}, {table[i]['change_db']:+.1f} dB"
        left.set_title(title, loc="left", fontsize=10, parse_math=False)
        left.set(ylabel="Power (nAm²/Hz)", xmargin=0)
        right.set(ylabel="RMS in the band (nAm)", xmargin=0, ylim=(0, None))
        for text in left.legend(frameon=False, fontsize=8).get_texts():
            text.set_parse_math(False)
    axes[-1, 0].set_xlabel("Frequency (Hz); the band is shaded")
    axes[-1, 1].set_xlabel("Time (s); the window is shaded")
    say_if_some(figure, len(shown), fit)
    return finish(figure, show)
