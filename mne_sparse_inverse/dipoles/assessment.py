"""How sure some sources are, whichever solver estimated them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import block_norms, energy, flat, orthonormal, without
from ..solvers.core.solution import Evidence
from .posterior import Place, Posterior
from .selection import Selection
from .space import HEAD_SPECTRUM
from .summary import thinned

_HEAD_ERRORS = np.geomspace(1e-6, 0.5, 14)
_DISAGREEING = 0.1  # a standard error of a probability that deserves a caution
_FEWEST_LEFT = 3  # time courses of noise alone that can show its level
_NOWHERE = Place(np.nan, np.nan, np.zeros((0, 3)))


class Assessment(NamedTuple):
    """What the dipole model says of a result. It is small, unlike the samples."""

    places: list[Place]
    p_values: list[float]
    sites: NDArray | None  # (n_samples, n) sampled dipoles; None if none were sought
    displacement: float  # m on each axis, from a dipole to its generator
    widespread: float  # the share of the response that no few dipoles explain
    error: float  # the largest standard error of a probability
    converged: bool
    is_coloured: bool  # as in Standardised
    is_narrow: bool


def assess(selection: Selection, points: NDArray, fields: list[NDArray]) -> Assessment:
    """Describe sources at points, (n, 3), with whitened fields, (k, n_channels)."""
    response, posterior = selection.response, selection.posterior
    doubts = response.is_coloured, response.is_narrow
    p_values = [response.p_value(e) for e in _added_energies(response.data, fields)]
    if posterior is None:
        sites = None if len(points) else np.zeros((0, 1), dtype=np.intp)
        places = [_NOWHERE] * len(points)
        return Assessment(places, p_values, sites, np.nan, 0.0, 0.0, True, *doubts)
    widespread = posterior.samples["widespread"].mean()
    if not response.is_known:  # then that part is the noise
        widespread -= posterior.samples["nondipolar"].mean()
    return Assessment(
        [posterior.place(point) for point in points],
        p_values,
        thinned(posterior.sites),
        posterior.prior.displacement,
        float(np.clip(widespread, 0, 1)),
        error := posterior.error_at(points),
        error <= _DISAGREEING,
        *doubts,
    )


def evidence_of(selection: Selection) -> Evidence | None:
    """Return the model's likelihood in a form that takes the fields of any shapes."""
    if (posterior := selection.posterior) is None:
        return None
    response, data = selection.response, posterior.data
    maps, floor = response.data @ data.basis.T, float(len(response.data))
    # The noise has unit variance along dipoles' fields, and often less across them.
    if (n_left := response.n_samples - len(data.basis)) >= _FEWEST_LEFT:
        floor = min(floor, (energy(response.data) - energy(maps)) / n_left)
    return Evidence(maps / np.sqrt(data.variances), floor, _Deviance(posterior))


def _added_energies(data: NDArray, fields: list[NDArray]) -> list[float]:
    """Return the energy that each source explains beyond the others."""
    units = [f / (np.linalg.norm(f, axis=1)[:, None] + 1e-300) for f in fields]

    def left(rows: list[NDArray]) -> float:
        return energy(without(orthonormal(np.vstack([data.T[:0], *rows]).T), data))

    rest = left(units)
    return [max(left(units[:i] + units[i + 1 :]) - rest, 0) for i in range(len(units))]


class _Deviance:
    """The likelihood of fields, at the likeliest head error and widespread shares."""

    def __init__(self, posterior: Posterior) -> None:
        from .proposals import log_share_prior

        space, data, prior = posterior.space, posterior.data, posterior.prior
        self._patterns, self._data, self._share = space.patterns, data, prior.share
        # The axes are the head's error, the kind of widespread activity, and the
        # course.
        wide = np.vstack([0 * space.brain, prior.widespread.rare * space.spectra])
        errors = _HEAD_ERRORS + prior.least_error * len(space.brain)
        shares = errors[:, None, None] * space.spectra[HEAD_SPECTRUM] + wide
        variances = (
            data.energies[:, None] * shares[:, :, None] + data.variances[:, None]
        )
        self._precisions = 1 / variances
        self._constants = np.sum(np.log(variances) + data.maps**2 / variances, axis=-1)
        self._constants[:, 1:] -= 2 * np.log(
            prior.widespread.rare_probability / len(wide)
        )
        logs = [log_share_prior(h, prior.head_error) for h in np.log(_HEAD_ERRORS)]
        self._priors = -2 * np.array(logs)

    def __call__(self, fields: NDArray) -> float:
        sizes = block_norms(fields)[:, None, None] / np.sqrt(self._share) + 1e-300
        rows, energies = flat(fields / sizes) @ self._patterns, self._data.energies
        pairs = (rows[:, None] * rows).reshape(-1, rows.shape[1])
        grams = (self._precisions @ pairs.T).reshape(
            *self._constants.shape, *[len(rows)] * 2
        )
        roots = np.linalg.cholesky(energies[:, None, None] * grams + np.eye(len(rows)))
        matches = (self._precisions * self._data.maps) @ rows.T
        explained = np.sum(
            np.linalg.solve(roots, matches[..., None]) ** 2, axis=(-2, -1)
        )
        log_dets = 2 * np.log(np.diagonal(roots, axis1=-2, axis2=-1)).sum(axis=-1)
        deviances = self._constants + log_dets - energies * explained
        return float((deviances.min(axis=1).sum(axis=1) + self._priors).min())
