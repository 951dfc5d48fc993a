"""One model of noise and head-model error, measured on a residual.

``doc/alpha.rst`` derives it. Data are whitened in space and in time.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc, fdtri

from ..core.blocks import energy, smaller_gram

EXACT = 1e-11  # unexplained share of the data that single-precision gains leave
FALSE_ALARM = 0.02  # allowed chance that noise alone yields a source
N_DIPOLES = 1e4  # positions and orientations that an array tells apart
BURSTINESS = 1.4  # real noise varies as if it had so many times fewer samples
_WANDER = 0.2  # of a source's power: the most that a neighbour takes from its changes
_LUCK = 9.0  # a second source never takes more than this times the misfit it leaves
_UNLIKE_WHITE = 1.45  # dipolar over mean noise power, where a covariance is doubted
_WELL_SAMPLED = 100  # estimating a covariance adds about 1 to that per so many channels


class Noise:
    """What a fit leaves: noise at all times, and misfit along its own time courses.

    Parameters
    ----------
    data : ndarray, shape (n_channels, n_columns)
    span : ndarray, shape (n_channels, n_fields)
        An orthonormal basis of the fitted fields.
    probes : ndarray, shape (n_probes, n_channels)
        The fields of dipoles all over the brain.
    n_times : int
        The number of samples, before any rotation to fewer columns.
    head_error : float
        The largest share of a source's power that a second takes from its misfit.

    Attributes
    ----------
    residual : ndarray, shape (n_channels, n_columns)
    courses : ndarray, shape (n_courses, n_columns)
        The fit's orthonormal time courses.
    powers : ndarray, shape (n_courses,)
        The fit's energy along each.
    """

    def __init__(
        self,
        data: NDArray,
        span: NDArray,
        probes: NDArray,
        n_times: int,
        head_error: float,
    ) -> None:
        self._head_error = head_error
        fitted = span.T @ data
        self.residual = data - span @ fitted
        _, sizes, self.courses = np.linalg.svd(fitted, full_matrices=False)
        self.powers = sizes**2
        self._span, self._probes, self._n_times = span, probes, n_times
        # A residual more dipolar than this may be sources not yet found.
        self._most_dipolar = _UNLIKE_WHITE + len(data) / _WELL_SAMPLED
        self._least = EXACT * energy(data)
        # Each source's place and orientation take up five more numbers.
        n_used = span.shape[1] * (1 + 5 / n_times)
        self._n_rows = max(len(data) - n_used, 1.0)
        along = self.residual @ self.courses.T
        self._rest = self.residual - along @ self.courses
        self._along = (along**2).sum(axis=0) / self._n_rows
        # With as many sources as samples, noise and misfit cannot be told apart.
        self._separable = data.shape[1] > len(self.courses)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """The noise energy of one row, and its number of independent samples."""
        gram, n = smaller_gram(self._rest), self._n_rows
        first, second = float(gram.trace()), energy(gram)
        if not self._separable or first < self._least:
            level = max(self._along.sum() * (not self._separable), self._least)
            return float(level), float(self._n_times)
        # Wishart's moments, solved for tr(C)² / tr(C²) of the rows' covariance C.
        count = (n * first**2 - 2 * second) / max(n * second - first**2, 1e-6 * second)
        count = float(np.clip(count, 1, self._n_times - len(self.courses)))
        along = np.minimum(self._along, first / n / count).sum()
        return first / n + float(along), count + len(self.courses)

    @cached_property
    def dipolar(self) -> float:
        """How much louder the noise is along dipoles' fields than in the mean."""
        total = energy(self._rest)
        if not self._separable or total < self._least:
            return 1.0
        probes = self._probes - (self._probes @ self._span) @ self._span.T
        norms = np.einsum("pn,pn->p", probes, probes) + 1e-12
        heard = ((probes @ self._rest) ** 2).sum(axis=1) / norms
        return float(np.median(heard) * (len(self._span) - self._span.shape[1]) / total)

    @property
    def is_doubtful(self) -> bool:
        """Whether the residual shows that the covariance did not whiten the noise."""
        has_samples = self._moments[1] > len(self.courses) + 2
        return has_samples and self.dipolar > self._most_dipolar

    @property
    def level(self) -> float:
        """The energy that noise puts into one dipole's field, over all samples."""
        return self._moments[0] * min(max(self.dipolar, 1.0), self._most_dipolar)

    @property
    def variance(self) -> float:
        """The same in one independent sample."""
        return self.level / self._moments[1]

    def chance(self, n_tests: float = N_DIPOLES, n_fields: int = 1) -> float:
        """Return the energy that the best of so many tries rarely takes from noise.

        Each try fits ``n_fields`` fields at once.
        """
        quantile = fdtri(*self._freedom(n_fields), 1 - FALSE_ALARM / n_tests)
        return n_fields * self.level * float(quantile)

    def p_value(
        self, explained: float, n_tests: float = N_DIPOLES, n_fields: int = 1
    ) -> float:
        """Return the chance that noise alone lets any such try explain so much."""
        ratio = max(explained, 0) / (n_fields * self.level)
        return float(-np.expm1(-n_tests * fdtrc(*self._freedom(n_fields), ratio)))

    def misfit(self, courses: NDArray, doubt: float = 2.0) -> NDArray:
        """Return the energy above the noise along each of some time courses.

        ``doubt`` standard errors are added, since noise can hide a misfit.
        """
        left = ((self.residual @ courses.T) ** 2).sum(axis=0)
        if not self._separable:
            return left
        variance = self._moments[0] / self._moments[1]
        spread = doubt * np.sqrt(2 * self._n_rows) * variance
        return (left - self._n_rows * variance).clip(0) + spread

    def margin(
        self,
        simpler: "Noise",
        nearby: float = 0.0,
        n_tests: float = N_DIPOLES,
        n_fields: int = 1,
    ) -> float:
        """Return what this fit explains beyond a simpler one; it is needed above 1.

        Along each of the simpler fit's time courses the bar is raised by what a wrong
        head leaves there. ``nearby`` is the power of sources so close to the added
        one that their own change over time could pass for it.
        """
        bar = self.chance(n_tests, n_fields)
        bar += min(_WANDER * nearby, _LUCK * energy(self.residual))
        if self._span.shape[1] > simpler._span.shape[1] and self.is_doubtful:
            # Unwhitened noise has time courses of its own, so one proves nothing.
            bar += self._head_error * float(simpler.powers.sum())
        courses = simpler.courses
        before, after = (
            (r @ courses.T) ** 2 for r in (simpler.residual, self.residual)
        )
        along = (before - after).sum(axis=0)
        elsewhere = energy(simpler.residual) - energy(self.residual) - along.sum()
        return float(elsewhere / bar + (along / (bar + self._errors(simpler))).sum())

    def discounted(self, data: NDArray) -> NDArray:
        """Return data in which the fit's time courses count as in :meth:`margin`."""
        bar = self.chance()
        kept = np.sqrt(bar / (bar + self._errors(self)))
        return data - (data @ self.courses.T * (1 - kept)) @ self.courses

    def _errors(self, fit: "Noise") -> NDArray:
        """Return what a dipole could take from the misfit along a fit's courses."""
        return np.minimum(
            self._head_error * fit.powers, _LUCK * self.misfit(fit.courses)
        )

    def _freedom(self, n_fields: int) -> tuple[float, float]:
        count = n_fields * self._moments[1] / BURSTINESS
        return count, self._n_rows * self._moments[1]


def probe_fields(gain: NDArray, count: int = 200) -> NDArray:
    """Return the unit fields of about so many dipoles, (n_probes, n_channels)."""
    blocks = gain[:: max(1, len(gain) // count)]
    strongest = np.linalg.eigh(blocks @ blocks.transpose(0, 2, 1))[1][:, :, -1]
    fields = np.einsum("so,son->sn", strongest, blocks)
    return fields / np.linalg.norm(fields, axis=1, keepdims=True)
