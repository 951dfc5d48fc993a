"""Which of a subject's sources stands for each source of the template."""

from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from .._files import PathLike, reading
from .anatomy import mni_positions, subject_folder
from .geometry import Geometry
from .template import SUBJECT, template_subjects_dir

_HEMISPHERES = ("lh", "rh")


def check_registration(geometry: Geometry, subjects_dir: PathLike | None) -> None:
    """Raise unless the subject's sources can be carried to the template."""
    _shared_frame(geometry, subjects_dir)


def matched_by(geometry: Geometry, subjects_dir: PathLike | None) -> str:
    """Say what leads to the template: "spheres", "talairach", "mri" or nothing."""
    if geometry.has_template_cortex:
        return "" if geometry.is_template else "mri"
    folder = subject_folder(geometry, subjects_dir)
    if folder and geometry.kind == "surface":
        if all((folder / "surf" / f"{h}.sphere.reg").is_file() for h in _HEMISPHERES):
            return "spheres"
    return "talairach"


def counterparts(
    geometry: Geometry,
    sources: NDArray,
    template: Geometry,
    subjects_dir: PathLike | None,
) -> NDArray:
    """Match some of a subject's sources with the template's.

    Returns
    -------
    own : ndarray, shape (n_template_sources,)
        For each of the template's, the nearest among ``sources``, as a place in them.
    """
    from scipy.spatial import KDTree

    points, on_spheres = _shared_frame(geometry, subjects_dir)
    targets = template.to_mri(template.positions)
    if on_spheres:
        targets = _on_spheres(template, template_subjects_dir() / SUBJECT)
    points = points[sources]
    return KDTree(points).query(targets)[1]


def _shared_frame(
    geometry: Geometry, subjects_dir: PathLike | None
) -> tuple[NDArray, bool]:
    """Return the sources on FreeSurfer's registered spheres, or else in MNI."""
    if geometry.is_template:
        return geometry.to_mri(geometry.positions), False
    if geometry.mri_head is not None:
        return _on_spheres(geometry, template_subjects_dir() / SUBJECT), True
    folder = subject_folder(geometry, subjects_dir)
    if folder and matched_by(geometry, subjects_dir) == "spheres":
        return _on_spheres(geometry, folder), True
    if (points := mni_positions(geometry, geometry.positions, folder)) is None:
        raise ValueError(
            f"The forward, of the FreeSurfer subject {geometry.subject!r}, cannot be "
            "carried to the template. Pass a subjects_dir that holds its "
            "surf/?h.sphere.reg or mri/transforms/talairach.xfm, or use no forward."
        )
    return points, False


def _on_spheres(geometry: Geometry, folder: Path) -> NDArray:
    """Return each source on its hemisphere's unit sphere; the two lie far apart."""
    points = []
    for space in geometry.spaces:
        with reading(path := folder / "surf" / f"{space.name}.sphere.reg"):
            sphere = mne.read_surface(path, verbose="error")[0][space.vertices]
        sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
        points.append(sphere + (10 * _HEMISPHERES.index(space.name), 0, 0))
    return np.vstack(points)
