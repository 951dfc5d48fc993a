"""Colours and figures that all plots share."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any colour vision tell apart; then more.
_COLOURS = (
    "#D55E00 #0072B2 #009E73 #CC79A7 #E6B800 #56B4E9 #7B3294 #8C510A #E7298A #66A61E"
).split()
_OTHERS = "#777777"
UNITS = dict(
    grad=("Gradiometers (fT/cm)", 1e13),
    mag=("Magnetometers (fT)", 1e15),
    eeg=("EEG (µV)", 1e6),
)


def colours(strengths: list[float]) -> list[str]:
    """Give the strongest sources a colour each, in order; the rest are grey."""
    order = sorted(range(len(strengths)), key=lambda i: -strengths[i])
    named = dict(zip(order, _COLOURS))
    return [named.get(i, _OTHERS) for i in range(len(strengths))]


def tint(colour: str, white: float) -> str:
    """Mix a share of white into a colour."""
    from matplotlib.colors import to_hex, to_rgb

    red, green, blue = (white + (1 - white) * value for value in to_rgb(colour))
    return to_hex((red, green, blue))


def is_named(colour: str) -> bool:
    """Say whether a colour belongs to one source alone."""
    return colour != _OTHERS


def subplots(
    n_rows: int, n_columns: int, size: tuple[float, float], **options: Any
) -> Any:
    """Return a figure and its two-dimensional array of axes."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        n_rows, n_columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def note(ax: Any, text: str) -> None:
    """Write across an empty panel."""
    ax.text(
        0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, color="0.3"
    )


def finish(figure: "Figure", show: bool) -> "Figure":
    """Show a figure if that is asked for and possible, and return it."""
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() not in ("agg", "pdf", "ps", "svg", "cairo"):
        plt.show()
    return figure
