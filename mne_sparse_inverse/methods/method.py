"""What the pipeline needs to know of a method."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .._checks import check_choice, check_count, check_flag, check_number
from ..problem.model import Model, Preparation
from ..solvers.core.solution import Recording, Solution, Stopping

Solver = Callable[[Recording], Solution]


@dataclass(frozen=True)
class Method:
    """A method with its options checked, ready to run on any data."""

    name: str
    options: dict[str, Any]  # the keywords of the public function
    # Does the work that depends on the model alone. The solver must pickle.
    make_solver: Callable[[Model], Solver]
    # Bytes needed for so many sources and samples, beyond the gain and the data.
    workspace: Callable[[int, int], float]
    auto_loose: float = 0.2
    dense: bool = False  # the estimate covers the whole source space
    by_nave: bool = True  # joined recordings are weighted by their number of trials
    # Fields of an empty solution that differ from the defaults.
    blank: Callable[[Model], dict[str, Any]] = field(default=lambda model: {})

    @property
    def preparation(self) -> Preparation:
        """The options that shape the model."""
        keys = ("loose", "depth", "rank", "weights", "weights_min")
        return Preparation(
            **{key: self.options[key] for key in keys}, auto_loose=self.auto_loose
        )


def common_settings(options: dict[str, Any]) -> tuple[float | None, Stopping]:
    """Check the options that all methods have; return alpha and the stopping rule."""
    check_choice("pick_ori", options["pick_ori"], (None, "vector", "normal"))
    check_choice("output", options["output"], ("stc", "dipoles", "fit"))
    check_flag("debias", options["debias"])
    check_flag("joint", options["joint"])
    check_jobs(options["n_jobs"])
    alpha = check_number("alpha", options["alpha"], 0, 100, above=True, auto=True)
    check_number("tol", options["tol"], 0, 1)
    max_iter = check_count("max_iter", options["max_iter"], 1)
    return alpha, Stopping(float(options["tol"]), max_iter)


def check_jobs(n_jobs: Any) -> None:
    """Require None or a whole number other than zero."""
    if n_jobs is not None and check_count("n_jobs", n_jobs, -1024) == 0:
        raise ValueError(
            "n_jobs cannot be 0. Use None for one job, or -1 for all cores."
        )
