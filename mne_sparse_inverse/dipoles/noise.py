"""Data in units of their noise, however that noise was measured."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, chdtri

from .prior import MAX_COURSES

FALSE_ALARM = 0.02  # the allowed probability that noise alone yields a source
N_DIPOLES = 1e4  # positions and orientations that an array tells apart
CLEAR = 2.0  # times what noise can reach: beyond this, something is surely no noise
QUIETEST = 1e-7  # of the data's energy: the least noise that is ever assumed


class Standardised(NamedTuple):
    """A response that is white in space and in time, with noise of unit variance."""

    data: NDArray  # (n_channels, n_columns)
    n_samples: float  # how many of the columns are independent
    is_significant: bool  # noise alone would rarely give such data
    p_value: Callable[[float], float]  # that noise lets some dipole take so much energy
    draws: NDArray | None = None  # (n, n_channels, n_columns): such data without signal
    p_any: float = np.nan  # of the test by random signs, if there were trials
    max_courses: int = MAX_COURSES  # fewer, if a baseline shows the others to be noise
    is_temporal: bool = True  # the columns are the cosines of one window
    is_known: bool = True  # False if too few samples show the noise's level
    is_coloured: bool = False  # the covariance has not whitened the noise
    is_narrow: bool = False  # the noise has too few courses to be told from sources
    duration: float = 0.0  # s: of that one window; 0 if the columns are not its cosines


def null_threshold(n_samples: float, n_tests: float = N_DIPOLES) -> float:
    """Return the energy that the best of many fields rarely takes from unit noise."""
    return float(chdtri(n_samples, FALSE_ALARM / n_tests))


def noiseless(data: NDArray) -> Standardised:
    """Wrap maps that come with no measure of their noise, such as those of ICA."""
    unit = QUIETEST * float(np.sum(data**2)) / data.size
    return Standardised(
        data / np.sqrt(unit),
        data.shape[1],
        True,
        _unknown,
        is_temporal=False,
        is_known=False,
    )


def _unknown(energy: float) -> float:
    return np.nan


def gaussian_p_value(n_samples: float) -> Callable[[float], float]:
    """Return the probability that some dipole takes an energy from Gaussian noise."""
    return partial(_gaussian_p_value, n_samples)


def _gaussian_p_value(n_samples: float, energy: float) -> float:
    return float(-np.expm1(-N_DIPOLES * chdtrc(n_samples, energy)))


def joined(parts: list[Standardised]) -> Standardised:
    """Put responses with the same whitener and the same sources side by side."""
    if len(parts) == 1:
        return parts[0]
    n_samples = sum(part.n_samples for part in parts)
    return Standardised(
        np.hstack([part.data for part in parts]),
        n_samples,
        any(part.is_significant for part in parts),
        gaussian_p_value(n_samples),
        np.concatenate(
            [part.draws for part in parts if part.draws is not None], axis=2
        ),
        is_temporal=False,
    )
