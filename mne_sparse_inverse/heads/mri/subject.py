"""The FreeSurfer subject that is made from a scan: building and reusing it."""

import json
import re
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from ..._files import publish, reading, staging_folder
from ..._messages import log_level, logger
from ..anatomy import SCAN_RECORD, TO_MNI152
from ..atlas import write_regions
from ..template import (
    BOUNDARIES,
    CONDUCTIVITIES,
    SUBJECT,
    fiducials,
    template_subjects_dir,
)
from . import alignment, checks
from .boundaries import Boundaries, find_boundaries
from .outline import head_mask, normalised
from .scan import Scan, moved, read_scan

_VERSION = 1  # of the record
_HEMISPHERES = ("lh", "rh")
_SHARED = ("inflated", "sphere", "sphere.reg", "curv", "sulc")  # with the template
_VOXELS = 256  # of 1 mm along each axis, which run left, down and forward
_TO_SURFACE = np.array(
    [[-1.0, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1]]
)
_FIFF = mne.io.constants.FIFF


class Subject(NamedTuple):
    """A subject's folder, and what its record holds."""

    folder: Path
    fingerprint: str  # of the scan
    to_mni: NDArray  # (4, 4) from its surface RAS to MNI305, in m
    scanner_offset: NDArray  # (3,) in m: what turns surface RAS into the scanner's
    cautions: list[str]


def subject_from(t1: Path, subjects_dir: Path, name: str) -> Subject:
    """Return the subject of a name, which is built from the scan if it is absent."""
    if not re.fullmatch(r"\w[\w .+-]*", name) or name.startswith("fsaverage"):
        raise ValueError(
            f"{name!r} cannot name a subject. Use letters, digits and hyphens, "
            "and not the template's name."
        )
    folder = subjects_dir / name
    known = _read(folder) if folder.exists() else None
    scan = read_scan(t1)
    if known is None:
        alignment.require_itk()
        logger.info(f"Making the head {folder} from {t1.name} (once, half a minute)")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with staging_folder(folder.parent) as staging, log_level("warning"):
            _build(scan, t1, staging / folder.name)
            try:
                publish(staging / folder.name, folder)
            except OSError:
                if not folder.exists():  # or else another process was quicker
                    raise
        known = _read(folder)
    if known.fingerprint != scan.fingerprint():
        raise FileExistsError(
            f"{folder} was made from another MRI than {t1}. Give this person another "
            "subject name, or remove that folder."
        )
    return known


def conductor(folder: Path, has_eeg: bool) -> mne.bem.ConductorModel:
    """Return a subject's boundary-element model."""
    if has_eeg:
        with reading(_solution(folder)):
            return mne.read_bem_solution(_solution(folder))
    surfaces = mne.make_bem_model(folder.name, 3, CONDUCTIVITIES["meg"], folder.parent)
    return mne.make_bem_solution(surfaces)


def _solution(folder: Path) -> Path:
    return folder / "bem" / f"{folder.name}-1280-1280-1280-bem-sol.fif"


def _read(folder: Path) -> Subject:
    if not (path := folder / SCAN_RECORD).is_file():
        raise FileExistsError(
            f"{folder} exists, and forward_from_mri did not make it, so it is left as "
            "it is. Choose another subject name. For a FreeSurfer subject, "
            "mne.make_forward_solution gives a better head."
        )
    with reading(path):
        record = json.loads(path.read_text(encoding="utf-8"))
        is_newer = record["version"] > _VERSION
    if is_newer:
        raise ValueError(f"{folder} is from a newer release. Upgrade this package.")
    with reading(path):
        missing = [name for name in record["files"] if not (folder / name).is_file()]
        arrays = (np.array(record[key], float) for key in ("to_mni", "scanner_offset"))
        subject = Subject(
            folder,
            record["fingerprint"],
            next(arrays),
            next(arrays),
            record["cautions"],
        )
    if missing:
        raise FileNotFoundError(
            f"{folder} lacks {missing[0]}. Remove the folder, and it is made anew."
        )
    return subject


