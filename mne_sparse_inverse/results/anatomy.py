"""What a subject's FreeSurfer folder can add: regions and MNI positions."""

import gzip
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from .._files import PathLike, reading
from ..problem.geometry import Geometry


def subject_folder(geometry: Geometry, subjects_dir: PathLike | None) -> Path | None:
    """Find the subject's folder. It must exist only if ``subjects_dir`` is given."""
    root = subjects_dir or mne.get_config("SUBJECTS_DIR")
    if root is None or geometry.subject is None:
        return None
    folder = Path(root).expanduser() / geometry.subject
    if subjects_dir is not None and not folder.is_dir():
        raise FileNotFoundError(
            f"subjects_dir has no subject {geometry.subject!r}: {folder} is not a "
            "folder. Pass the folder that holds the subjects, or leave it out."
        )
    return folder if folder.is_dir() else None


def region_names(
    geometry: Geometry, sites: list[int], folder: Path | None, atlas: PathLike | None
) -> list[str | None]:
    """Name each site's region; by default in ``aparc``, or by its volume segment."""
    name = "aparc" if atlas is None else str(atlas)
    annotations = {
        hemi: _read_annotation(path)
        for hemi in ("lh", "rh")
        if folder and (path := folder / "label" / f"{hemi}.{name}.annot").is_file()
    }
    if atlas is not None and not annotations:
        points = geometry.to_mri(geometry.positions[sites])
        return _segments(points, _segmentation(name, folder))
    names: list[str | None] = []
    for site in sites:
        space = geometry.spaces[geometry.space_of[site]]
        if space.kind != "surface":
            names.append(space.name or None)
        elif space.name in annotations:
            numbers, labels = annotations[space.name]
            if space.vertices.max() >= len(numbers):
                raise ValueError(
                    f"{space.name}.{name}.annot in {folder} is not on the forward's "
                    "surface. Check subjects_dir."
                )
            number = numbers[geometry.vertices[site]]
            names.append(labels[number].decode() if number >= 0 else None)
        else:
            names.append(None)
    return names


def mni_positions(
    geometry: Geometry, points: NDArray, folder: Path | None
) -> NDArray | None:
    """Move head positions (m) to MNI305 (m), if the transform is known."""
    if folder and (path := folder / "mri" / "transforms" / "talairach.xfm").is_file():
        images = [folder / "mri" / name for name in ("orig.mgz", "T1.mgz")]
        if image := next((each for each in images if each.is_file()), None):
            with reading(f"{path} or {image}"):
                # A cut within the last number would still parse.
                if (
                    ";"
                    not in path.read_text(errors="replace").partition(
                        "Linear_Transform"
                    )[2]
                ):
                    raise ValueError("the matrix does not end")
                to_mni = mne.read_talxfm(folder.name, folder.parent, verbose="error")
            return mne.transforms.apply_trans(to_mni, geometry.to_mri(points))
    return np.array(geometry.to_mri(points)) if geometry.is_template else None


def read_volume(path: Path) -> tuple[NDArray, NDArray]:
    """Return a FreeSurfer image, and its affine from voxels to surface RAS in mm."""
    from nibabel.freesurfer import MGHImage

    with reading(path):
        content = path.read_bytes()
        image = MGHImage.from_bytes(
            gzip.decompress(content) if path.suffix == ".mgz" else content
        )
        return np.asarray(image.dataobj), image.header.get_vox2ras_tkr()


def check_anatomy(
    geometry: Geometry, subjects_dir: PathLike | None, with_mri: bool
) -> None:
    """Read the subject's files that results need, so that a fault shows early."""
    folder = subject_folder(geometry, subjects_dir)
    region_names(geometry, [0], folder, None)
    mni_positions(geometry, np.zeros((0, 3)), folder)
    if with_mri and folder and (path := folder / "mri" / "T1.mgz").is_file():
        read_volume(path)


def _read_annotation(path: Path) -> tuple[NDArray, list[bytes]]:
    from nibabel.freesurfer import read_annot

    with reading(path):
        numbers, _, labels = read_annot(path)
    return numbers, labels


def _segmentation(name: str, folder: Path | None) -> Path:
    paths = [Path(name).expanduser()] if name.endswith((".mgz", ".mgh")) else []
    paths += [folder / "mri" / f"{name.removesuffix('.mgz')}.mgz"] if folder else []
    for path in paths:
        if path.is_file():
            return path
    raise FileNotFoundError(
        f"There is no atlas {name!r}: neither label/lh.{name}.annot nor mri/{name}.mgz "
        + (f"is in {folder}." if folder else "can be found without subjects_dir.")
    )


def _segments(points: NDArray, path: Path) -> list[str | None]:
    """Name the segment at each point, (n, 3) in m, from FreeSurfer's colour table."""
    from nibabel.affines import apply_affine
    from scipy.ndimage import map_coordinates

    values, affine = read_volume(path)
    voxels = apply_affine(np.linalg.inv(affine), 1e3 * points)
    known = {number: name for name, number in mne.read_freesurfer_lut()[0].items()}
    numbers = map_coordinates(values.astype(int), voxels.T, order=0).tolist()
    return [known.get(number, str(number)) if number else None for number in numbers]
