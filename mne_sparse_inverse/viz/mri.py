"""Slices of an MRI through each source."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._files import PathLike, reading
from ..heads.anatomy import TO_MNI152, own_mri, read_volume, subject_folder
from ..heads.geometry import Geometry
from ..results.base import SourceResult
from ..results.table import source_name
from .scene import say_if_some, shown_sources, source_colours
from .style import finish, note, subplots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The axis that is cut, and those across and up.
_PLANES = (("x", 0, 1, 2), ("y", 1, 0, 2), ("z", 2, 0, 1))
_HALF_WIDTH = 100  # mm
_SLAB = 3.0  # mm: a patch's sources this close to a slice are drawn on it


class Anatomy(NamedTuple):
    """An image, and the way into the frame of its affine."""

    values: NDArray
    affine: NDArray  # (4, 4) from voxels to mm
    from_mri: NDArray  # (4, 4) from the source space's MRI frame to that, in mm
    frame: str


def has_mri(fit: SourceResult, subjects_dir: PathLike | None) -> bool:
    """Say whether the subject's MRI, or the template's, can be shown."""
    geometry = fit.geometry
    return geometry.is_template or bool(own_mri(subject_folder(geometry, subjects_dir)))


def anatomy_of(geometry: Geometry, subjects_dir: PathLike | None) -> Anatomy:
    """Return the subject's own image, or else the template's."""
    from nilearn.datasets import MNI152_FILE_PATH
    from nilearn.image import load_img

    if own := own_mri(subject_folder(geometry, subjects_dir)):
        return Anatomy(*read_volume(own), np.eye(4), "surface RAS")
    with reading(MNI152_FILE_PATH):  # inside the wheel: no download
        image = load_img(MNI152_FILE_PATH)
        values = np.asarray(image.dataobj)
    return Anatomy(values, image.affine, TO_MNI152, "MNI152 picture")


def plot_mri(fit: SourceResult, subjects_dir: PathLike | None, show: bool) -> "Figure":
    """Draw three slices per source; see :meth:`SparseFit.plot_mri`."""
    from matplotlib.patches import Circle

    if not has_mri(fit, subjects_dir):
        raise ValueError(
            "plot_mri needs the subject's mri/T1.mgz: pass subjects_dir. plot_glass "
            "needs no MRI."
        )
    geometry, anatomy = fit.geometry, anatomy_of(fit.geometry, subjects_dir)

    def placed(points: NDArray) -> NDArray:
        turn, shift = anatomy.from_mri[:3, :3], anatomy.from_mri[:3, 3]
        return 1e3 * geometry.to_mri(points) @ turn.T + shift

    rows = fit.table(subjects_dir)
    colours = source_colours(fit)
    shown = shown_sources(fit)
    figure, axes = subplots(len(shown) or 1, 3, (9.6, 3.3 * (len(shown) or 1)))
    for ax in axes.flat:
        ax.set_axis_off()
    if not shown:
        note(axes[0, 1], "No source was found")
    say_if_some(figure, len(shown), fit)
    middle = placed(geometry.positions).mean(axis=0)
    for panels, i in zip(axes, shown):
        source = fit.sources[i]
        (centre,) = placed(source.position[None])
        members = placed(geometry.positions[source.members])
        for ax, (name, cut, across, up) in zip(panels, _PLANES):
            through = np.where(np.arange(3) == cut, centre, middle)
            image, points = slice_of(anatomy, through, (cut, across, up), _HALF_WIDTH)
            extent = [points[k, k, axis] for axis in (across, up) for k in (0, -1)]
            ax.imshow(
                image,
                "gray",
                origin="lower",
                extent=extent,
                vmin=0,
                vmax=np.quantile(image, 0.995) or 1,
            )
            near = members[np.abs(members[:, cut] - centre[cut]) < _SLAB]
            ax.scatter(*near[:, [across, up]].T, 10, colours[i], lw=0)
            ax.plot(*centre[[across, up]], "o", color=colours[i], mec="white", ms=6)
            if np.isfinite(source.radius):
                place = tuple(centre[[across, up]])
                ax.add_patch(
                    Circle(
                        place,
                        1e3 * source.radius,
                        fill=False,
                        color=colours[i],
                        lw=1.8,
                    )
                )
            label = f"{name} = {centre[cut]:.0f} mm"
            if cut > 0:
                label += ", left is left"
            ax.text(
                0.03,
                0.04,
                label,
                color="white",
                backgroundcolor="black",
                fontsize=8,
                transform=ax.transAxes,
            )
        panels[0].set_title(
            source_name(rows[i]), loc="left", fontsize=10, parse_math=False
        )
        ring = "; circle: 90 % region" * bool(np.isfinite(source.radius))
        panels[2].set_title(anatomy.frame + ring, loc="right", fontsize=9)
    return finish(figure, show)


def slice_of(
    anatomy: Anatomy, centre: NDArray, axes: tuple[int, ...], half_width: int
) -> tuple[NDArray, NDArray]:
    """Return a square slice at 1 mm, whatever the image's own axes, and its points."""
    from nibabel.affines import apply_affine
    from scipy.ndimage import map_coordinates

    steps = np.arange(-half_width, half_width + 1.0)
    points = np.tile(centre, (len(steps), len(steps), 1))
    points[..., list(axes[1:])] += np.stack(np.meshgrid(steps, steps), axis=2)
    voxels = apply_affine(np.linalg.inv(anatomy.affine), points).transpose(2, 0, 1)
    return map_coordinates(anatomy.values, voxels, float, order=1), points
