"""Solving many recordings: in order, in groups, and in several processes.

A worker imports this module and its solver, but not MNE, which would delay its start.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from ..solvers.core.solution import Recording, Solution
from ..solvers.mixed_norm.irmxne import IrMxNESolver

Solver = Callable[[Recording], Solution]

_GROUP = 10  # recordings; a wider product is no faster for each


def solve_all(
    solver: Solver, recordings: Iterable[Recording], count: int, n_jobs: int | None
) -> Iterator[Solution | None]:
    """Yield the solutions in order; None stands for all-zero data."""
    from joblib import Parallel, delayed, effective_n_jobs

    n_workers, size, waiting = min(effective_n_jobs(n_jobs), count), 1, iter(recordings)
    if isinstance(solver, IrMxNESolver) and solver.alpha is not None:
        size = min(_GROUP, -(-count // n_workers))
    groups = iter(lambda: list(islice(waiting, size)), [])
    if n_workers == 1:
        solved = (_solve(solver, group) for group in groups)
    else:
        # joblib shares the gain as a memory map, and divides the BLAS threads.
        try:
            parallel = Parallel(n_jobs, return_as="generator")
        except ValueError:  # the caller's backend can only return a list
            parallel = Parallel(n_jobs)
        solved = parallel(delayed(_solve)(solver, group) for group in groups)
    for solutions in solved:
        yield from solutions


def _solve(solver: Solver, group: list[Recording]) -> list[Solution | None]:
    heard = [recording for recording in group if recording.whitened.any()]
    solutions = (
        iter(solver.together(heard))
        if isinstance(solver, IrMxNESolver)
        else map(solver, heard)
    )
    return [next(solutions) if each.whitened.any() else None for each in group]
