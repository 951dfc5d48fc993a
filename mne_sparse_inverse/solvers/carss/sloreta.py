"""sLORETA, regularised by generalised cross-validation."""

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import correlate, flat

_RIDGES = np.geomspace(1e-8, 1, 49)  # as shares of the mean eigenvalue


def sloreta(
    gain: NDArray, shapes: NDArray, data: NDArray, ridge: float | None
) -> tuple[NDArray, float]:
    """Return the operator of the standardised map, and its regularisation.

    Parameters
    ----------
    gain : ndarray, shape (n_sources, n_orient, n_channels)
    shapes : ndarray, shape (n_sources, n_orient, 3)
        The moment of each unknown, up to a factor per source.
    data : ndarray, shape (n_channels, n_times)
    ridge : float | None
        MNE's ``lambda2``; None chooses it by generalised cross-validation.

    Returns
    -------
    operator : ndarray, shape (n_sources, n_orient, n_channels)
        As in MNE, one factor per source standardises all its orientations.
    ridge : float
    """
    values, vectors = np.linalg.eigh(flat(gain).T @ flat(gain))
    mean = values.mean()
    values = values.clip(0) / mean
    if ridge is None:
        left = _RIDGES[:, None] / (values + _RIDGES[:, None])
        power = ((vectors.T @ data) ** 2).sum(axis=1)
        ridge = float(_RIDGES[np.argmin(left**2 @ power / left.sum(axis=1) ** 2)])
    root = vectors / np.sqrt(values + ridge)
    half = correlate(gain, root)
    metric = shapes @ shapes.transpose(0, 2, 1)
    variances = np.einsum("sop,sop->s", half @ half.transpose(0, 2, 1), metric) / ridge
    return correlate(half, root.T) / np.sqrt(variances)[:, None, None], ridge
