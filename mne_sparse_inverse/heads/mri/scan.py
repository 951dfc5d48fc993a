"""Reading an MRI, whatever its orientation, voxel size and intensity scale."""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._files import reading

ENDINGS = (".nii", ".nii.gz", ".mgz", ".mgh")
_MM = dict(meter=1e3, micron=1e-3)  # NIfTI's other units
_COARSEST = 6.5  # mm between slices
_FIELD_OF_VIEW = 90.0, 700.0  # mm


class Scan(NamedTuple):
    """An image. Positions are in mm, in the scanner's right-anterior-superior frame."""

    values: NDArray  # (n_i, n_j, n_k) float32
    affine: NDArray  # (4, 4) from voxels to positions

    @property
    def voxel_size(self) -> NDArray:
        """The step along each of the three axes, in mm."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def at(self, points: NDArray) -> NDArray:
        """Interpolate at points, (..., 3); NaN outside the field of view."""
        from scipy.ndimage import map_coordinates

        to_voxels = np.linalg.inv(self.affine)
        voxels = np.moveaxis(moved(to_voxels, points), -1, 0)
        return map_coordinates(self.values, voxels, order=1, cval=np.nan)

    def positions(self, mask: NDArray) -> NDArray:
        """Return the positions, (n, 3), of the marked voxels."""
        return moved(self.affine, np.argwhere(mask))

    def coarsened(self, size: float) -> "Scan":
        """Return a smoothed copy with voxels of about so many mm, or larger ones."""
        from scipy.ndimage import gaussian_filter1d

        steps = np.maximum(np.round(size / self.voxel_size), 1).astype(int)
        values = self.values
        for axis, step in enumerate(steps):
            if step > 1:
                values = gaussian_filter1d(values, 0.35 * step, axis, mode="nearest")
                values = values.take(range(0, values.shape[axis], step), axis)
        return Scan(values, self.affine @ np.diag([*steps, 1]))

    def on_grid(self, affine: NDArray, shape: tuple[int, ...]) -> NDArray:
        """Resample on another grid; NaN outside the field of view."""
        from scipy.ndimage import affine_transform

        # Rounding must not push the outermost voxels of an equal grid outside.
        matrix = (np.linalg.inv(self.affine) @ affine).round(4)
        return affine_transform(self.values, matrix, 0, shape, order=1, cval=np.nan)

    def fingerprint(self) -> str:
        """Return a checksum of the values and their positions.

        Stored subjects are recognised by it, so it must never change.
        """
        digest = hashlib.sha256(np.round(10 * self.affine).astype("<i8").tobytes())
        for plane in self.values:
            digest.update(plane.astype("<f4").tobytes())
        return digest.hexdigest()[:20]


def moved(affine: NDArray, points: NDArray) -> NDArray:
    """Apply a (4, 4) affine to points, (..., 3)."""
    return points @ affine[:3, :3].T + affine[:3, 3]


def require_scan(path: Path) -> None:
    """Raise unless a path is a file with the name of a format that can be read."""
    if not path.exists():
        raise FileNotFoundError(f"There is no MRI at {path}. Check the path.")
    if path.is_dir() or not path.name.lower().endswith(ENDINGS):
        raise ValueError(
            f"{path} is no NIfTI or MGZ file ({', '.join(ENDINGS)}). Convert DICOM "
            "files first, as with dcm2niix."
        )


def read_scan(path: Path) -> Scan:
    """Read one volume, with its axes in the order nearest to right, front and top."""
    from nibabel import orientations

    require_scan(path)
    with reading(path):
        image = _load(path)
    shape = tuple(int(n) for n in image.shape)
    if len(shape) < 3 or min(shape[:3]) < 2 or np.prod(shape[3:]) > 1:
        raise ValueError(
            f"{path} has the shape {shape}, so it is not one three-dimensional volume. "
            "Pass the T1-weighted scan alone."
        )
    affine = _affine_in_mm(image, path)
    with reading(path):
        values = image.get_fdata(dtype=np.float32, caching="unchanged")
    values = np.require(values.reshape(shape[:3]), requirements="W")
    values[~np.isfinite(values)] = 0
    order = orientations.io_orientation(affine)
    scan = Scan(
        orientations.apply_orientation(values, order),
        affine @ orientations.inv_ornt_aff(order, shape[:3]),
    )
    _check_size(scan, path)
    return scan


def _load(path: Path) -> Any:
    import gzip

    import nibabel

    if path.suffix.lower() not in (".mgz", ".mgh"):
        return nibabel.load(path, mmap=False)
    content = path.read_bytes()  # nibabel would leave this kind of file open
    is_packed = path.suffix.lower() == ".mgz"
    return nibabel.MGHImage.from_bytes(
        gzip.decompress(content) if is_packed else content
    )


def _affine_in_mm(image: Any, path: Path) -> NDArray:
    header, affine = image.header, np.array(image.affine, float)
    is_known = np.isfinite(affine).all() and np.linalg.det(affine) != 0
    if "sform_code" in header:
        is_known &= bool(header["sform_code"] or header["qform_code"])
        affine[:3] *= _MM.get(header.get_xyzt_units()[0], 1.0)
        if header["sform_code"] and header["qform_code"]:
            is_known &= np.linalg.det(affine) * np.linalg.det(header.get_qform()) > 0
    if not is_known:
        raise ValueError(
            f"The header of {path} does not say which side is left: its orientation "
            "(sform and qform) is missing or contradicts itself. Convert the scan "
            "again from its DICOM files."
        )
    return affine


def _check_size(scan: Scan, path: Path) -> None:
    size, extent = scan.voxel_size, scan.voxel_size * scan.values.shape
    if extent.min() < _FIELD_OF_VIEW[0] or extent.max() > _FIELD_OF_VIEW[1]:
        raise ValueError(
            f"{path} spans {' by '.join(f'{e:.0f}' for e in extent)} mm, which is not "
            "the size of a whole head. It is cut off, or its voxel size is wrong."
        )
    if size.max() > _COARSEST:
        raise ValueError(
            f"The slices of {path} lie {size.max():.1f} mm apart, which is too far to "
            "find the scalp and the cortex. Use a three-dimensional T1-weighted scan."
        )
    if scan.values.min() == scan.values.max():
        raise ValueError(f"{path} is empty: all its voxels have one value.")
