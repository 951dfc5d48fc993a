"""Data in units of their noise, however that noise was measured."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from .chance import FALSE_ALARM, N_DRAWS, Chance, Verdict

N_DIPOLES = 1e4  # positions and orientations that an array tells apart
CLEAR = 2.0  # times what noise can reach: beyond this, something is surely no noise
QUIETEST = 1e-7  # of the data's energy: the least noise that is ever assumed
# If the best of all dipoles has a known distribution, these probabilities of a single
# one give evenly spread draws from it.
TAIL_OF_ONE = -np.log((np.arange(N_DRAWS) + 0.5) / N_DRAWS) / N_DIPOLES


class People(NamedTuple):
    """The maps of each person's own response, scaled to have errors of one size."""

    scatter: NDArray  # (n_channels, n_channels): their mean outer product
    variance: float  # of the noise in one channel of that
    n_free: float  # how many independent maps they count for
    has_mean: bool  # False if they are all that is to be explained


class Standardised(NamedTuple):
    """A response that is white in space and in time, with noise of unit variance."""

    data: NDArray  # (n_channels, n_columns)
    n_samples: float  # how many of the columns are independent
    threshold: float  # the energy that the best dipole rarely takes from the noise
    is_significant: bool  # noise alone would rarely give such data
    tests: list[Chance]  # of the whole, or of each part that was tested by itself
    draws: NDArray | None = None  # (n, n_channels, n_columns): such data without signal
    n_loud: int | None = None  # time courses that a baseline shows to be no noise
    is_temporal: bool = True  # the columns are the cosines of one window
    is_known: bool = True  # False if too few samples show the noise's level
    is_coloured: bool = False  # the covariance has not whitened the noise
    is_narrow: bool = False  # the noise has too few courses to be told from sources
    duration: float = 0.0  # s: of that one window; 0 if the columns are not its cosines
    people: People | None = None  # of a group

    def p_values(self, fields: list[NDArray]) -> list[float]:
        """Return each source's p-value, in the part where it stands out most."""
        if not self.tests:
            return [np.nan] * len(fields)
        return np.min([test.p_values(fields) for test in self.tests], axis=0).tolist()


class Maps(NamedTuple):
    """Maps that are no time course: changes of power, or an ICA's."""

    values: NDArray  # (n_channels, n_maps)
    noise: NDArray | None = None  # the covariance of each map's noise, if it is known
    verdicts: tuple[Verdict, ...] = ()  # of each map's test

    def whitened(self, whitener: NDArray) -> "Maps":
        """Apply a spatial filter, (rank, n_channels)."""
        noise = None if self.noise is None else whitener @ self.noise @ whitener.T
        return Maps(whitener @ self.values, noise, self.verdicts)

    def standardise(self, probes: NDArray) -> Standardised:
        """Scale the maps to their noise."""
        is_known, values = self.noise is not None, self.values
        if self.noise is None:
            data = values / np.sqrt(QUIETEST * np.mean(values**2))
        else:
            data = values / np.sqrt(self.noise.diagonal().mean())
        null = chdtri(1, TAIL_OF_ONE)
        return Standardised(
            data,
            1.0,
            null_threshold(1.0) if is_known else np.inf,
            data.shape[1] > 0 and all(v.is_significant for v in self.verdicts[:1]),
            [Chance(v, each[:, None], null) for v, each in zip(self.verdicts, data.T)],
            is_temporal=False,
            is_known=is_known,
        )


def null_threshold(n_samples: float) -> float:
    """Return the energy that the best of all dipoles rarely takes from unit noise."""
    return float(chdtri(n_samples, FALSE_ALARM / N_DIPOLES))


def joined(parts: list[Standardised]) -> Standardised:
    """Put responses with the same whitener and the same sources side by side."""
    if len(parts) == 1:
        return parts[0]
    n_samples = sum(part.n_samples for part in parts)
    draws = [part.draws for part in parts if part.draws is not None]
    return Standardised(
        np.hstack([part.data for part in parts]),
        n_samples,
        null_threshold(n_samples),
        any(part.is_significant for part in parts),
        [test for part in parts for test in part.tests],
        np.concatenate(draws, axis=2) if len(draws) == len(parts) else None,
        is_temporal=False,
    )
