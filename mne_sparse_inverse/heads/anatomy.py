"""What a subject's FreeSurfer folder can add: regions and MNI positions."""

import gzip
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._files import PathLike, reading
from .._messages import warn
from .atlas import MEDIAL_WALL, template_regions
from .geometry import Geometry, MriHead

# FreeSurfer's affine from our positions, which are MNI305, to MNI152, in mm.
TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0, 0, 0, 1],
    ]
)
SCAN_RECORD = "from-mri.json"  # in the folder of a subject that was made from a scan
_FREESURFERS = re.compile("aseg|wmparc|ribbon")  # segmentations with its colour table


def subject_folder(geometry: Geometry, subjects_dir: PathLike | None) -> Path | None:
    """Find the subject's folder. It must exist only if ``subjects_dir`` is given."""
    if geometry.mri_head is not None:
        return _made_folder(geometry.mri_head, subjects_dir)
    root = subjects_dir or mne.get_config("SUBJECTS_DIR")
    if root is None or geometry.subject is None:
        return None
    folder = Path(root).expanduser() / geometry.subject
    # The coarser templates are fsaverage's first vertices, under the same numbers.
    if geometry.is_template and not folder.is_dir():
        folder = next(filter(Path.is_dir, [folder.with_name("fsaverage")]), folder)
    if subjects_dir is not None and not folder.is_dir():
        raise FileNotFoundError(
            f"subjects_dir has no subject {geometry.subject!r}: {folder} is not a "
            "folder. Pass the folder that holds the subjects, or leave it out."
        )
    return folder if folder.is_dir() else None


def _made_folder(head: MriHead, subjects_dir: PathLike | None) -> Path | None:
    """Find the subject that was made from a scan, and no other of the same name."""
    folder = Path(head.folder)
    name = re.split(r"[/\\]", head.folder)[-1]  # it may be another system's path
    roots = [folder.parent, mne.get_config("SUBJECTS_DIR")]
    for root in filter(None, roots if subjects_dir is None else [subjects_dir]):
        folder = Path(root).expanduser() / name
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((folder / SCAN_RECORD).read_bytes())
            if record["fingerprint"] == head.fingerprint:
                return folder
    if subjects_dir is None:
        return None
    raise FileNotFoundError(
        f"{folder} is not the subject that was made from this head's MRI. Pass the "
        "subjects_dir that holds it, or leave it out."
    )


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
    if name == "aparc" and not annotations and geometry.has_template_cortex:
        return [_template_region(geometry, site) for site in sites]
    if atlas is not None and not annotations:
        path = _segmentation(name, folder)
        points = _in_scanner(geometry, geometry.positions[sites], folder, path)
        return _segments(points, path)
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
    if geometry.mri_head is not None:
        to_mni = geometry.mri_head.to_mni
        return np.array(mne.transforms.apply_trans(to_mni, geometry.to_mri(points)))
    if folder and (path := folder / "mri" / "transforms" / "talairach.xfm").is_file():
        if image := own_mri(folder):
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
    with reading(path):
        image = _image(path)
        return np.asarray(image.dataobj), image.header.get_vox2ras_tkr()


def scanner_of(path: Path) -> NDArray:
    """Return the way, (4, 4) in mm, from an image's surface RAS to the scanner's."""
    with reading(path):
        header = _image(path).header
    return np.array(header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr()))


def own_mri(folder: Path | None) -> Path | None:
    """Return the image that defines the subject's surface RAS, if it is there."""
    paths = [folder / "mri" / name for name in ("T1.mgz", "orig.mgz")] if folder else []
    return next((path for path in paths if path.is_file()), None)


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
    """Return each vertex's place among the regions, -1 for none, and their names."""
    from nibabel.freesurfer import read_annot

    with reading(path):
        codes, table, names = read_annot(path, orig_ids=True)
    # nibabel leaves an empty row for each index that the table skips, but no name. The
    # only region that can be black is the first, which stands for none.
    is_used = table[:, :4].any(axis=1)
    if is_used.sum() < len(names):
        is_used[np.flatnonzero(~is_used)[: len(names) - is_used.sum()]] = True
    place = {code: i for i, code in enumerate(table[is_used, 4].tolist()) if code}
    return np.array([place.get(code, -1) for code in codes.tolist()]), names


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


def _template_region(geometry: Geometry, site: int) -> str | None:
    space, vertex = geometry.spaces[geometry.space_of[site]], geometry.vertices[site]
    if space.kind != "surface":
        return space.name or None
    numbers, names = template_regions(space.name)
    is_known = vertex < len(numbers) and numbers[vertex] != MEDIAL_WALL
    return names[numbers[vertex]] if is_known else None


def _image(path: Path) -> Any:
    from nibabel.freesurfer import MGHImage

    content = path.read_bytes()
    is_packed = path.suffix == ".mgz"
    return MGHImage.from_bytes(gzip.decompress(content) if is_packed else content)


def _in_scanner(
    geometry: Geometry, points: NDArray, folder: Path | None, atlas: Path
) -> NDArray:
    """Move head positions (m) to scanner RAS (mm), which a subject's images share."""
    points, reference = 1e3 * geometry.to_mri(points), own_mri(folder)
    if reference is None:
        if geometry.has_template_cortex or geometry.scanner_offset.any():
            return points @ geometry.scanner_turn.T + 1e3 * geometry.scanner_offset
        warn(
            f"Without the subject's mri/T1.mgz, {atlas.name} is taken to be on its "
            "grid. If it is cropped or resampled, the regions are wrong: pass "
            "subjects_dir."
        )
    return np.array(mne.transforms.apply_trans(scanner_of(reference or atlas), points))


def _segments(points: NDArray, path: Path) -> list[str | None]:
    """Name the segment at each point, (n, 3) in scanner RAS and mm."""
    from nibabel.affines import apply_affine
    from scipy.ndimage import map_coordinates

    with reading(path):
        image = _image(path)
        values = np.asarray(image.dataobj).astype(int)
    voxels = apply_affine(np.linalg.inv(image.affine), points)
    numbers = map_coordinates(values, voxels.T, order=0, mode="grid-constant").tolist()
    known = {}
    if _FREESURFERS.search(path.name):  # another atlas's numbers mean something else
        known = {number: name for name, number in mne.read_freesurfer_lut()[0].items()}
    return [known.get(number, str(number)) if number else None for number in numbers]
