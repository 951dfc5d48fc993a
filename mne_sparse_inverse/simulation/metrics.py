"""The papers' measures of accuracy. Positions are arrays of shape (n, 3) in metres."""

import numpy as np
from numpy.typing import NDArray

from ..results.fit import SparseFit
from .focal import Simulation


def localisation_errors(simulation: Simulation, fit: SparseFit) -> NDArray:
    """Return the distance from each true source to the nearest found dipole.

    Only the strongest dipoles count, twice as many as there are true sources.

    Parameters
    ----------
    simulation : Simulation
        The truth.
    fit : SparseFit
        A fit of its recording.

    Returns
    -------
    errors : ndarray, shape (n_sources,)
        In metres; infinite if nothing was found.
    """
    dipoles = sorted(fit.dipoles, key=lambda dipole: -np.linalg.norm(dipole.amplitude))
    found = [dipole.pos[0] for dipole in dipoles[: 2 * len(simulation.positions)]]
    return _distances(simulation.positions, found).min(axis=1, initial=np.inf)


def explained_signal(simulation: Simulation, fit: SparseFit) -> float:
    """Return how much of the noise-free signal the fit explains, at the sensors.

    Parameters
    ----------
    simulation : Simulation
        The truth, with one type of sensor.
    fit : SparseFit
        A fit of its recording.

    Returns
    -------
    explained : float
        In percent: Eq. 10 of the irTF-MxNE paper.
    """
    signal = simulation.signal.get_data(fit.evoked.ch_names)
    error = signal - (fit.evoked.data - fit.residual.data)
    return float(100 * (1 - (error**2).sum() / (signal**2).sum()))


def dipole_localisation_error(true: NDArray, found: NDArray) -> float:
    """Return the SVB-SCCD paper's distance between two sets of sources, the DLE.

    Parameters
    ----------
    true : ndarray, shape (n_true, 3)
        The positions of all sources in the true patches.
    found : ndarray, shape (n_found, 3)
        The positions of all sources in the found ones.

    Returns
    -------
    error : float
        In metres: the mean distance to the nearest source of the other set, averaged
        over both directions. Infinite if nothing was found.
    """
    if not len(found):
        return np.inf
    distances = _distances(true, found)
    return float(distances.min(axis=0).mean() + distances.min(axis=1).mean()) / 2


def signal_correlation(simulation: Simulation, fit: SparseFit) -> float:
    """Return the mean correlation of true time courses with those found nearest.

    Parameters
    ----------
    simulation : Simulation
        The truth.
    fit : SparseFit
        A fit of its recording.

    Returns
    -------
    correlation : float
        In percent, whatever the sign; 0 if nothing was found.
    """
    if not fit.dipoles:
        return 0.0
    found = [dipole.pos[0] for dipole in fit.dipoles]
    nearest = _distances(simulation.positions, found).argmin(axis=1)
    correlations = [
        np.corrcoef(true, fit.sources[i].time_course)[0, 1]
        for true, i in zip(simulation.time_courses, nearest)
    ]
    return float(100 * np.abs(correlations).mean())


def roc_curve(is_true: NDArray, amplitudes: NDArray) -> tuple[NDArray, NDArray]:
    """Return the false and true positive fractions of a map, as its threshold falls.

    For the area under the curve, use :func:`mne.simulation.metrics.roc_auc_score`.

    Parameters
    ----------
    is_true : ndarray of bool, shape (n_sources,)
        Which sources belong to a true patch.
    amplitudes : ndarray, shape (n_sources,)
        The map.

    Returns
    -------
    false_positives : ndarray, shape (n_thresholds,)
        From 0 to 1.
    true_positives : ndarray, shape (n_thresholds,)
        From 0 to 1.
    """
    level = np.unique(-np.abs(amplitudes), return_inverse=True)[1] + 1
    false, true = (
        np.cumsum(np.bincount(level, group)) for group in (~is_true, is_true)
    )
    return false / false[-1], true / true[-1]


def _distances(first: NDArray, second: NDArray | list[NDArray]) -> NDArray:
    from scipy.spatial.distance import cdist

    return cdist(np.reshape(first, (-1, 3)), np.reshape(second, (-1, 3)))
