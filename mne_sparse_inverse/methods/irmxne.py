"""The public irMxNE."""

from functools import partial
from typing import Any

import mne

from .._checks import check_count
from .._messages import Verbose
from ..problem.model import Model
from ..problem.orientation import Loose
from ..problem.weighting import Depth
from ..problem.whitening import Rank
from ..solvers.mixed_norm.irmxne import solve_irmxne
from .docs import fill_doc
from .inputs import Data
from .method import Method, Solver, common_settings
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
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Any:
    """Find a few focal sources with the iterative reweighted mixed-norm estimate.

    The estimate holds the active sources only. See :doc:`/methods/irmxne`.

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
    options = dict(locals())
    inputs = [options.pop(name) for name in ("evoked", "forward", "noise_cov")]
    return run(configure(options), *inputs)


def configure(options: dict[str, Any]) -> Method:
    """Check the keywords of :func:`irmxne` and bind them to the solver."""
    alpha, stop = common_settings(options)
    n_reweightings = check_count("n_reweightings", options["n_reweightings"], 0)

    def make_solver(model: Model) -> Solver:
        return partial(
            solve_irmxne,
            model.sites,
            alpha=alpha,
            n_reweightings=n_reweightings,
            debias=options["debias"],
            stop=stop,
        )

    def workspace(n_sources: int, n_times: int) -> float:
        return 8.0 * 3 * min(n_sources, 200) * 4 * n_times

    return Method("irmxne", options, make_solver, workspace)
