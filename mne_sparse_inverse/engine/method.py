"""What the pipeline needs to know of a method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, TypedDict

import mne

from .._checks import check_choice, check_count, check_flag, check_number
from .._messages import Verbose
from ..problem.model import Model, Preparation
from ..problem.orientation import Loose
from ..problem.weighting import Depth
from ..problem.whitening import Rank
from ..results.activity import Activity
from ..results.assemble import make_activity
from ..results.record import Extras
from ..solvers.core.solution import Solution, Stopping
from .solving import Solver


class Keywords(TypedDict, total=False):
    """The keywords of every method, less ``output``; for type checkers."""

    alpha: float | str
    loose: Loose
    depth: Depth
    rank: Rank
    weights: Any
    weights_min: float
    n_reweightings: int
    debias: bool
    tol: float
    max_iter: int
    pick_ori: str | None
    joint: bool
    n_jobs: int | None
    verbose: Verbose


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A method with its options, which are checked on creation.

    The fields are the keywords of the public function. A subclass adds its own.
    """

    name: ClassVar[str]
    extended: ClassVar[bool] = False  # it finds patches, and its estimate is dense
    by_nave: ClassVar[bool] = True  # joined recordings are weighted by their trials

    alpha: float | str
    loose: Loose
    depth: Depth
    rank: Rank
    weights: Any
    weights_min: float
    n_reweightings: int
    debias: bool
    tol: float
    max_iter: int
    pick_ori: str | None
    output: str
    joint: bool
    n_jobs: int | None
    verbose: Verbose

    def __post_init__(self) -> None:
        check_choice("pick_ori", self.pick_ori, (None, "vector", "normal"))
        check_choice("output", self.output, ("stc", "dipoles", "fit"))
        check_flag("debias", self.debias)
        check_flag("joint", self.joint)
        check_jobs(self.n_jobs)
        check_number("alpha", self.alpha, 0, 100, above=True, auto=True)
        check_number("tol", self.tol, 0, 1)
        check_count("max_iter", self.max_iter, 1)
        check_count("n_reweightings", self.n_reweightings, 0)

    @abstractmethod
    def make_solver(self, model: Model) -> Solver:
        """Do the work that depends on the model alone. The solver must pickle."""

    @abstractmethod
    def workspace(self, n_sources: int, n_times: int) -> float:
        """Return the bytes needed beyond the gain and the data."""

    @property
    def given_alpha(self) -> float | None:
        """The penalty in percent, or None if it is to be chosen."""
        return None if isinstance(self.alpha, str) else float(self.alpha)

    @property
    def stop(self) -> Stopping:
        """When the solver's loops end."""
        return Stopping(float(self.tol), int(self.max_iter))

    def auto_loose(self, forward: mne.Forward) -> float:
        """Return what ``loose="auto"`` means on a surface."""
        return 0.2

    def preparation(self, forward: mne.Forward) -> Preparation:
        """Return the options that shape the model."""
        return Preparation(
            self.loose,
            self.depth,
            self.rank,
            self.weights,
            self.weights_min,
            self.auto_loose(forward),
        )

    def activity(
        self, model: Model, solution: Solution, evoked: mne.Evoked
    ) -> Activity:
        """Return what the source estimate shows."""
        moments = model.moments(solution.active, solution.amplitudes)
        return make_activity(model, solution.active, moments, evoked)

    def extras(self, model: Model, solution: Solution, activity: Activity) -> Extras:
        """Return what this method adds to a fit.

        For data that are all zero, no solver runs and ``solution`` is a plain one.
        """
        return Extras()


def check_jobs(n_jobs: Any) -> None:
    """Require None or a whole number other than zero."""
    if n_jobs is not None and check_count("n_jobs", n_jobs, -1024) == 0:
        raise ValueError(
            "n_jobs cannot be 0. Use None for one job, or -1 for all cores."
        )
