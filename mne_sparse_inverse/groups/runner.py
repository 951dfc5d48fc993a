"""Working through a study's subjects, here or in other processes."""

import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import mne

from .._messages import log_level
from .._processes import end_with_parent
from .subjects import Subject

Work = Callable[[Subject, Any], Any]  # of one subject, and of a plan that all share
Runner = Callable[[Work, list[Subject], Any], Iterable[Any]]  # in the subjects' order


def locally(
    work: Work, subjects: list[Subject], plan: Any, n_jobs: int | None = None
) -> Iterator[Any]:
    """Yield each subject's result, with ``n_jobs`` of them at work at a time."""
    from joblib import Parallel, delayed

    try:
        parallel = Parallel(n_jobs, return_as="generator", max_nbytes=None)
    except ValueError:  # the caller's backend can only return a list
        parallel = Parallel(n_jobs, max_nbytes=None)
    parent = os.getpid()
    yield from parallel(
        delayed(_work_for)(parent, work, s._replace(data=_portable(s.data)), plan)
        for s in subjects
    )


def _work_for(parent: int, work: Work, subject: Subject, plan: Any) -> Any:
    if os.getppid() == parent:  # and not in the caller itself, or on a cluster
        end_with_parent(parent)
    return work(subject, plan)


def _portable(data: Any) -> Any:
    """Load epochs that are still on disk, since their open file cannot be pickled."""
    if isinstance(data, dict):
        return {name: _portable(each) for name, each in data.items()}
    if isinstance(data, mne.BaseEpochs) and not data.preload:
        with log_level("error"):
            return data[:].load_data()[:]
    return data
