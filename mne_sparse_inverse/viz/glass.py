"""See-through projections with matplotlib, for machines without OpenGL."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .scene import Scene
from .style import finish, subplots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLANES = (("From the side", 1, 2), ("From above", 0, 1), ("From behind", 0, 2))
_AXES = ("x (mm)", "y (mm)", "z (mm)")


def plot_glass(scene: Scene, show: bool) -> "Figure":
    """Project a scene along the three axes of the head frame."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Circle

    points = 1e3 * scene.geometry.positions
    figure, (axes,) = subplots(1, 3, (11, 3.9))
    figure.get_layout_engine().set(rect=(0, 0, 1, 0.97))  # equal aspects lift a title
    for ax, (title, across, up) in zip(axes, PLANES):
        flat = points[:, [across, up]]
        _outline(ax, flat, scene.geometry.kind != "volume")
        if scene.values is not None and scene.scale is not None:
            order = np.argsort(scene.values)
            order = order[scene.values[order] > 0]
            ax.scatter(
                *flat[order].T, 14, scene.scale.colours(scene.values[order]), lw=0
            )
        for members, colour in scene.patches:
            ax.scatter(*flat[members].T, 16, colour, lw=0)
        focal = [marker for marker in scene.markers if marker.size]
        ax.scatter(
            *flat[[marker.site for marker in focal]].T,
            [170 * marker.size**2 for marker in focal],
            [marker.colour for marker in focal] or None,
            edgecolors="white",
        )
        for marker in scene.markers:
            if marker.size and np.isfinite(marker.radius):
                ax.add_patch(
                    Circle(
                        flat[marker.site],
                        marker.radius,
                        color=marker.colour,
                        alpha=0.25,
                        lw=0,
                    )
                )
            ax.annotate(
                marker.label, flat[marker.site], (7, 6), textcoords="offset points"
            )
        ax.set(title=title, xlabel=_AXES[across], ylabel=_AXES[up], aspect="equal")
    if scene.scale is not None:
        colormap = ListedColormap(scene.scale.colours(np.linspace(0, 1, 256)))
        figure.colorbar(
            ScalarMappable(cmap=colormap), ax=axes, label=scene.scale.title, shrink=0.7
        )
    return finish(figure, show)


def _outline(ax: Any, flat: NDArray, is_folded: bool) -> None:
    from scipy.spatial import ConvexHull

    if len(flat) > 3:  # "QJ" lets Qhull accept points that lie on one line
        corners = flat[ConvexHull(flat, qhull_options="QJ").vertices]
        ax.fill(*corners.T, facecolor="0.96", edgecolor="0.6", zorder=0)
    if is_folded:
        alpha = min(0.5, 1500 / len(flat))
        ax.scatter(*flat.T, 2, "0.5", alpha=alpha, lw=0, rasterized=True)
