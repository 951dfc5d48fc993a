"""The model's likelihood, in a form that takes the fields of patches of any shape."""

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import block_norms, energy, flat
from ..solvers.core.solution import Evidence
from .posterior import Posterior
from .sampler import usual_errors
from .selection import Selection
from .space import HEAD_SPECTRUM

_FEWEST_LEFT = 3  # time courses of noise alone that can show its level
_LARGER = np.log([1.0, 1.5, 2.5, 4.0])  # logarithms of the factor on the usual error
_SMALLER = -np.append(np.arange(0.25, 5, 0.5), np.arange(5, 15))


def evidence_of(selection: Selection) -> Evidence | None:
    """Return what a solver needs to compare patches; None if the data are noise."""
    if (posterior := selection.posterior) is None:
        return None
    response, data = selection.response, posterior.data
    maps, floor = response.data @ data.basis.T, float(len(response.data))
    # The noise has unit variance along dipoles' fields, and often less across them.
    if (n_left := response.n_samples - len(data.basis)) >= _FEWEST_LEFT:
        floor = min(floor, (energy(response.data) - energy(maps)) / n_left)
    return Evidence(maps / np.sqrt(data.variances), floor, _Deviance(posterior))


class _Gaussians:
    """Alternative covariances of one map, which are diagonal in the same patterns."""

    def __init__(
        self, filters: NDArray, values: NDArray, variances: NDArray, costs: NDArray
    ) -> None:
        self._filters, self._precisions = filters, 1 / variances
        self._weighted = values / variances
        self._constants = costs + np.sum(np.log(variances) + values**2 / variances, 1)

    def deviance(self, fields: NDArray) -> float:
        """Return the least deviance, given fields, (n, n_patterns), of unit size."""
        rows = fields @ self._filters
        grams = (self._precisions[:, None] * rows) @ rows.T + np.eye(len(rows))
        roots = np.linalg.cholesky(grams)
        matches = np.linalg.solve(roots, (self._weighted @ rows.T)[..., None])
        log_dets = 2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        return float(np.min(self._constants + log_dets - np.sum(matches**2, (1, 2))))


class _Deviance:
    """Minus twice the log likelihood, at each course's likeliest error and at none."""

    def __init__(self, posterior: Posterior) -> None:
        space, data, prior = posterior.subspace, posterior.data, posterior.prior
        self._filters, self._sizes = space.filters, np.sqrt(prior.share * data.energies)
        noise, count = space.filters.T @ space.filters, space.filters.shape[1]
        sensors, head = usual_errors(data, prior)
        wide = np.vstack([np.zeros(count), prior.dominant.median * space.spectra])
        costs = np.add.outer(
            (_LARGER / prior.error_spread) ** 2,
            -2 * np.log(0.2 / len(wide)) * wide.any(1),
        )
        self._courses = []
        for values, power, variance, share, distortion in zip(
            data.maps, data.energies, data.variances, sensors, head
        ):
            error = share * (np.eye(count) - noise)
            error += np.diag(distortion * space.spectra[HEAD_SPECTRUM])
            own = variance * noise.diagonal()
            errors = np.exp(_LARGER)[:, None] * error.diagonal()
            variances = own + errors[:, None] + power * wide
            usual = _Gaussians(np.eye(count), values, flat(variances), costs.ravel())
            # A small error uncovers the noise's own shape, which needs other patterns.
            root = np.linalg.cholesky(error + variance * noise)
            turn = np.linalg.inv(root).T
            shares, axes = np.linalg.eigh(turn.T @ (variance * noise) @ turn)
            shares = shares.clip(1e-12, 1)
            smaller = _Gaussians(
                turn @ axes,
                values @ turn @ axes,
                shares + np.exp(_SMALLER)[:, None] * (1 - shares),
                2 * np.log(root.diagonal()).sum() - prior.doubt * count * _SMALLER,
            )
            exact = _Gaussians(
                turn @ axes,
                values @ turn @ axes,
                shares[None],
                2 * np.log(root.diagonal()).sum(),
            )
            self._courses.append((usual, smaller, exact))

    def __call__(self, fields: NDArray) -> tuple[float, float]:
        fields = fields @ self._filters
        units = flat(fields / (block_norms(fields)[:, None, None] + 1e-300))
        usual, smaller, exact = np.transpose(
            [
                [each.deviance(size * units) for each in alternatives]
                for size, alternatives in zip(self._sizes, self._courses)
            ]
        )
        return float(np.minimum(usual, smaller).sum()), float(exact.sum())
