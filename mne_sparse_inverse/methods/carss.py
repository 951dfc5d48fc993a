"""The public CARSS."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import mne
import numpy as np

from .._checks import RandomState, check_choice, check_count, check_flag
from .._messages import Verbose, warn
from ..dipoles.posterior import Effort
from ..heads.model import Model
from ..heads.orientation import Loose
from ..heads.scalp import make_scalp
from ..heads.weighting import Depth
from ..recordings.inputs import Data
from ..responses.whitening import Rank
from ..results.activity import Activity
from ..results.assemble import make_activity
from ..solvers.carss.carss import CarssSettings, CarssSolution, solve_carss
from ..solvers.core.solution import Solution
from .estimator import Solver
from .method import Method, fill_doc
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
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Any:
    """Find sources in dense EEG, on a source space reduced to the likely ones.

    Stage I keeps the sources whose fields resemble the data around its peaks, and
    Stage II solves on those. It is meant for 64 sensors or more. The estimate holds
    the active sources only, and the dipoles come strongest first.

    With the automatic ``alpha`` our own model chooses the sources, and the solver of
    Mannepalli and Routray only keeps its own if they fit exactly; see :doc:`/alpha` and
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

    References
    ----------
    Mannepalli and Routray. Certainty based reduced sparse solution for dense array EEG
    source localization.
    """
    return run(Carss.from_call(locals()), evoked, forward, noise_cov)


@dataclass(frozen=True, kw_only=True)
class Carss(Method):
    """The options of :func:`carss`, and its solver."""

    name = "carss"
    strongest_first = True

    solver: str
    n_rounds: int
    similarity: str
    smooth: bool | str

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settings()

    def make_solver(self, model: Model) -> Solver:
        """Describe the sensors for Stage I, and bind all to the solver."""
        if len(model.sensors.names) < _FEWEST_SENSORS:
            warn(
                f"carss is meant for {_FEWEST_SENSORS} electrodes or more, and has "
                f"{len(model.sensors.names)}. Peaks are then too coarse to rule "
                "sources out: compare with irmxne."
            )
        shapes = model.basis / model.scale[:, None, None]
        scalp = make_scalp(model) if self.n_rounds else None
        return partial(
            solve_carss, model.sites, shapes, scalp, settings=self._settings()
        )

    def effort(self, usual: Effort) -> Effort | None:
        """Leave the sources to an explicit FOCUSS or sLORETA."""
        return None if self.solver in ("focuss", "sloreta") else super().effort(usual)

    def workspace(self, n_sources: int, n_times: int) -> float:
        """Return the bytes of the map and of Stage 0."""
        n_mapped = n_sources if self.solver == "sloreta" else min(n_sources, 100)
        return 8.0 * (12 * n_mapped * n_times + 2000 * n_sources)

    def activity(
        self, model: Model, solution: Solution, evoked: mne.Evoked
    ) -> Activity:
        """Return the sources, or sLORETA's standardised map in their place."""
        if not isinstance(solution, CarssSolution) or solution.standardised is None:
            return super().activity(model, solution, evoked)
        kept, values = solution.standardised
        moments = model.moments(kept, values) / model.scale[kept, None, None]
        return make_activity(model, kept, moments * np.sqrt(evoked.nave), evoked)

    def extras(
        self, model: Model, solution: Solution, activity: Activity
    ) -> dict[str, Any]:
        """Spread Stage I's certainty over the whole source space."""
        certainty = np.zeros(len(model.geometry.positions))
        if isinstance(solution, CarssSolution):
            certainty[model.sources] = solution.certainty
        return dict(certainties=certainty)

    def _settings(self) -> CarssSettings:
        check_choice("solver", self.solver, ("auto", "focuss", "sloreta", "irmxne"))
        check_choice("similarity", self.similarity, ("eq6", "eq7"))
        is_auto = isinstance(self.smooth, str) and self.smooth == "auto"
        return CarssSettings(
            self.given_alpha,
            self.solver,
            check_count("n_rounds", self.n_rounds, 0),
            self.similarity == "eq7",
            None if is_auto else check_flag("smooth", self.smooth),
            self.n_reweightings,
            self.debias,
            self.stop,
        )
