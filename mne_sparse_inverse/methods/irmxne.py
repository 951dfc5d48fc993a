"""The public irMxNE."""

from dataclasses import dataclass
from typing import Any

import mne

from .._checks import RandomState
from .._messages import Verbose
from ..heads.model import Model
from ..heads.orientation import Loose
from ..heads.weighting import Depth
from ..recordings.inputs import Data
from ..responses.whitening import Rank
from ..solvers.core.rough import RoughGain
from ..solvers.mixed_norm.irmxne import IrMxNESolver
from .estimator import Solver
from .method import Method, fill_doc
from .pipeline import run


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
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Any:
    """Find a few focal sources with the iterative reweighted mixed-norm estimate.

    The estimate holds the active sources only.

    With the automatic ``alpha`` our own model chooses the sources, and the solver of
    Strohmeier and others (2016) only estimates their time courses; see :doc:`/alpha`
    and :doc:`/methods/irmxne`.

    Parameters
    ----------
    %(inputs)s
    alpha : float | "auto" | "sure"
        The penalty in percent of the smallest one that selects nothing, in
        (0, 100]. A number gives the paper's estimate, and so does ``"sure"``, at the
        penalty of least risk by Stein's estimate. That takes the noise to be
        ``noise_cov`` over ``evoked.nave``, so here their scale matters.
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

    References
    ----------
    Strohmeier, Bekhti, Haueisen and Gramfort (2016). The iterative reweighted
    Mixed-Norm Estimate for spatio-temporal MEG/EEG source reconstruction.
    """
    return run(IrMxNE.from_call(locals()), evoked, forward, noise_cov)


@dataclass(frozen=True, kw_only=True)
class IrMxNE(Method):
    """The options of :func:`irmxne`, and its solver."""

    name = "irmxne"
    screens = True

    def make_solver(self, model: Model) -> Solver:
        """Bind the options and the gain to the solver."""
        return IrMxNESolver(
            model.gain,
            None if self.is_automatic else RoughGain.of(model.gain, model.positions),
            "sure" if self.uses_sure else self.given_alpha,
            self.n_reweightings,
            self.debias,
            self.stop,
        )

    def workspace(self, n_sources: int, n_times: int) -> float:
        """Return the bytes of the working set."""
        return 8.0 * 3 * min(n_sources, 200) * 4 * n_times
