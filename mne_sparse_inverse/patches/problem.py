"""One recording's fused problem, and the steps from its map to an estimate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import correlate, correlate_all, flat, time_basis
from ..solvers.core.components import signal_basis
from ..solvers.core.dipole_fit import DipoleFit
from ..solvers.core.graph import Mesh, components
from ..solvers.core.solution import Sites, Stopping
from ..solvers.svb_sccd.fused_lasso import FusedLasso
from ..solvers.svb_sccd.variation_map import fused_problem, solve_map
from .extent import PatchPrior
from .model import Patches, PatchModel

NEARLY_VARIATION = 0.05  # a sparsity below this hardly shapes the patches
_FEW_CHANNELS = 100
_UNREACHED = 1e-3  # of the gain's energy


@dataclass(frozen=True)
class PatchSettings:
    """The user's choices."""

    alpha: float | None  # percent; None to choose it
    sparsity: float
    over_time: bool  # the L1,2 norm rather than L1
    n_components: int | str | None
    n_reweightings: int
    debias: bool
    stop: Stopping
    prior: PatchPrior = PatchPrior()


def _narrowed(gain: NDArray, data: NDArray) -> tuple[NDArray, NDArray]:
    """Drop the sensor patterns that no source reaches: ADMM's cost grows with them."""
    if gain.shape[2] <= _FEW_CHANNELS:
        return gain, data
    some = flat(gain[:: len(gain) // 1000 + 1])
    values, vectors = np.linalg.eigh(some.T @ some)
    kept = vectors[:, np.cumsum(values) > _UNREACHED * values.sum()]
    return correlate_all(gain, kept), kept.T @ data


class PatchProblem:
    """The map to solve for, and the model of uniform patches that judges it.

    Attributes
    ----------
    lasso : FusedLasso
        Holds the last map.
    model : PatchModel
        Fits the signal's components.
    basis : ndarray, shape (n_components, n_times)
        The time courses that the estimate keeps.
    largest : float
        The penalty at ``alpha=100``.
    """

    def __init__(
        self, sites: Sites, mesh: Mesh, data: NDArray, settings: PatchSettings
    ) -> None:
        gain, unit, self._weights = fused_problem(
            sites, mesh, settings.sparsity, settings.over_time
        )
        self.settings, self.data = settings, data
        self.basis = signal = signal_basis(data)
        if settings.n_components != "auto":
            self.basis = time_basis(data)[: settings.n_components]
        fit = DipoleFit(
            sites._replace(gain=gain), data @ signal.T, settings.stop.max_iter
        )
        self.model, fitted = PatchModel(fit, mesh.edges), data @ self.basis.T
        if not settings.over_time:  # L1,2 is blind to rotations of time, but L1 is not
            fitted = fitted @ self.basis
        if settings.alpha is None and settings.debias:  # then no map is returned
            fitted = self.peak_samples(fitted)
            gain, fitted = _narrowed(gain, fitted)
        self.correlations = correlate(gain, fitted).reshape(len(gain), -1)
        self.largest = unit.dual_bound(self.correlations)
        self.lasso = FusedLasso(gain, fitted, unit, settings.stop.tol)

    def peak_samples(self, data: NDArray) -> NDArray:
        """Keep each component's peak: L1 solves samples apart, and these show most."""
        count = self.model.fit.data.shape[1]
        if self.settings.over_time or data.shape[1] <= count:
            return data
        return data[:, np.unique(np.abs(time_basis(data)[:count]).argmax(axis=1))]

    def solve(self, lasso: FusedLasso, alpha: float, stop: Stopping) -> float:
        """Solve and reweight; return the last relative residual."""
        size = self.largest * alpha / 100
        return solve_map(lasso, size, self.settings.n_reweightings, stop)

    def cut(self, lasso: FusedLasso) -> Patches:
        """Threshold the last map, without its background if that fits better."""
        model, amplitudes = self.model, lasso.amplitudes
        patches = model.threshold(amplitudes)
        if (
            self.settings.sparsity >= NEARLY_VARIATION
        ):  # below, a constant is nearly free
            return patches
        part, centred = components(lasso.base.edges, len(amplitudes)), amplitudes.copy()
        for number in np.flatnonzero(np.bincount(part) > 2):
            centred[part == number] -= np.median(amplitudes[part == number], axis=0)
        return min(patches, model.threshold(centred), key=model.cost)

    def estimate(self, patches: Patches) -> tuple[NDArray, NDArray]:
        """Return the sorted sources and their amplitudes, in the units of the sites.

        They are those of uniform patches if debiased, and otherwise those of the map.
        """
        if self.settings.debias:
            members = np.concatenate([np.zeros(0, dtype=np.intp), *patches])
            fitted = self.model.amplitudes(patches, self.data @ self.basis.T)
            order = np.argsort(members)
            active = members[order]
            amplitudes = fitted.repeat([*map(len, patches)], axis=0)[order]
        else:
            active = np.flatnonzero(self.lasso.amplitudes.any(axis=1))
            shape = (len(active), self.lasso.gain.shape[1], self.lasso.data.shape[1])
            amplitudes = self.lasso.amplitudes[active].astype(float).reshape(shape)
        if self.settings.debias or self.settings.over_time:
            amplitudes = amplitudes @ self.basis
        return active, amplitudes * self._weights[active, None, None]
