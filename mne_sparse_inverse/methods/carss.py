"""The public CARSS."""

from functools import partial
from typing import Any

import mne
import numpy as np

from .._checks import check_choice, check_count, check_flag
from .._messages import Verbose, warn
from ..problem.model import Model
from ..problem.orientation import Loose
from ..problem.scalp import make_scalp
from ..problem.weighting import Depth
from ..problem.whitening import Rank
from ..solvers.carss.carss import CarssSettings, solve_carss
from .docs import fill_doc
from .inputs import Data
from .method import Method, Solver, common_settings
from .pipeline import run

_FEWEST_SENSORS = 64


@fill_doc
def carss(
    evoked: Data,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    *,
    alpha: float | str = "auto",
    solver: str = "auto",
    n_rounds: int = 8,
    similarity: str = "eq7",
    smooth: bool | str = "auto",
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
    """Find sources in dense EEG, on a source space reduced to the likely ones.

    Stage I keeps the sources whose fields resemble the data around its peaks, and
    Stage II solves on those. It is meant for 64 sensors or more. The estimate holds
    the active sources only, and the dipoles come strongest first. See
    :doc:`/methods/carss`.

    Parameters
    ----------
    %(inputs)s
    alpha : float | "auto"
        The regularisation in percent, in (0, 100]. For FOCUSS it is the share of
        the data's power that is noise, for sLORETA it is 100 times MNE's
        ``lambda2``, and for irMxNE it is as in :func:`irmxne`. ``"auto"`` estimates it.
    solver : "auto" | "focuss" | "sloreta" | "irmxne"
        Stage II. sLORETA's estimate is its standardised map, as in MNE, and its
        dipoles are the map's peaks, fitted in Am. ``"auto"`` takes FOCUSS, unless
        the data are noisy and have several samples, where irMxNE does better.
    n_rounds : int
        The most rounds of Stage I. Later ones look for hidden sources in the
        residual. 1 is the paper's single pass, and 0 skips the reduction.
    similarity : "eq6" | "eq7"
        The paper's index: a mean of Gaussian scores over sensors, or a Euclidean
        distance, which copes better with noise.
    smooth : bool | "auto"
        Whether Stage I averages each sensor with its neighbours. ``"auto"`` does so
        if the data are noisy.
    %(loose)s
    %(preparation)s
    n_reweightings : int
        For irMxNE, the most reweighted solves after the convex one.
    debias : bool
        Whether FOCUSS and irMxNE scale each source up to its best fit.
    tol : float
        The relative change at which FOCUSS ends, or irMxNE's relative duality gap.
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
    """Check the keywords of :func:`carss` and bind them to the solver."""
    alpha, stop = common_settings(options)
    check_choice("solver", options["solver"], ("auto", "focuss", "sloreta", "irmxne"))
    check_choice("similarity", options["similarity"], ("eq6", "eq7"))
    smooth = options["smooth"]
    settings = CarssSettings(
        alpha,
        options["solver"],
        check_count("n_rounds", options["n_rounds"], 0),
        options["similarity"] == "eq7",
        None
        if isinstance(smooth, str) and smooth == "auto"
        else check_flag("smooth", smooth),
        check_count("n_reweightings", options["n_reweightings"], 0),
        options["debias"],
        stop,
    )

    def make_solver(model: Model) -> Solver:
        if len(model.sensors.names) < _FEWEST_SENSORS:
            warn(
                f"carss is meant for {_FEWEST_SENSORS} electrodes or more, and has "
                f"{len(model.sensors.names)}. Peaks are then too coarse to rule "
                "sources out: compare with irmxne."
            )
        shapes = model.basis / model.scale[:, None, None]
        scalp = make_scalp(model) if settings.n_rounds else None
        return partial(solve_carss, model.sites, shapes, scalp, settings=settings)

    def workspace(n_sources: int, n_times: int) -> float:
        n_mapped = n_sources if settings.solver == "sloreta" else min(n_sources, 100)
        return 8.0 * (12 * n_mapped * n_times + 2000 * n_sources)

    def blank(model: Model) -> dict[str, Any]:
        return dict(certainty=np.zeros(len(model.gain)))

    return Method("carss", options, make_solver, workspace, blank=blank)
