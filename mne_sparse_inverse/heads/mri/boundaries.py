"""The skull and the scalp of a scan, as distances along rays from the brain's middle.

Such surfaces are closed and nested by construction, also where a face was cut away.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..anatomy import TO_MNI152
from ..template import outer_skull_offset, template_boundaries
from .alignment import CENTRE, Alignment, template_brain
from .outline import TISSUE
from .scan import Scan, moved

# Lengths are in mm.
_FLUID = 2.5  # between the brain and the skull
_CLEARANCE = 3.5  # that a source keeps from the skull, at least
_NO_SCALP = 2.0  # tissue that ends this close to the inner skull is the brain's own
_GAPS = 8.0, 30.0  # from the inner skull to the skin; beyond lie the neck and the face
_REACH, _STEP = 40.0, 0.5  # of the search for the skin
_EAR = 5.0  # what stands out of the scalp by more is an ear, or no part of the head
CROWN = 60.0  # the height in MNI152 from which the head's top begins
_THIN = 0.5  # of their usual thickness: skull and scalp are never so thin there


class Boundaries(NamedTuple):
    """Three surfaces in the scanner's frame, and where the scan showed the scalp."""

    points: NDArray  # (3, n_rays, 3) in mm, from the inner skull outward
    triangles: NDArray
    places: NDArray  # (n_rays, 3): where each ray leaves the brain, in MNI152
    is_missing: NDArray  # (n_rays,) the scan ends before the skin, or has none


class _Rays(NamedTuple):
    directions: NDArray  # (n_rays, 3) in MNI152
    triangles: NDArray
    brain: NDArray  # (n_rays,) mm to the template brain's envelope
    gaps: NDArray  # (n_rays,) mm from the template's inner skull to its skin
    neighbours: NDArray  # (n_rays, 19): each ray and two rings around it


def is_face(places: NDArray) -> NDArray:
    """Mark the places, (n, 3) in MNI152, below the brow or the ears.

    Defacing may have cut there, so the scan is not trusted.
    """
    return places[:, 2] < np.interp(places[:, 1], [0, 70], [-55, -20])


def find_boundaries(scan: Scan, alignment: Alignment, cortex: NDArray) -> Boundaries:
    """Fit the skull to the brain, and find the skin in a normalised scan.

    ``cortex``, (n, 3) in the scanner's frame, is sure to lie within the skull.
    """
    from scipy.spatial import KDTree

    rays = _template_rays()
    centre = moved(alignment.affine, CENTRE)
    directions = _unit(rays.directions @ alignment.affine[:3, :3].T)
    places = CENTRE + rays.directions * rays.brain[:, None]
    brain = np.linalg.norm(alignment.carry(places) - centre, axis=1)
    needed = np.zeros(len(brain))
    nearest = KDTree(directions).query(_unit(cortex - centre))[1]
    np.maximum.at(needed, nearest, np.linalg.norm(cortex - centre, axis=1))
    needed = needed[rays.neighbours].max(axis=1) + _CLEARANCE
    inner = np.maximum(_smoothed(brain, 4) + _FLUID, needed)
    inner = np.maximum(_smoothed(inner, 1), needed)

    depths = np.arange(0, _REACH, _STEP)
    points = centre + directions[:, None] * (inner[:, None] + depths)[..., None]
    profiles = scan.at(points)
    gaps = ((profiles > TISSUE) * depths).max(axis=1)
    # The skin is seen only if air follows it.
    beyond = np.minimum((gaps + 1) / _STEP, len(depths) - 1).astype(int)
    is_missing = np.isnan(profiles[np.arange(len(gaps)), beyond])
    is_missing |= gaps < _NO_SCALP
    # A cut may also have been padded with zeros.
    is_thin = gaps < _THIN * np.median(gaps[places[:, 2] > CROWN / 2])
    is_missing |= is_thin & (places[:, 2] > CROWN)
    gaps = _completed(inner, gaps, ~is_missing & ~is_face(places))
    offsets = np.array([0 * gaps, 1e3 * outer_skull_offset(1e-3 * gaps), gaps])
    points = centre + directions * (inner + offsets)[..., None]
    return Boundaries(points, rays.triangles, places, is_missing)


def _completed(inner: NDArray, gaps: NDArray, is_seen: NDArray) -> NDArray:
    """Return each ray's way from the inner skull to a smooth skin without ears.

    Where the skin was not seen, the template's is continued from where it was.
    """
    usual, gaps = _template_rays().gaps, gaps.clip(*_GAPS)
    if not is_seen.any():
        return usual

    def filled(is_used: NDArray) -> NDArray:
        excess = np.average(gaps - usual, weights=is_used)
        own, weight = _smoothed(np.array([gaps - usual, 0 * gaps + 1]) * is_used, 10)
        return usual + (own + 0.01 * excess) / (weight + 0.01)

    for _ in range(3):
        is_seen = is_seen & (gaps < filled(is_seen) + _EAR)
    skin = inner + np.where(is_seen, gaps, filled(is_seen))
    skin = _smoothed(np.where(is_seen, skin, _smoothed(skin, 4)), 1)
    return np.clip(skin - inner, *_GAPS)


@cache
def _template_rays() -> _Rays:
    from scipy.spatial import KDTree

    inner, _, skin, triangles = template_boundaries()
    directions = _unit(moved(TO_MNI152, 1e3 * inner) - CENTRE)
    neighbours = KDTree(directions).query(directions, 19)[1]
    image, distance = template_brain()
    radii = np.arange(0, 110, _STEP)
    outside = Scan(distance, image.affine).at(
        CENTRE + directions[:, None] * radii[:, None]
    )
    brain = ((outside < 1) * radii).max(axis=1)
    # The skull bridges the fissures, and the cleft around the brain stem.
    for extreme in (np.max, np.min):
        for _ in range(4):
            brain = extreme(brain[neighbours], axis=1)
    gaps = np.clip(1e3 * np.linalg.norm(skin - inner, axis=1), *_GAPS)
    return _Rays(directions, triangles, brain, gaps, neighbours)


def _smoothed(values: Any, n_rounds: int) -> NDArray:
    """Average values, (..., n_rays), over neighbouring rays; a round spans 6 mm."""
    for _ in range(n_rounds):
        values = values[..., _template_rays().neighbours].mean(axis=-1)
    return np.asarray(values)


def _unit(vectors: NDArray) -> NDArray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
