"""The public irMxNE."""

from dataclasses import dataclass
from typing import Any, Unpack, overload

import mne

from .._messages import Verbose
from ..engine.docs import fill_doc
from ..engine.kinds import (
    AsDipoles,
    AsEstimate,
    AsFit,
    Data,
    Dipoles,
    Estimate,
    Several,
)
from ..engine.method import Keywords, Method
from ..engine.pipeline import run
from ..engine.solving import Solver
from ..fit import SparseFit
from ..problem.model import Model
from ..problem.orientation import Loose
from ..problem.weighting import Depth
from ..problem.whitening import Rank
from ..solvers.core.rough import RoughGain
from ..solvers.mixed_norm.irmxne import IrMxNESolver


# fmt: off
@overload
def irmxne(
    evoked: mne.Evoked, forward: mne.Forward, noise_cov: mne.Covariance,
    *, output: AsEstimate = ..., **options: Unpack[Keywords],
) -> Estimate: ...
@overload
def irmxne(
    evoked: mne.Evoked, forward: mne.Forward, noise_cov: mne.Covariance,
    *, output: AsDipoles, **options: Unpack[Keywords],
) -> Dipoles: ...
@overload
def irmxne(
    evoked: mne.Evoked, forward: mne.Forward, noise_cov: mne.Covariance,
    *, output: AsFit, **options: Unpack[Keywords],
) -> SparseFit: ...
@overload
def irmxne(
    evoked: Several, forward: mne.Forward, noise_cov: mne.Covariance,
    *, output: AsEstimate = ..., **options: Unpack[Keywords],
) -> list[Estimate]: ...
@overload
def irmxne(
    evoked: Several, forward: mne.Forward, noise_cov: mne.Covariance,
    *, output: AsDipoles, **options: Unpack[Keywords],
) -> list[Dipoles]: ...
@overload
def irmxne(
    evoked: Several, forward: mne.Forward, noise_cov: mne.Covariance,
    *, output: AsFit, **options: Unpack[Keywords],
) -> list[SparseFit]: ...
@overload
def irmxne(
    evoked: Data, forward: mne.Forward, noise_cov: mne.Covariance,
    *, output: str, **options: Unpack[Keywords],
) -> Any: ...
# fmt: on
@fill_doc
def irmxne(
    evoked: Data,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    *,
    alpha: float | str = "auto",
    loose: Loose = "auto",
    depth: Depth = 0.8,
    rank: Rank = None,
    weights: Any = None,
    weights_min: float = 0,
    n_reweightings: int = 50,
    debias: bool = True,
    tol: float = 1e-6,
    max_iter: int = 1000,
    pick_ori: str | None = None,
    output: str = "stc",
    joint: bool = False,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Any:
    """Find a few focal sources with the iterative reweighted mixed-norm estimate.

    The estimate holds the active sources only.
    The method is that of Strohmeier and others (2016); see :doc:`/methods/irmxne`.

    Parameters
    ----------
    %(inputs)s
    alpha : float | "auto"
        The penalty in percent of the smallest one that selects nothing, in
        (0, 100]. ``"auto"`` keeps the sources that stand out from the noise, and
        also moves each to its most likely site; see :doc:`/alpha`.
    %(loose)s
    %(preparation)s
    n_reweightings : int
        The most reweighted solves after the convex one. 0 gives MxNE.
    debias : bool
        Whether to scale each source up to its best fit.
    tol : float
        The duality gap, relative to the objective, at which a solve ends.
    %(max_iter)s
    %(outputs)s

    Returns
    -------
    %(returns)s
    """
    method = IrMxNE(
        alpha=alpha,
        loose=loose,
        depth=depth,
        rank=rank,
        weights=weights,
        weights_min=weights_min,
        n_reweightings=n_reweightings,
        debias=debias,
        tol=tol,
        max_iter=max_iter,
        pick_ori=pick_ori,
        output=output,
        joint=joint,
        n_jobs=n_jobs,
        verbose=verbose,
    )
    return run(method, evoked, forward, noise_cov)


@dataclass(frozen=True, kw_only=True)
class IrMxNE(Method):
    """The options of :func:`irmxne`, and its solver."""

    name = "irmxne"

    def make_solver(self, model: Model) -> Solver:
        """Bind the options and the gain to the solver."""
        return IrMxNESolver(
            model.sites,
            RoughGain.of(model.gain, model.positions),
            self.given_alpha,
            self.n_reweightings,
            self.debias,
            self.stop,
        )

    def workspace(self, n_sources: int, n_times: int) -> float:
        """Return the bytes of the working set."""
        return 8.0 * 3 * min(n_sources, 200) * 4 * n_times
