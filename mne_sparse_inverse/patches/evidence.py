"""The model's likelihood, in a form that takes the fields of patches of any shape."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..dipoles.posterior import Posterior
from ..dipoles.sampler import usual_errors
from ..dipoles.selection import Selection
from ..dipoles.space import HEAD_SPECTRUM
from ..noise.standardised import Standardised
from ..solvers.core.blocks import block_norms, flat

_DOMINANCE = 0.2  # the probability of widespread activity, over fast and slow courses
_LARGER = np.log([1.0, 1.5, 2.5, 4.0])  # logarithms of the factor on the usual error
_SMALLER = -np.append(np.arange(0.25, 5, 0.5), np.arange(5, 15))


def evidence_of(selection: Selection, sites: NDArray) -> "Evidence | None":
    """Return the evidence of a response whose dipoles lie at some of a gain's sites."""
    if selection.posterior is None or not len(sites):
        return None
    return Evidence(selection.response, selection.posterior, sites)


class _Gaussians:
    """Alternative covariances of one map, which are diagonal in the same patterns."""

    def __init__(self, values: NDArray, variances: NDArray, costs: NDArray) -> None:
        self._precisions, self._weighted = 1 / variances, values / variances
        self._constants = costs + np.sum(np.log(variances) + values**2 / variances, 1)

    def deviance(self, rows: NDArray) -> float:
        """Return the least deviance, given fields, (n, n_patterns), of unit size."""
        grams = (self._precisions[:, None] * rows) @ rows.T + np.eye(len(rows))
        roots = np.linalg.cholesky(grams)
        matches = np.linalg.solve(roots, (self._weighted @ rows.T)[..., None])
        log_dets = 2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        return float(np.min(self._constants + log_dets - np.sum(matches**2, (1, 2))))


class _Course(NamedTuple):
    """The covariances that one time course's map may have."""

    usual: _Gaussians  # the usual error or more, with or without widespread activity
    smaller: _Gaussians
    exact: _Gaussians
    turn: NDArray  # from the subspace's patterns to those of the last two


class Evidence:
    """What the dipole model knows of a response, by which patches are compared.

    A deviance is minus twice the log likelihood of fields, (n, n_orient, rank).

    Attributes
    ----------
    maps : ndarray, shape (rank, n_courses)
        The response, in noise of unit variance.
    sites : ndarray, shape (n_dipoles,)
        Where dipoles are probable.
    """

    def __init__(
        self, response: Standardised, posterior: Posterior, sites: NDArray
    ) -> None:
        self._posterior, self.sites, data = posterior, sites, posterior.data
        self.maps = response.data @ data.basis.T / np.sqrt(data.variances)

    def deviance(self, fields: NDArray) -> float:
        """Return the deviance at each course's likeliest error."""
        return sum(
            min(each.usual.deviance(rows), each.smaller.deviance(rows @ each.turn))
            for each, rows in zip(self._courses, self._scaled(fields))
        )

    def exact_deviance(self, fields: NDArray) -> float:
        """Return the deviance with no error of the head."""
        return sum(
            each.exact.deviance(rows @ each.turn)
            for each, rows in zip(self._courses, self._scaled(fields))
        )

    def _scaled(self, fields: NDArray) -> NDArray:
        """Return the fields at their usual size in each course, in the subspace."""
        posterior = self._posterior
        fields = fields @ posterior.subspace.filters
        units = flat(fields / (block_norms(fields)[:, None, None] + 1e-300))
        sizes = np.sqrt(posterior.prior.share * posterior.data.energies)
        return sizes[:, None, None] * units

    @cached_property
    def _courses(self) -> list[_Course]:
        """Factor each course's covariances."""
        posterior = self._posterior
        space, data, prior = posterior.subspace, posterior.data, posterior.prior
        noise, count = space.filters.T @ space.filters, space.filters.shape[1]
        wide = np.vstack([np.zeros(count), prior.dominant.median * space.spectra])
        costs = np.add.outer(
            (_LARGER / prior.error_spread) ** 2,
            -2 * np.log(_DOMINANCE / len(wide)) * wide.any(1),
        )
        courses = []
        for values, power, variance, share, distortion in zip(
            data.maps, data.energies, data.variances, *usual_errors(data, prior)
        ):
            error = share * (np.eye(count) - noise)
            error += np.diag(distortion * space.spectra[HEAD_SPECTRUM])
            errors = np.exp(_LARGER)[:, None] * error.diagonal()
            variances = variance * noise.diagonal() + errors[:, None] + power * wide
            usual = _Gaussians(values, flat(variances), costs.ravel())
            # A small error uncovers the noise's own shape, which needs other patterns.
            root = np.linalg.cholesky(error + variance * noise)
            whitener, log_det = np.linalg.inv(root).T, 2 * np.log(root.diagonal()).sum()
            shares, axes = np.linalg.eigh(whitener.T @ (variance * noise) @ whitener)
            shares, turn = shares.clip(1e-12, 1), whitener @ axes
            smaller = _Gaussians(
                values @ turn,
                shares + np.exp(_SMALLER)[:, None] * (1 - shares),
                log_det - prior.doubt * count * _SMALLER,
            )
            exact = _Gaussians(values @ turn, shares[None], log_det)
            courses.append(_Course(usual, smaller, exact, turn))
        return courses
