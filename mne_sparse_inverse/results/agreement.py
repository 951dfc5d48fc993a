"""How well repeated fits agree on their sources."""

import numpy as np
from numpy.typing import NDArray


def krippendorff_alpha(selected: NDArray) -> float:
    """Return Krippendorff's alpha of repeated yes-or-no decisions on all sources.

    Parameters
    ----------
    selected : ndarray of bool, shape (n_runs, n_sources)
        Which sources each run selected.

    Returns
    -------
    alpha : float
        1 if all runs agree, and about 0 if they agree no more than by chance. NaN
        if there is nothing to agree on, because all decisions are the same.
    """
    n_runs, n_sources = selected.shape
    counts = selected.sum(axis=0).astype(float)
    n_values, n_yes = n_runs * n_sources, counts.sum()
    if n_runs < 2 or n_yes in (0, n_values):
        return np.nan
    observed = (counts * (n_runs - counts)).sum() / (n_runs - 1)
    return float(1 - observed * (n_values - 1) / (n_yes * (n_values - n_yes)))