def _build(original: Scan, t1: Path, folder: Path) -> None:
    shipped = template_subjects_dir() / SUBJECT / "surf"
    try:
        scan = normalised(original.coarsened(1))
        checks.check_background(scan)
        affine = alignment.fit_affine(scan, head_mask(scan))
        values = alignment.in_template(scan, affine)
        cautions = checks.check_brain(values, affine)
        warp, cortex = alignment.fit_warp(values, affine), {}
        for name in (f"{h}.{kind}" for h in _HEMISPHERES for kind in ("white", "pial")):
            points, triangles = mne.read_surface(shipped / name)
            cortex[name] = warp.carry(moved(TO_MNI152, points)), triangles
        white = np.vstack([cortex[f"{hemi}.white"][0] for hemi in _HEMISPHERES])
        boundaries = find_boundaries(scan, warp, white)
        cautions += checks.check_extent(scan, white, boundaries)
    except ValueError as error:
        raise ValueError(f"No head can be made from {t1}. {error}") from error

    # Whole millimetres from a voxel, so that an upright 1 mm scan is not blurred.
    corner = scan.affine[:3, 3]
    origin = corner + np.round(moved(affine, alignment.CENTRE) - corner)
    for name in ("surf", "label", "bem", "mri/transforms"):
        (folder / name).mkdir(parents=True)
    for name, (points, triangles) in cortex.items():
        mne.write_surface(folder / "surf" / name, points - origin, triangles)
    for hemi in _HEMISPHERES:
        write_regions(folder / "label" / f"{hemi}.aparc.annot", hemi)
        for name in (f"{hemi}.{kind}" for kind in _SHARED):
            shutil.copyfile(shipped / name, folder / "surf" / name)
    from_mni = affine @ TO_MNI152
    _write_images(folder / "mri", scan, origin, affine)
    _write_talairach(folder / "mri" / "transforms", np.linalg.inv(from_mni))
    from_mni[:3, 3] = 1e-3 * (from_mni[:3, 3] - origin)
    _write_head(
        folder, boundaries._replace(points=boundaries.points - origin), from_mni
    )
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    record = dict(
        version=_VERSION,
        fingerprint=original.fingerprint(),
        to_mni=np.linalg.inv(from_mni).tolist(),
        scanner_offset=(1e-3 * origin).tolist(),
        cautions=cautions,
        files=[path.relative_to(folder).as_posix() for path in files],
    )
    (folder / SCAN_RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")


def _write_images(folder: Path, scan: Scan, origin: NDArray, affine: NDArray) -> None:
    """Write the scan and its brain on FreeSurfer's grid, which MNE's plots expect."""
    import nibabel

    grid, shape = _TO_SURFACE.copy(), (_VOXELS,) * 3
    grid[:3, 3] += origin
    image, distance = alignment.template_brain()
    is_brain = Scan(distance, affine @ image.affine).on_grid(grid, shape) < 2
    values = np.nan_to_num(scan.on_grid(grid, shape), copy=False)
    values *= 110 / np.quantile(values[is_brain], 0.85)  # FreeSurfer's white matter
    values = values.clip(0, 255).round().astype(np.uint8)
    for name, each in dict(T1=values, brain=values * is_brain).items():
        nibabel.MGHImage(each, grid).to_filename(folder / f"{name}.mgz")


def _write_talairach(folder: Path, to_mni: NDArray) -> None:
    rows = "\n".join(" ".join(f"{value:.6f}" for value in row) for row in to_mni[:3])
    (folder / "talairach.xfm").write_text(
        f"MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n{rows};\n"
    )


def _write_head(folder: Path, boundaries: Boundaries, from_mni: NDArray) -> None:
    """Write the boundaries and their solution, the scalp, and usual fiducials."""
    bem = folder / "bem"
    for name, points in zip(BOUNDARIES, boundaries.points):
        mne.write_surface(bem / f"{name}.surf", points, boundaries.triangles)
    scalp: dict[str, Any] = dict(
        id=_FIFF.FIFFV_BEM_SURF_ID_HEAD,
        sigma=1.0,
        coord_frame=_FIFF.FIFFV_COORD_MRI,
        rr=1e-3 * boundaries.points[-1],
        tris=boundaries.triangles,
    )
    scalp = mne.surface.complete_surface_info(scalp)
    mne.write_bem_surfaces(bem / f"{folder.name}-head.fif", scalp)
    conductivity = CONDUCTIVITIES["eeg"]
    surfaces = mne.make_bem_model(folder.name, 3, conductivity, folder.parent)
    mne.write_bem_solution(_solution(folder), mne.make_bem_solution(surfaces))
    marks = [dict(each, r=moved(from_mni, each["r"])) for each in fiducials()]
    mne.io.write_fiducials(bem / f"{folder.name}-fiducials.fif", marks, "mri")
