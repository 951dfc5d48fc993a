"""What the rule needs to know of the noise, however that was measured."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from .constants import FALSE_ALARM

EXACT = 1e-11  # unexplained share of the data that single-precision gains leave
N_DIPOLES = 1e4  # positions and orientations that an array tells apart


class Noise(NamedTuple):
    """Data in units of their noise, and what that noise can do.

    A field takes about one unit of energy from the noise in each independent sample.
    """

    data: NDArray  # (n_channels, n_courses): on its own time courses, strongest first
    n_samples: float  # independent ones
    chance: float  # the energy that the best dipole rarely takes from noise alone
    edge: float  # the energy of the strongest time course that noise alone would have
    total: float  # all the noise's energy
    floor: float  # the noise's energy in one of them, over all channels
    common: float  # what every field takes from the data, and was subtracted
    p_value: Callable[[float], float]  # that noise lets some dipole take so much energy
    is_doubtful: bool = False  # the covariance has not whitened it
    is_narrow: bool = False  # it has too few time courses to be told from sources

    @classmethod
    def of(
        cls,
        data: NDArray,
        n_samples: float,
        total: float,
        chance: float,
        p_value: Callable[[float], float],
        is_doubtful: bool = False,
        is_narrow: bool = False,
    ) -> "Noise":
        """Scale data that are white in space and time.

        ``total`` is the noise's whole energy, and ``chance`` what the best dipole
        rarely takes from it. Bursts raise that, and so count as louder noise.
        """
        unit = chance / chance_level(n_samples)
        maps, sizes, _ = np.linalg.svd(data, full_matrices=False)
        powers, floor = sizes**2 / unit, total / n_samples / unit
        # In a long window every field takes the same large share, which tells nothing.
        common = min(powers[-1], n_samples) * (len(powers) == len(data))
        kept = max(1, int((sizes > 1e-12 * sizes[0]).sum()))
        return cls(
            maps[:, :kept] * np.sqrt(powers - common)[:kept],
            n_samples,
            chance / unit - common,
            floor * (1 + np.sqrt(n_samples / len(data))) ** 2 - common,
            total / unit - common * len(data),
            floor,
            common,
            lambda explained: p_value(max(explained + common, 0) * unit),
            is_doubtful,
            is_narrow,
        )

    def usual(self, n_members: int) -> float:
        """Return what dipoles at given places take from noise, in the mean.

        They share a time course, and their orientations are fitted.
        """
        # The largest eigenvalue of a Wishart matrix, to within a few percent.
        root = np.sqrt(self.n_samples) + np.sqrt(3 * n_members) - 0.8
        return float(root**2) - self.common

    def chance_of(self, n_fields: int, n_tests: float) -> float:
        """Return the chance level of so many tries, each of several fields at once."""
        return chance_level(n_fields * self.n_samples, n_tests) - n_fields * self.common


def chance_level(n_samples: float, n_tests: float = N_DIPOLES) -> float:
    """Return what the best of many fields rarely takes from unit Gaussian noise."""
    return float(chdtri(n_samples, FALSE_ALARM / n_tests))


USUAL_CHANCE = chance_level(30)  # in half a second of data up to 30 Hz
