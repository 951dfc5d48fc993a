"""The public SVB-SCCD."""

from functools import partial
from typing import Any

import mne

from .._checks import check_choice, check_count, check_number
from .._messages import Verbose
from ..problem.mesh import source_mesh
from ..problem.model import Model
from ..problem.orientation import Loose
from ..problem.weighting import Depth
from ..problem.whitening import Rank
from ..solvers.patches.svb_sccd import PatchSettings, solve_svb_sccd
from .docs import fill_doc
from .inputs import Data
from .method import Method, Solver, common_settings
from .pipeline import run


@fill_doc
def svb_sccd(
    evoked: Data,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    *,
    alpha: float | str = "auto",
    sparsity: float = 0.5,
    temporal: str = "l12",
    n_components: int | str | None = "auto",
    loose: Loose = "auto",
    depth: Depth = 0.8,
    rank: Rank = None,
    weights: Any = None,
    weights_min: float = 0,
    n_reweightings: int = 0,
    debias: bool = True,
    tol: float = 1e-3,
    max_iter: int = 5000,
    pick_ori: str | None = None,
    output: str = "stc",
    joint: bool = False,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Any:
    """Find cortical patches, their extent and their time courses.

    The estimate covers the whole source space; ``output="fit"`` also gives the
    :attr:`~SparseFit.patches`. See :doc:`/methods/svb_sccd`.

    Parameters
    ----------
    %(inputs)s
    alpha : float | "auto"
        The penalty in percent of an upper bound on the smallest one that selects
        nothing, in (0, 100]. ``"auto"`` takes the one whose patches describe the
        data best, and keeps only patches that stand out from the noise; see
        :doc:`/alpha`.
    sparsity : float
        The weight of the penalty on amplitudes, relative to that on differences
        between neighbours. 0 gives VB-SCCD, which is several times slower.
    temporal : "l12" | "l1"
        Whether all samples share one map, or each is sparse on its own (slower).
    n_components : int | "auto" | None
        How many of the data's strongest time courses to keep. ``"auto"`` keeps
        those above the noise, denoised; None keeps all.
    loose : float | dict | "auto"
        The prior variance of tangential relative to normal moments: 0 is fixed and 1
        is free. A dict has one value per kind of source space. ``"auto"`` is 0 on
        surfaces and 1 elsewhere.
    %(preparation)s
    n_reweightings : int
        How many reweighted solves follow the convex one, for sharper edges.
    debias : bool
        Whether to refine the patches' borders and refit their amplitudes, so that
        the estimate is uniform in each patch and zero outside. False returns the
        penalised map itself, with patches from thresholding alone.
    tol : float
        The relative primal and dual residual at which ADMM ends.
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
    """Check the keywords of :func:`svb_sccd` and bind them to the solver."""
    alpha, stop = common_settings(options)
    check_choice("temporal", options["temporal"], ("l12", "l1"))
    check_number("sparsity", options["sparsity"], 0)
    n_components = options["n_components"]
    if n_components is None or isinstance(n_components, str):
        check_choice("n_components, unless a number,", n_components, ("auto", None))
    else:
        n_components = check_count("n_components", n_components, 1)
    settings = PatchSettings(
        alpha,
        float(options["sparsity"]),
        options["temporal"] == "l12",
        n_components,
        check_count("n_reweightings", options["n_reweightings"], 0),
        options["debias"],
        stop,
    )

    def make_solver(model: Model) -> Solver:
        return partial(
            solve_svb_sccd, model.sites, source_mesh(model), settings=settings
        )

    def workspace(n_sources: int, n_times: int) -> float:
        # The dense estimate, and ADMM's arrays on about four edges or nodes a source.
        n_solved = min(n_times, 400) if settings.over_time else n_times
        return 8.0 * n_sources * (3 * n_times + 30 * n_solved)

    return Method("svb_sccd", options, make_solver, workspace, auto_loose=0, dense=True)
