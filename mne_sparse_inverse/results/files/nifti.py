"""A volume estimate as an image."""

from typing import TYPE_CHECKING

import numpy as np

from ...heads.geometry import Geometry
from ..activity import Activity

if TYPE_CHECKING:
    from nibabel import Nifti1Image

_OFF_GRID = 0.05  # of a step


def grid_of(geometry: Geometry) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each source's voxel and the affine in mm, if sources fill a grid."""
    if geometry.kind != "volume":
        return None
    points = 1e3 * geometry.to_mri(geometry.positions)
    corner, gaps = points.min(axis=0), np.diff(np.sort(points, axis=0), axis=0)
    step = float(np.median(gaps[gaps > 0.1])) if (gaps > 0.1).any() else 1.0
    voxels = (points - corner) / step
    if step < 0.5 or np.abs(voxels - voxels.round()).max() > _OFF_GRID:
        return None
    affine = np.eye(4)
    affine[:3, :3] = step * geometry.scanner_turn
    affine[:3, 3] = geometry.scanner_turn @ corner + 1e3 * geometry.scanner_offset
    return voxels.round().astype(int), affine


def to_nifti(geometry: Geometry, activity: Activity) -> "Nifti1Image":
    """Return the size of each source's moment in its voxel, over time."""
    from nibabel import Nifti1Image

    if (grid := grid_of(geometry)) is None:
        raise ValueError(
            "to_nifti needs a volume source space on a regular grid, as from "
            "mne.setup_volume_source_space. For a cortex, use fit.stc or fit.table()."
        )
    voxels, affine = grid
    sizes = np.linalg.norm(activity.moments, axis=1)
    values = np.zeros((*voxels.max(axis=0) + 1, sizes.shape[1]), np.float32)
    np.add.at(values, tuple(voxels[activity.sources].T), sizes)
    image = Nifti1Image(values, affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_zooms((*np.linalg.norm(affine[:3, :3], axis=0), activity.tstep))
    image.header["toffset"] = activity.tmin
    return image
