"""The picture by which a head from an MRI is checked."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._files import PathLike, reading
from ..heads.anatomy import read_volume, subject_folder
from ..heads.geometry import Geometry, read_geometry
from ..heads.mri.placement import Scalp
from ..heads.template import BOUNDARIES
from ..results.fit import SparseFit
from .mri import Anatomy, slice_of
from .style import finish, subplots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINES = {
    "inner skull": "#56B4E9",
    "outer skull": "#009E73",
    "scalp": "#E7298A",
    "cortex": "#E6B800",
}
_MARKERS: dict[str, dict[str, Any]] = {
    "MEG sensors": dict(c="0.55", s=14, marker="s", alpha=0.5),
    "digitised points": dict(c="#0072B2", s=8),
    "electrodes": dict(c="#D55E00", s=20),
}
# The axes that are cut, across and up; and the level in mm from the skull's middle.
_SLICES = [((0, 1, 2), level) for level in (-35, 8, 35)]
_SLICES += [((1, 0, 2), -35), ((1, 0, 2), 15), ((2, 0, 1), -15), ((2, 0, 1), 10)]
_SLICES += [((2, 0, 1), 35)]
# The directions that point to the right, and upward, in each view.
_VIEWS = {
    "from the left": ((0, -1, 0), (0, 0, 1)),
    "from the right": ((0, 1, 0), (0, 0, 1)),
    "from the front": ((-1, 0, 0), (0, 0, 1)),
    "from above": ((1, 0, 0), (0, 1, 0)),
}
_HALF_WIDTH = 120  # mm
_AIR = 6.0  # mm beyond the scalp that are shown


class _Mesh(NamedTuple):
    points: NDArray  # (n_points, 3) in mm, in surface RAS
    triangles: NDArray


def plot_head(
    head: mne.Forward | SparseFit,
    subjects_dir: PathLike | None = None,
    *,
    show: bool = True,
) -> "Figure":
    """Draw a head from :func:`forward_from_mri` on its MRI, and its sensors.

    The scalp's line should follow the skin, and the inner skull should enclose the
    brain. The cortex has the template's folds, so only its outline must fit. What lies
    beyond the scalp's line, such as the face, is left out.

    Parameters
    ----------
    head : mne.Forward | SparseFit
        The forward, or a fit that used it.
    subjects_dir : path-like | None
        Where the subject is, if it has moved since it was made.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        Eight slices, and four views of the sensors on the scalp.
    """
    if isinstance(head, mne.Forward):
        geometry, info = read_geometry(head)[0], head["info"]
    elif isinstance(head, SparseFit):
        geometry, info = head.geometry, head.evoked.info
    else:
        raise TypeError(f"head must be a Forward or a fit, got {type(head).__name__}.")
    if (known := geometry.mri_head) is None:
        raise ValueError(
            "plot_head draws a head from forward_from_mri. For another, use "
            "mne.viz.plot_bem and mne.viz.plot_alignment."
        )
    if (folder := subject_folder(geometry, subjects_dir)) is None:
        raise FileNotFoundError(
            f"The subject is no longer at {known.folder}. Pass its subjects_dir."
        )
    meshes = [_read(folder / "bem" / f"{name}.surf") for name in BOUNDARIES]
    cortex = [_read(folder / "surf" / f"{hemi}.white") for hemi in ("lh", "rh")]
    skin = meshes[-1].points
    rays = skin - skin.mean(axis=0)
    scalp = Scalp(skin, rays / np.linalg.norm(rays, axis=1, keepdims=True), np.eye(4))
    figure, axes = subplots(3, 4, (11, 8.9))
    anatomy = Anatomy(*read_volume(folder / "mri" / "T1.mgz"), np.eye(4), "")
    middle = meshes[0].points.mean(axis=0)
    for ax, (order, level) in zip(axes.flat, _SLICES):
        centre = middle + level * np.eye(3)[order[0]]
        _draw_slice(ax, anatomy, scalp, centre, order)
        for mesh, colour in zip(meshes + cortex, [*_LINES.values(), _LINES["cortex"]]):
            _draw_section(ax, mesh, centre, order, colour)
    sensors = _sensors(geometry, info, 1e3 * known.points)
    for ax, (title, directions) in zip(axes[-1], _VIEWS.items()):
        _draw_scalp(ax, meshes[-1], sensors, np.array(directions))
        ax.set_title(title.capitalize(), fontsize=9)
    handles = [axes[0, 0].plot([], color=c, label=n)[0] for n, c in _LINES.items()]
    handles += axes[-1, 0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower center", ncols=7, frameon=False)
    title = "The electrodes were placed by their names."
    if known.distance_mm is not None:
        title = f"The digitised points lie {known.distance_mm:g} mm from the scalp."
    elif "MEG sensors" in sensors:
        title = "No head shape was digitised."
    figure.suptitle(title, fontsize=11)
    return finish(figure, show)


def head_parts(fit: SparseFit, subjects_dir: PathLike | None) -> dict[str, "Figure"]:
    """Return a report's picture of the head, if it is from an MRI that is at hand."""
    geometry = fit.geometry
    if geometry.mri_head is None or subject_folder(geometry, subjects_dir) is None:
        return {}
    return {"The head from the MRI": plot_head(fit, subjects_dir, show=False)}


