"""From MNI points and names of regions to sites, and from sites to lobes."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import suggest
from .._files import PathLike
from .anatomy import mni_positions, region_names, subject_folder
from .atlas import LOBE_OF, template_regions
from .geometry import Geometry
from .template import SUBJECT, template_subjects_dir

_FURTHEST = 0.02  # m from a given point to its site


def given_sites(
    sources: Any, geometry: Geometry, subjects_dir: PathLike | None
) -> NDArray:
    """Return the site of each MNI point, in mm, and the central site of each region."""
    is_list = isinstance(sources, list | tuple | np.ndarray) and len(sources) > 0
    if not is_list or not isinstance(sources[0], str | list | tuple | np.ndarray):
        raise TypeError(
            "sources must be a list of MNI points in millimetres or of regions, as in "
            f"[(-42, -26, 54), 'fusiform-rh'], got {sources!r}."
        )
    folder, sites = subject_folder(geometry, subjects_dir), list[int]()
    for source in sources:
        find = _region_site if isinstance(source, str) else _point_site
        if (site := find(source, geometry, folder)) in sites:
            raise ValueError(
                f"The given sources {sites.index(site) + 1} and {len(sites) + 1} "
                "cannot be told apart: they fall on one site. Keep one of them."
            )
        sites.append(site)
    return np.array(sites)


def lobe_shares(
    geometry: Geometry, site: int, points: NDArray, folder: Path | None
) -> dict[str, float]:
    """Return the share of some points, (n, 3), that lies in each lobe, largest first.

    Each point counts for the nearest cortex in ``site``'s hemisphere. The result is
    empty if neither the subject's regions nor their MNI transform are known.
    """
    from scipy.spatial import KDTree

    space, names = geometry.space_of[site], list[str | None]()
    if len(points) and geometry.spaces[space].kind == "surface":
        names = region_names(geometry, _nearest(geometry, site, points), folder, None)
    if len(points) and not any(names):
        mni = mni_positions(
            geometry, np.vstack([geometry.positions[site], points]), folder
        )
        if mni is not None:
            hemi = "lh" if mni[0, 0] < 0 else "rh"
            path = template_subjects_dir() / SUBJECT / "surf" / f"{hemi}.white"
            cortex = KDTree(1e-3 * mne.read_surface(path, verbose="error")[0])
            numbers, labels = template_regions(hemi)
            names = [labels[number] for number in numbers[cortex.query(mni[1:])[1]]]
    lobes, counts = np.unique(
        [LOBE_OF[n] for n in names if n in LOBE_OF], return_counts=True
    )
    order = np.argsort(-counts, kind="stable")
    return {str(lobes[i]): float(counts[i] / counts.sum()) for i in order}


def region_share(
    geometry: Geometry,
    site: int,
    points: NDArray,
    region: str,
    folder: Path | None,
    atlas: PathLike | None,
) -> float:
    """Return the share of some points, (n, 3), whose nearest site is in a region.

    The region is that of ``site``'s hemisphere, or of its volume.
    """
    from scipy.spatial import KDTree

    nearest = KDTree(geometry.positions).query(points)[1]
    beside = nearest[geometry.space_of[nearest] == geometry.space_of[site]]
    names = (
        region_names(geometry, beside.tolist(), folder, atlas) if len(beside) else []
    )
    return names.count(region) / max(len(points), 1)


def likeliest_region(
    geometry: Geometry,
    site: int,
    points: NDArray,
    folder: Path | None,
    atlas: PathLike | None,
) -> str | None:
    """Return the region that holds most of the points in their likeliest lobe."""
    names = region_names(geometry, _nearest(geometry, site, points), folder, atlas)
    lobes = [LOBE_OF.get(name or "") for name in names]
    likeliest = max(lobes, key=lobes.count)
    return max(
        (n for n, lobe in zip(names, lobes) if lobe == likeliest), key=names.count
    )


def _nearest(geometry: Geometry, site: int, points: NDArray) -> list[int]:
    """Return the site nearest each point, in the source space that holds ``site``."""
    from scipy.spatial import KDTree

    own = np.flatnonzero(geometry.space_of == geometry.space_of[site])
    return list(own[KDTree(geometry.positions[own]).query(points)[1]].tolist())


def _point_site(point: Any, geometry: Geometry, folder: Path | None) -> int:
    values = np.asarray(point)
    if (
        values.shape != (3,)
        or values.dtype.kind not in "iuf"
        or not np.isfinite(values).all()
    ):
        raise ValueError(f"A source needs three MNI coordinates in mm, got {point!r}.")
    if 0 < np.abs(values).max() < 0.2:
        raise ValueError(
            f"The source {point!r} seems to be in metres. Give millimetres."
        )
    if (mni := mni_positions(geometry, geometry.positions, folder)) is None:
        raise ValueError(
            "MNI points need the subject's mri/transforms/talairach.xfm and "
            "mri/T1.mgz. Pass the subjects_dir that holds them, or use no forward."
        )
    distances = np.linalg.norm(mni - 1e-3 * values, axis=1)
    if distances.min() > _FURTHEST:
        raise ValueError(
            f"The source {point!r} lies {1e3 * distances.min():.0f} mm from the "
            "nearest site of the source space. Check that it is in MNI millimetres."
        )
    return int(distances.argmin())


def _region_site(name: str, geometry: Geometry, folder: Path | None) -> int:
    regions = region_names(geometry, list(range(len(geometry.positions))), folder, None)
    spaces = [geometry.spaces[i] for i in geometry.space_of]
    names = [
        f"{region}-{space.name}" if region and space.kind == "surface" else region
        for region, space in zip(regions, spaces)
    ]
    members = np.flatnonzero([each == name for each in names])
    if not len(members):
        known = sorted({each for each in names if each})
        if not known:
            raise ValueError(
                f"The region {name!r} needs the subject's label/?h.aparc.annot. Pass "
                "the subjects_dir that holds them, or use no forward."
            )
        raise ValueError(
            f"There is no region {name!r}.{suggest(name, known)} Regions have "
            f"FreeSurfer's aparc names and a hemisphere, as {known[0]!r} has."
        )
    points = geometry.positions[members]
    return int(members[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()])
