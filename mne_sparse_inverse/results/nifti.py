"""A result as an image that overlays the MRI."""

import numpy as np
from nibabel import Nifti1Image
from nibabel.affines import apply_affine, from_matvec
from numpy.typing import NDArray

from .._files import PathLike
from ..heads.anatomy import TO_MNI152, own_mri, scanner_of, subject_folder
from ..heads.geometry import Geometry, Space
from ..heads.mesh import nearest_site
from ..solvers.core.graph import median_spacing
from .activity import Activity

_OFF_GRID = 0.05  # of a step
# All in mm.
_STEP = 0.6  # between the points that fill the voxels of 1 mm
_DEPTHS = np.arange(0, 2.5, _STEP)  # of the grey matter, above the white surface
_MARGIN = 8  # around the sources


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
    return voxels.round().astype(int), from_matvec(step * np.eye(3), corner)


def estimate_image(
    geometry: Geometry, activity: Activity, subjects_dir: PathLike | None
) -> Nifti1Image:
    """Return the moments' sizes: on a grid over time in Am, or else their peaks."""
    sizes = np.linalg.norm(activity.moments, axis=1)
    if (grid := grid_of(geometry)) is None:
        peaks = np.zeros(len(geometry.positions))
        np.maximum.at(peaks, activity.sources, 1e9 * sizes.max(axis=1))
        return map_image(geometry, peaks, "peak moment (nAm)", subjects_dir)
    voxels, affine = grid
    values = np.zeros((*voxels.max(axis=0) + 1, sizes.shape[1]), np.float32)
    np.add.at(values, tuple(voxels[activity.sources].T), sizes)
    affine = _from_mri(geometry, subjects_dir) @ affine
    image = _image(values, affine, "moment (Am)", geometry)
    image.header.set_zooms((*image.header.get_zooms()[:3], activity.tstep))
    image.header["toffset"] = activity.tmin
    return image


def map_image(
    geometry: Geometry, values: NDArray, what: str, subjects_dir: PathLike | None
) -> Nifti1Image:
    """Return an image of one value, not negative, for each site."""
    from_mri = _from_mri(geometry, subjects_dir)
    if (grid := grid_of(geometry)) is not None:
        voxels, affine = grid
        volume = np.zeros(voxels.max(axis=0) + 1, np.float32)
        volume[tuple(voxels.T)] = values
        return _image(volume, from_mri @ affine, what, geometry)

    def placed(points: NDArray) -> NDArray:
        return np.array(apply_affine(from_mri, 1e3 * geometry.to_mri(points)))

    meshes = [space.mesh_points for space in geometry.spaces]
    everything = placed(np.vstack([geometry.positions, *meshes]))
    corner = np.floor(everything.min(axis=0)) - _MARGIN
    shape = np.ceil(everything.max(axis=0) - corner).astype(int) + _MARGIN
    volume = np.zeros(shape, np.float32)
    for number, space in enumerate(geometry.spaces):
        if not (own := values[geometry.space_of == number]).any():
            continue
        if len(space.mesh_triangles):
            _fill_cortex(volume, space, placed(space.mesh_points) - corner, own)
        else:
            _fill_cells(volume, placed(space.positions) - corner, own)
    return _image(volume, from_matvec(np.eye(3), corner), what, geometry)


def _from_mri(geometry: Geometry, subjects_dir: PathLike | None) -> NDArray:
    """Return the way, (4, 4) in mm, from surface RAS to the image's frame."""
    folder = subject_folder(geometry, subjects_dir)
    if geometry.is_template and geometry.kind != "volume":
        return TO_MNI152
    if geometry.mri_head is None and not geometry.scanner_offset.any():
        if not geometry.is_template and (reference := own_mri(folder)):
            return scanner_of(reference)
        if geometry.kind != "volume" and geometry.subject:
            raise ValueError(
                f"to_nifti needs mri/T1.mgz of the subject {geometry.subject!r}, to "
                "know where the cortex lies in the scanner. Pass subjects_dir."
            )
    return np.array(from_matvec(geometry.scanner_turn, 1e3 * geometry.scanner_offset))


def _fill_cortex(
    volume: NDArray, space: Space, points: NDArray, values: NDArray
) -> None:
    """Give the grey matter above a mesh, in voxels, the values of its nearest sites."""
    seats = np.searchsorted(space.mesh_vertices, space.vertices)
    owners = nearest_site(space.mesh_triangles, len(points), seats)
    at_corners = np.append(values, 0)[owners][space.mesh_triangles]
    corners = points[space.mesh_triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    # The mesh's volume is positive if its triangles face outward.
    normals *= np.sign(np.sum(normals * (corners[:, 0] - points.mean(axis=0))))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    is_used = at_corners.any(axis=1)
    corners, normals, at_corners = (e[is_used] for e in (corners, normals, at_corners))
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    count = int(np.ceil(np.quantile(sides, 0.99) / _STEP)) if len(sides) else 1
    for i, j in zip(*np.triu_indices(count + 1)):
        shares = np.array([i, j - i, count - j]) / count
        columns = (shares @ corners)[:, None] + normals[:, None] * _DEPTHS[:, None]
        voxels = tuple(columns.round().astype(int).T)
        np.maximum.at(volume, voxels, at_corners[:, shares.argmax()].astype("f4"))


def _fill_cells(volume: NDArray, points: NDArray, values: NDArray) -> None:
    """Give the voxels around scattered points the value of the nearest."""
    from scipy.spatial import KDTree

    tree = KDTree(points)
    reach = float(np.clip(0.9 * median_spacing(tree), 2, _MARGIN))
    voxels = np.indices(volume.shape).reshape(3, -1).T
    nearest = tree.query(voxels, distance_upper_bound=reach)[1]
    np.maximum(volume, np.append(values, 0)[nearest].reshape(volume.shape), out=volume)


def _image(
    values: NDArray, affine: NDArray, what: str, geometry: Geometry
) -> Nifti1Image:
    image = Nifti1Image(values, affine)
    # Some viewers read one of the two forms, and some the other.
    frame = "mni" if geometry.is_template else "scanner"
    image.set_sform(affine, frame)
    image.set_qform(affine, frame)
    image.header.set_xyzt_units("mm", "sec")
    image.header["descrip"] = what
    return image
