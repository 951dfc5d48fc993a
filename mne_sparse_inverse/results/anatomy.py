"""What a subject's FreeSurfer folder can add: regions and MNI positions."""

from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from .._files import PathLike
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
    geometry: Geometry, sites: list[int], folder: Path | None
) -> list[str | None]:
    """Name each site's region in the Desikan-Killiany atlas, or its volume segment."""
    from nibabel.freesurfer import read_annot

    atlases = {}
    for hemi in ("lh", "rh"):
        if folder and (path := folder / "label" / f"{hemi}.aparc.annot").is_file():
            atlases[hemi] = read_annot(path)
    names: list[str | None] = []
    for site in sites:
        space = geometry.spaces[geometry.space_of[site]]
        if space.kind != "surface":
            names.append(space.name or None)
        elif space.name in atlases:
            numbers, _, labels = atlases[space.name]
            number = numbers[geometry.vertices[site]]
            names.append(labels[number].decode() if number >= 0 else None)
        else:
            names.append(None)
    return names


def mni_positions(
    geometry: Geometry, points: NDArray, folder: Path | None
) -> NDArray | None:
    """Move head positions (m) to MNI305 (m), if the transform is known."""
    if folder and (folder / "mri" / "transforms" / "talairach.xfm").is_file():
        if any((folder / "mri" / name).is_file() for name in ("orig.mgz", "T1.mgz")):
            to_mni = mne.read_talxfm(folder.name, folder.parent, verbose="error")
            return mne.transforms.apply_trans(to_mni, geometry.to_mri(points))
    is_template = (geometry.subject or "").rstrip("3456") == "fsaverage"
    return np.array(geometry.to_mri(points)) if is_template else None
