"""A FreeSurfer subject assembled from the files that nilearn and MNE ship."""

import json
from functools import cache
from importlib.resources import files
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from .._files import publish, staging_folder
from .._messages import log_level, logger
from ..dipoles.precompile import compile_sampler
from .atlas import MEDIAL_WALL, template_regions
from .cache import cache_folder, cached
from .uncompiled import uncompiled

SUBJECT = "fsaverage5"
BOUNDARIES = ("inner_skull", "outer_skull", "outer_skin")
CONDUCTIVITIES = dict(eeg=(0.3, 0.006, 0.3), meg=(0.3,))  # S/m, from the brain outward
SPACINGS = ("ico3", "ico4", "oct6", "ico5")
_MNE_FSAVERAGE = Path(str(files("mne"))) / "data" / "fsaverage"
_SIZES = "sizes.json"
_SKULL_SHARE = 0.45  # of the way from the inner skull to the scalp
_THICKEST_SKULL = 0.006  # m


def head_to_mri() -> mne.Transform:
    """Return the template's coregistration."""
    return _read_trans().copy()


@cache
def _read_trans() -> mne.Transform:
    return mne.read_trans(_MNE_FSAVERAGE / "fsaverage-trans.fif", verbose="error")


def fiducials() -> list[dict]:
    """Return the template's nasion and ear points, in its MRI frame."""
    return list(mne.io.read_fiducials(_MNE_FSAVERAGE / "fsaverage-fiducials.fif")[0])


@cache
def template_scalp() -> tuple[NDArray, NDArray]:
    """Return the scalp's points in m, in the MRI's frame, and its triangles."""
    path = _MNE_FSAVERAGE / "fsaverage-head.fif"
    (scalp,) = mne.read_bem_surfaces(path, verbose="error")
    return scalp["rr"], scalp["tris"]


def is_under_the_scalp(points: NDArray) -> NDArray:
    """Mark the points, (n, 3) in the template's MRI frame, that lie within its head."""
    radius, scalp = np.linalg.norm(points, axis=1), template_scalp()[0]
    return radius < _radius_along(points / radius[:, None], scalp)[:, 0] - 0.002


def forward_on_template(
    info: mne.Info, spacing: str, trans: mne.Transform, cortex_only: bool = False
) -> mne.Forward:
    """Compute the forward of sensors that ``trans`` places around the template.

    ``cortex_only`` leaves out the medial wall, which only closes each hemisphere.
    """
    # The forward is made for a fit, whose sampler can be compiled during the wait.
    arguments = info, spacing, trans, cortex_only
    return uncompiled(_forward, *arguments, meanwhile=compile_sampler)


def _forward(
    info: mne.Info, spacing: str, trans: mne.Transform, cortex_only: bool
) -> mne.Forward:
    subjects_dir = template_subjects_dir()
    conductivity = CONDUCTIVITIES["eeg" if "eeg" in info.get_channel_types() else "meg"]

    def write(path: Path) -> None:
        surfaces = mne.make_bem_model(SUBJECT, 3, conductivity, subjects_dir)
        mne.write_bem_solution(path, mne.make_bem_solution(surfaces))

    bem = cached(
        f"{len(conductivity)}-layers-bem-sol.fif", write, mne.read_bem_solution
    )
    src = template_sources(SUBJECT, subjects_dir, spacing, cortex_only)
    return mne.make_forward_solution(info, trans, src, bem, mindist=3.0)


def template_sources(
    subject: str, subjects_dir: Path, spacing: str, cortex_only: bool
) -> mne.SourceSpaces:
    """Set up sources on a cortex that has the template's vertices."""
    src = mne.setup_source_space(
        subject, spacing, subjects_dir=subjects_dir, add_dist=False
    )
    for space, hemi in zip(src, ("lh", "rh") * cortex_only):
        space["inuse"][template_regions(hemi)[0] == MEDIAL_WALL] = 0
        space["vertno"] = np.flatnonzero(space["inuse"])
        space["nuse"] = len(space["vertno"])
    return src


