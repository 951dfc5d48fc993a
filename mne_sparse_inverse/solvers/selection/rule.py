"""What a residual costs, once a wrong head is allowed for."""

import numpy as np
from numpy.typing import NDArray

from .constants import (
    ERROR_DIMENSIONS,
    HEAD_ERROR,
    PREVALENCE,
    TEMPLATE_ERROR,
    VOUCHING,
    WANDER,
)
from .dipole_fit import without
from .noise import Noise


class Rule:
    """Weighs the energy that a fit leaves along each of the data's time courses.

    A wrong head leaves a misfit with the sources' own time courses, so energy counts
    for less along a strong one. A residual that falls towards the noise vouches for
    the head, and its weight rises back to one.

    Parameters
    ----------
    noises : list of Noise
        One recording's, or that of each subject of a group.
    is_template : bool
        Whether the head is another person's.

    Attributes
    ----------
    data : ndarray, shape (n_channels, n_courses)
        For a group there is a first axis of subjects, padded with zeros.
    head_error : float
        The largest share of a source's power that a false one takes from its misfit.
    price : float
        What a component must explain.
    """

    def __init__(self, noises: list[Noise], is_template: bool) -> None:
        self.data, count = noises[0].data, len(noises)
        self.price = noises[0].chance
        if count > 1:
            self.data = np.zeros(
                (count, *np.max([n.data.shape for n in noises], axis=0))
            )
            for own, noise in zip(self.data, noises):
                own[: len(noise.data), : noise.data.shape[1]] = noise.data
            # Chance adds up in squares. What all heads get wrong alike adds up plainly.
            share = max(count**-0.5, PREVALENCE)
            self.price = sum(
                (1 - share) * n.usual(1) + share * n.chance for n in noises
            )
        # Noise can hide a misfit of two standard errors.
        quiet = [n.floor * max(1 - 2 * np.sqrt(2 / len(n.data)), 0) for n in noises]
        own = [[n.chance, n.edge, n.floor, q] for n, q in zip(noises, quiet)]
        columns = np.transpose(own).reshape(4, *self.data.shape[:-2], 1)
        self._chance, edge, self._floor, self._quiet = columns
        powers = ((self.data**2).sum(axis=-2) - edge).clip(0)
        self.head_error = TEMPLATE_ERROR if is_template else HEAD_ERROR
        # Unwhitened noise has time courses of its own, so one proves nothing.
        wander = 1 if count == 1 and noises[0].is_doubtful else WANDER[is_template]
        self._most = self.head_error * (powers + wander * powers[..., :1])

    def left(self, span: NDArray) -> NDArray:
        """Return the energy outside an orthonormal span, along each time course."""
        return (without(span, self.data) ** 2).sum(axis=-2)

    def costs(self, left: NDArray) -> NDArray:
        """Return the cost of these energies: the integral of their weights."""
        excess, chance = (left - self._quiet).clip(0), self._chance
        rising = np.minimum(excess, self._most / VOUCHING)
        return (
            left
            - excess
            + chance / VOUCHING * np.log1p(VOUCHING * rising / chance)
            + (excess - rising) / (1 + self._most / chance)
        )

    def cost(self, span: NDArray) -> float:
        """Return the cost of all that lies outside an orthonormal span."""
        return float(self.costs(self.left(span)).sum())

    def weighted(self, data: NDArray, left: NDArray) -> NDArray:
        """Scale data by what a little more energy would cost, beside what is left."""
        misfit = np.minimum(self._most, VOUCHING * (left - self._quiet).clip(0))
        return data / np.sqrt(1 + misfit / self._chance)[..., None, :]

    def valued(self, residual: NDArray) -> NDArray:
        """Scale a residual so that its energy is its cost."""
        left = (residual**2).sum(axis=-2)
        shares = (self.costs(left).clip(0) + 1e-300) / (left + 1e-300)
        return residual * np.sqrt(shares)[..., None, :]

    def misfit(self, left: NDArray) -> NDArray:
        """Return the part of these energies that is put down to the head."""
        return np.minimum(self._most, (left - self._floor).clip(0))

    def blurred(self, data: NDArray, left: NDArray) -> NDArray:
        """Scale data by the noise and the misfit that together blur a position."""
        return data / np.sqrt(1 + self.misfit(left) / ERROR_DIMENSIONS)[..., None, :]
