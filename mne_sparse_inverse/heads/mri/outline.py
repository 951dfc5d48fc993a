"""Telling a scan's head from the air around it."""

import numpy as np
from numpy.typing import NDArray

from .scan import Scan

TISSUE = 0.3  # of the head's usual intensity: brighter voxels are no air


def normalised(scan: Scan) -> Scan:
    """Rescale a scan, so that the air is near 0 and the head's usual intensity is 1."""
    values = scan.coarsened(4).values.ravel()
    darkest, brightest = np.quantile(values, [0.02, 0.99])
    values = values.clip(darkest, brightest)
    is_tissue = values > (darkest + brightest) / 2
    for _ in range(20):  # two clusters: air and bone, and soft tissue
        if is_tissue.all() or not is_tissue.any():
            raise ValueError("The MRI shows no head: it is nearly uniform.")
        is_tissue = values > (values[is_tissue].mean() + values[~is_tissue].mean()) / 2
    # Noise makes the air a little brighter than the darkest voxels.
    air, tissue = np.median(values[~is_tissue]), np.median(values[is_tissue])
    return scan._replace(values=(scan.values - air) / (tissue - air))


def head_mask(scan: Scan) -> Scan:
    """Return the solid head as ones, at about 4 mm, from a normalised scan."""
    from scipy import ndimage

    coarse = scan.coarsened(4)
    mask = np.pad(coarse.values > TISSUE, 2)
    mask = ndimage.binary_closing(mask, iterations=2)[2:-2, 2:-2, 2:-2]
    mask = largest_part(ndimage.binary_fill_holes(mask))
    return coarse._replace(values=mask.astype(np.float32))


def largest_part(mask: NDArray) -> NDArray:
    """Keep the largest connected part of a mask."""
    from scipy.ndimage import label

    parts, count = label(mask)
    return parts == 1 + np.bincount(parts.ravel(), minlength=count + 2)[1:].argmax()