def template_subjects_dir() -> Path:
    """Return a ``subjects_dir`` that holds the template, building it on first use."""
    subjects_dir = cache_folder() / "subjects"
    if not _is_whole(subjects_dir / SUBJECT):
        logger.info(f"Building the template head in {subjects_dir} (once)")
        subjects_dir.mkdir(exist_ok=True)
        with staging_folder(subjects_dir) as staging, log_level("warning"):
            _write_cortex(staging / "surf")
            _write_boundaries(staging / "bem")
            sizes = {
                path.relative_to(staging).as_posix(): path.stat().st_size
                for path in staging.glob("*/*")
            }
            (staging / _SIZES).write_text(json.dumps(sizes))
            # File by file, since another process may be reading or building it too.
            for name in [*sizes, _SIZES]:
                target = subjects_dir / SUBJECT / name
                target.parent.mkdir(parents=True, exist_ok=True)
                publish(staging / name, target)
    return subjects_dir


def _is_whole(folder: Path) -> bool:
    try:
        sizes = json.loads((folder / _SIZES).read_text())
        return all((folder / name).stat().st_size == sizes[name] for name in sizes)
    except (OSError, ValueError):
        return False


def _write_cortex(folder: Path) -> None:
    import nibabel
    from nilearn.datasets import fetch_surf_fsaverage

    shipped = fetch_surf_fsaverage("fsaverage5")  # inside the wheel: no download
    folder.mkdir(parents=True)
    surfaces = dict(white="white", pial="pial", inflated="infl", sphere="sphere")
    for hemi, side in (("lh", "left"), ("rh", "right")):
        for name, key in (surfaces | {"sphere.reg": "sphere"}).items():
            points, triangles = nibabel.load(shipped[f"{key}_{side}"]).agg_data()
            mne.write_surface(folder / f"{hemi}.{name}", points, triangles)
        for name in ("curv", "sulc"):
            values = nibabel.load(shipped[f"{name}_{side}"]).agg_data()
            nibabel.freesurfer.write_morph_data(folder / f"{hemi}.{name}", values)


def template_boundaries() -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Return the inner skull, the outer one and the skin in m, and their triangles.

    MNE ships no outer skull, so it is interpolated.
    """
    path = _MNE_FSAVERAGE / "fsaverage-inner_skull-bem.fif"
    (surface,) = mne.read_bem_surfaces(path, verbose="error")
    centre = surface["rr"].mean(axis=0)
    radius = np.linalg.norm(surface["rr"] - centre, axis=1, keepdims=True)
    rays = (surface["rr"] - centre) / radius
    gap = np.maximum(_radius_along(rays, template_scalp()[0] - centre) - radius, 0.008)
    inner, outer, skin = (
        centre + rays * (radius + offset)
        for offset in (0, outer_skull_offset(gap), gap)
    )
    return inner, outer, skin, surface["tris"]


def outer_skull_offset(gap: NDArray) -> NDArray:
    """Return the skull's thickness, given that of skull and scalp together; in m."""
    return np.minimum(_SKULL_SHARE * gap, _THICKEST_SKULL)


def _write_boundaries(folder: Path) -> None:
    folder.mkdir(parents=True)
    *surfaces, triangles = template_boundaries()
    for name, points in zip(BOUNDARIES, surfaces):
        mne.write_surface(folder / f"{name}.surf", 1e3 * points, triangles)
    (scalp,) = mne.read_bem_surfaces(_MNE_FSAVERAGE / "fsaverage-head.fif")
    mne.write_bem_surfaces(folder / f"{SUBJECT}-head.fif", scalp)


def _radius_along(rays: NDArray, surface: NDArray) -> NDArray:
    """Interpolate a star-shaped surface's radius in the direction of each ray."""
    from scipy.spatial import KDTree

    radius = np.linalg.norm(surface, axis=1)
    distance, nearest = KDTree(surface / radius[:, None]).query(rays, k=6)
    weights = np.exp(-((distance / distance.mean(axis=1, keepdims=True)) ** 2))
    return np.average(radius[nearest], weights=weights, axis=1)[:, None]