def _read(path: Path) -> _Mesh:
    with reading(path):
        return _Mesh(*mne.read_surface(path, verbose="error"))


def _sensors(geometry: Geometry, info: mne.Info, fitted: NDArray) -> dict[str, NDArray]:
    """Return each kind of point that there is, (n, 3) in mm in surface RAS."""
    found = {"digitised points": fitted}
    for name, kind in (("electrodes", "eeg"), ("MEG sensors", "meg")):
        picks = mne.pick_types(info, ref_meg=False, exclude=[], **{kind: True})
        points = np.reshape([info["chs"][i]["loc"][:3] for i in picks], (-1, 3))
        if kind == "meg" and len(points):
            points = mne.transforms.apply_trans(info["dev_head_t"], points)
        found[name] = 1e3 * geometry.to_mri(points)
    return {name: found[name] for name in _MARKERS if len(found[name])}


def _draw_slice(
    ax: Any, anatomy: Anatomy, scalp: Scalp, centre: NDArray, order: tuple[int, ...]
) -> None:
    image, points = slice_of(anatomy, centre, order, _HALF_WIDTH)
    image[scalp.heights(points.reshape(-1, 3)).reshape(image.shape) > _AIR] = 0
    extent = [points[i, i, axis] for axis in order[1:] for i in (0, -1)]
    ax.imshow(image, "gray", origin="lower", extent=extent, vmin=0, vmax=150)
    label = f"{'xyz'[order[0]]} = {centre[order[0]]:z.0f} mm"
    label += ", left is left" * (order[0] > 0)
    style = dict(color="white", backgroundcolor="black", fontsize=8)
    ax.text(0.03, 0.94, label, transform=ax.transAxes, **style)
    ax.set_axis_off()
    ax.set_autoscale_on(False)


def _draw_section(
    ax: Any, mesh: _Mesh, centre: NDArray, order: tuple[int, ...], colour: str
) -> None:
    heights, across, up = mesh.points[:, list(order)].T
    if heights.min() < (level := centre[order[0]]) < heights.max():
        style = dict(colors=colour, linewidths=0.8, linestyles="solid")
        ax.tricontour(across, up, mesh.triangles, heights, [level], **style)


def _draw_scalp(
    ax: Any, skin: _Mesh, sensors: dict[str, NDArray], directions: NDArray
) -> None:
    """Draw the side of the scalp that faces the viewer, and the sensors on it."""
    frame = np.vstack([directions, np.cross(*directions)]).T
    middle = skin.points.mean(axis=0)
    points = (skin.points - middle) @ frame
    corners = points[skin.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facing = normals[:, 2] / np.linalg.norm(normals, axis=1)
    order = np.argsort(corners[:, 0, 2])  # the nearest are drawn last
    order = order[facing[order] > 0]
    ax.tripcolor(
        *points[:, :2].T,
        skin.triangles[order],
        facecolors=facing[order],
        cmap="gray",
        clim=(-1.3, 1.25),
        rasterized=True,
    )
    for name, places in sensors.items():
        places = (places - middle) @ frame
        near = places[places[:, 2] > -10]
        ax.scatter(*near[:, :2].T, lw=0, label=name, **_MARKERS[name])
    half = max(_HALF_WIDTH, *(np.abs(p - middle).max() + 5 for p in sensors.values()))
    ax.set(xlim=(-half, half), ylim=(-half, half), aspect=1)
    ax.set_axis_off()
