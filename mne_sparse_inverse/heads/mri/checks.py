"""Signs that a scan is not what a head can be made from, or that the fit failed."""

import numpy as np
from numpy.typing import NDArray

from .alignment import template_brain
from .boundaries import CROWN, Boundaries, is_face
from .outline import TISSUE
from .scan import Scan

_REMEDY = "Use a T1-weighted scan of the whole head, or leave the MRI out."
# Sound scans correlate with the template by 0.6 to 0.7.
_NO_LIKENESS, _POOR_LIKENESS = 0.4, 0.55
_SIZES = 0.6, 1.2  # of a brain against the template's, along any axis
_GREY, _WHITE = (0.55, 0.72), 0.88  # the template's intensities
_LEAST_CONTRAST = 0.04  # by which white matter is brighter than grey; usually 0.25
# Shares of the cortex or of the scalp that a scan lacks.
_LOST_CORTEX, _LOST_CROWN, _LOST_SCALP, _NO_SCALP = 0.01, 0.1, 0.15, 0.6


def check_background(scan: Scan) -> None:
    """Raise unless the upper corners of a normalised scan are dark."""
    n_i, n_j, n_k = np.array(scan.values.shape) // 10
    corners = [
        scan.values[i, j, -n_k:]
        for i in (slice(n_i), slice(-n_i, None))
        for j in (slice(n_j), slice(-n_j, None))
    ]
    if min(np.quantile(each, 0.9) for each in corners) > 1.5 * TISSUE:
        raise ValueError(
            "Its scalp cannot be told from the air, which is as bright, as in an "
            "MP2RAGE's uniform image. Use the image with a denoised background."
        )


def check_brain(values: NDArray, affine: NDArray) -> list[str]:
    """Judge a scan on the template's grid; return cautions, or raise."""
    image, distance = template_brain()
    is_used = (distance == 0) & np.isfinite(values)
    own, usual = values[is_used], image.values[is_used]
    sizes = np.linalg.svd(affine[:3, :3], compute_uv=False)
    is_brain = (
        is_used.sum() > 0.5 * (distance == 0).sum()
        and np.ptp(own) > 0
        and _SIZES[0] < sizes.min() <= sizes.max() < _SIZES[1]
    )
    likeness = np.corrcoef(own, usual)[0, 1] if is_brain else 0.0
    if is_brain:
        grey = np.median(own[(usual > _GREY[0]) & (usual < _GREY[1])])
        is_t1 = np.median(own[usual > _WHITE]) > grey + _LEAST_CONTRAST * abs(grey)
        if not is_t1:
            raise ValueError(
                "Its white matter is no brighter than its grey matter, so it has "
                "another contrast than T1, such as T2, FLAIR or CT, or it shows no "
                f"brain. {_REMEDY}"
            )
    if likeness < _NO_LIKENESS:
        raise ValueError(
            "The registration failed: no place in it looks like a T1-weighted brain "
            f"(correlation {likeness:z.2f}). It may have another contrast, be cut off, "
            f"or have a wrong orientation or voxel size in its header. {_REMEDY}"
        )
    if likeness < _POOR_LIKENESS:
        return [
            f"The template's brain fits the MRI poorly (correlation {likeness:.2f}), "
            "as with a large lesion, much noise or a failed registration. Check with "
            "plot_head that the cortex lies on the brain."
        ]
    return []


def check_extent(scan: Scan, cortex: NDArray, boundaries: Boundaries) -> list[str]:
    """Judge whether a scan holds the whole head; return cautions, or raise."""
    places, is_missing = boundaries.places, boundaries.is_missing
    is_upper, is_crown = ~is_face(places) & (places[:, 2] > -10), places[:, 2] > CROWN
    if is_missing[is_upper].mean() > _NO_SCALP:
        raise ValueError(
            "It has no scalp, as after brain extraction, so the electrodes have no "
            "place. Use the scan from before that step; it may be defaced."
        )
    if (lost := np.isnan(scan.at(cortex)).mean()) > _LOST_CORTEX:
        where = "at the top" if is_missing[is_crown].mean() > 0.5 else "at a side"
        raise ValueError(
            f"The head is cut off {where}: {100 * lost:.0f} % of the cortex lies "
            f"outside the scan. {_REMEDY}"
        )
    if is_missing[is_crown].mean() > _LOST_CROWN:
        where = "at the top"
    elif is_missing[is_upper].mean() > _LOST_SCALP:
        where = "at a side"
    else:
        return []
    return [
        f"The MRI's head is cut off {where}, so the skull and the scalp there are the "
        "template's, and sources under them are less sure. Check them with plot_head."
    ]
