"""Signs that a supplied forward does not describe the head under the sensors."""

from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from .._files import PathLike, reading
from .._messages import warn
from ..recordings.channels import kinds_of, positions_of
from ..recordings.consistency import PLACED_ANEW
from .anatomy import subject_folder
from .geometry import Geometry
from .template import head_to_mri, template_scalp

_FIFF = mne.io.constants.FIFF
MISPLACED = "In the forward's head,"  # how the caution about a wrong trans begins
_FEWEST = 6  # points on the head
# In m, for four points in five. A sound coregistration leaves 3 to 4 mm. A trans that
# was not made for this head gets less benefit of the doubt.
_OFF_THE_SCALP, _IF_BORROWED = 0.012, 0.004
# In m beyond the cortex. Scalp, skull and grey matter are 1 to 3 cm thick together.
_TOO_LOW, _TOO_HIGH = 0.003, 0.04
_MOST_LOST = 0.25  # of the sources; a sound inner skull drops up to an eighth
_SAMPLED = 3000  # points that show a cortex's hull


def check_head(
    forward: mne.Forward,
    geometry: Geometry,
    info: mne.Info,
    names: list[str],
    subjects_dir: PathLike | None,
) -> None:
    """Warn if a forward's MRI is misplaced, or its skull cuts off the cortex."""
    if geometry.mri_head is not None:  # it was checked when it was made
        for caution in geometry.mri_head.cautions:
            warn(caution)
        return
    if forward["info"].get("meas_file") == PLACED_ANEW or not geometry.subject:
        return
    electrodes = positions_of(forward["info"], names)[kinds_of(info, names) == "eeg"]
    check_coregistration(geometry, electrodes, info, subjects_dir)
    if geometry.kind != "volume" and (lost := _lost_share(forward)) > _MOST_LOST:
        warn(
            f"The forward lacks about {100 * lost:.0f} % of its cortex's sources, as "
            "when the inner skull is too small or misplaced and MNE drops those "
            "outside it. Activity there lands on other sites. Look at the surfaces "
            "with mne.viz.plot_bem, and compute the forward again."
        )


def check_coregistration(
    geometry: Geometry,
    electrodes: NDArray,
    info: mne.Info,
    subjects_dir: PathLike | None,
) -> None:
    """Warn if electrodes, (n, 3), or else the digitised head, are not on the scalp."""
    what, points = "electrodes", electrodes[np.isfinite(electrodes).all(axis=1)]
    if len(points) < _FEWEST:
        shape = [
            d["r"] for d in info["dig"] or () if d["kind"] != _FIFF.FIFFV_POINT_HPI
        ]
        what, points = "digitised points", np.reshape(shape, (-1, 3))
    # Below the ears, an MRI may be cut off or defaced.
    points = geometry.to_mri(points[points[:, 2] > 0.01])
    if len(points) < _FEWEST:
        return
    is_borrowed = not geometry.is_template and np.allclose(
        geometry.head_to_mri, head_to_mri()["trans"], atol=1e-4
    )
    if (scalp := _scalp(geometry, subjects_dir)) is not None:
        distances = _distances(points, *scalp)
        limit = _IF_BORROWED if is_borrowed else _OFF_THE_SCALP
        if np.quantile(distances, 0.8) < limit:
            return
        fault = f"lie up to {1e3 * distances.max():.0f} mm from the scalp"
    elif is_borrowed:
        fault = f"were put on the scalp of {geometry.subject!r} by fsaverage's trans"
    else:
        cortex = np.vstack([space.mesh_points for space in geometry.spaces])
        if len({s.name for s in geometry.spaces if len(s.mesh_triangles)}) < 2:
            return
        heights = _heights(points, geometry.to_mri(cortex))
        low, high = np.quantile(heights, [0.1, 0.9])
        if low > _TOO_LOW and high < _TOO_HIGH:
            return
        fault = "cannot lie on the scalp: some are " + (
            f"{1e3 * high:.0f} mm from the brain" if low > _TOO_LOW else "in the skull"
        )
    warn(
        f"{MISPLACED} the {what} {fault}. Its trans is then wrong, as the "
        "identity or another subject's is, or so are the positions, and sources may "
        "be off by centimetres. Look at them with mne.viz.plot_alignment, coregister "
        "with mne.coreg, and compute the forward again."
    )


def _scalp(
    geometry: Geometry, subjects_dir: PathLike | None
) -> tuple[NDArray, NDArray] | None:
    """Return the scalp's points in m, in the MRI's frame, and its triangles."""
    if geometry.is_template:
        return template_scalp()
    folder = subject_folder(geometry, subjects_dir)
    if folder is None:
        return None
    paths: list[Path] = [folder / "bem" / "outer_skin.surf"]
    paths += [folder / "bem" / f"{folder.name}-head{end}.fif" for end in ("", "-dense")]
    for path in filter(Path.is_file, paths):
        with reading(path):
            if path.suffix == ".surf":
                points, triangles = mne.read_surface(path, verbose="error")
                return 1e-3 * points, triangles
            surface = mne.read_bem_surfaces(path, verbose="error")[0]
            return surface["rr"], surface["tris"]
    return None


def _distances(points: NDArray, scalp: NDArray, triangles: NDArray) -> NDArray:
    """Return each point's distance from the plane of the scalp's nearest triangle."""
    from scipy.spatial import KDTree

    corners = scalp[triangles[KDTree(scalp[triangles].mean(axis=1)).query(points)[1]]]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    along = np.vecdot(points - corners[:, 0], normals)
    return np.abs(along) / (np.linalg.norm(normals, axis=1) + 1e-300)


def _heights(points: NDArray, cortex: NDArray) -> NDArray:
    """Return how far points lie beyond a cortex, each as seen from its centre."""
    cortex = cortex[:: len(cortex) // _SAMPLED + 1]
    rays = points - cortex.mean(axis=0)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True) + 1e-300
    return (points @ rays.T - (cortex @ rays.T).max(axis=0)).max(axis=1)


def _lost_share(forward: mne.Forward) -> float:
    """Return the share of a whole cortex's sources that were dropped; 0 for a part."""
    spaces = [space for space in forward["src"] if space["type"] == "surf"]
    if all(np.size(space["use_tris"]) > 1 for space in spaces):
        # MNE keeps the decimated mesh when it drops sources, but not in a restriction.
        total = sum(
            np.count_nonzero(np.bincount(s["use_tris"].ravel())) for s in spaces
        )
        return 1 - sum(len(space["vertno"]) for space in spaces) / total
    whole = np.vstack([s["rr"][:: len(s["rr"]) // _SAMPLED + 1] for s in spaces])
    used = np.vstack([space["rr"][space["vertno"]] for space in spaces])
    if len(used) < 1000 or (np.ptp(used, axis=0) < 0.6 * np.ptp(whole, axis=0)).any():
        return 0.0
    heights = _heights(whole[:: len(whole) // 500 + 1], used)
    return float(np.mean(heights > -0.001))
