"""Solving many recordings: in order, in groups, and in several processes.

A worker imports this module and its solver, but not MNE, which would delay its start.
"""

import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import TypeGuard

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.solution import Recording, Solution
from ..solvers.mixed_norm.irmxne import IrMxNESolver

Solver = Callable[[Recording], Solution]

_GROUP = 8  # recordings; a wider product is no faster for each
_GROUP_NUMBERS = 1 << 20  # the most in their whitened data


def solve_all(
    solver: Solver, recordings: Iterable[Recording], count: int, n_jobs: int | None
) -> Iterator[Solution | None]:
    """Yield the solutions in order; None stands for all-zero data."""
    n_workers = 1
    if count > 1 and n_jobs != 1:
        from joblib import Parallel, delayed, effective_n_jobs

        n_workers = effective_n_jobs(n_jobs)
    most = 1
    if _shares_passes(solver):  # several groups for each worker keep all busy
        most = _GROUP if n_workers == 1 else min(_GROUP, count // (8 * n_workers) + 1)
    groups = _grouped(recordings, most)
    if n_workers == 1:
        solved = (_solve(solver, group) for group in groups)
    else:
        # joblib shares the gain as a memory map, and divides the BLAS threads.
        try:
            parallel = Parallel(n_jobs, return_as="generator")
        except ValueError:  # the caller's backend can only return a list
            parallel = Parallel(n_jobs)
        packed = _pack(solver)
        solved = parallel(delayed(_solve_packed)(*packed, group) for group in groups)
    for solutions in solved:
        yield from solutions


def _shares_passes(solver: Solver) -> TypeGuard[IrMxNESolver]:
    return isinstance(solver, IrMxNESolver) and solver.alpha is not None


def _grouped(recordings: Iterable[Recording], most: int) -> Iterator[list[Recording]]:
    group: list[Recording] = []
    for recording in recordings:
        group.append(recording)
        size = sum(each.whitened.size for each in group)
        if len(group) == most or size > _GROUP_NUMBERS:
            yield group
            group = []
    if group:
        yield group


def _pack(solver: Solver) -> tuple[bytes, list[NDArray]]:
    """Split a solver into a pickle and views of its arrays' bytes.

    Sent whole, its arrays would arrive as ``numpy.memmap``, which is slow to index.
    """
    buffers: list[pickle.PickleBuffer] = []
    shell = pickle.dumps(solver, protocol=5, buffer_callback=buffers.append)
    return shell, [np.asarray(buffer.raw()) for buffer in buffers]


def _solve_packed(
    shell: bytes, buffers: list[NDArray], group: list[Recording]
) -> list[Solution | None]:
    return _solve(pickle.loads(shell, buffers=buffers), group)


def _solve(solver: Solver, group: list[Recording]) -> list[Solution | None]:
    heard = [recording for recording in group if recording.whitened.any()]
    solutions = iter(
        solver.together(heard) if _shares_passes(solver) else map(solver, heard)
    )
    return [next(solutions) if each.whitened.any() else None for each in group]
