"""Which directions of sensor space the sources reach, and which hold only noise."""

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import energy, flat
from ..core.dipole_fit import DipoleFit

_SAMPLED = 800  # sites
_INFORMATIVE = 0.1  # of the noise: a direction with less signal tells little


class SensorSpace:
    """The principal directions of the lead fields.

    Parameters
    ----------
    fit : DipoleFit
        The gain and the data.
    """

    def __init__(self, fit: DipoleFit) -> None:
        sample = flat(fit.unit_blocks(fit.sample(_SAMPLED)))
        values, self._directions = np.linalg.eigh(sample.T @ sample)
        self._signal = energy(fit.data) * values / values.sum()  # expected along each
        self._n_quiet = max(1, len(values) // 3)

    def quiet_power(self, data: NDArray) -> float:
        """Return the mean energy in the third of directions that sources reach least.

        That measures the noise, with neither the covariance's scale nor a baseline.
        Superficial sources leak into it, so it is an upper limit.
        """
        return energy(self._directions[:, : self._n_quiet].T @ data) / self._n_quiet

    def informative(self, noise: float) -> NDArray | None:
        """Return the directions, (n_channels, n), that so much noise does not drown.

        None stands for all of them, where leaving some out would save little.
        """
        kept = self._signal > _INFORMATIVE * noise
        kept[-self._n_quiet :] = True
        return self._directions[:, kept] if kept.mean() < 0.7 else None
