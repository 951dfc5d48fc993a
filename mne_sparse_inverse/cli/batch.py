"""The ``batch`` command."""

import argparse
import glob
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from .._files import atomic_path, refuse_overwrite
from .._messages import progress
from ..methods.method import check_jobs
from ..results.table import COLUMNS, write_csv
from .arguments import OVERWRITE
from .job import Job
from .subject import Outcome, failure, run_subject

Tasks = dict[str, tuple[Job, Path, bool]]

_FIELD = "{subject}"
_SUMMARY = "summary.csv"
_STATUS = [
    "subject",
    "status",
    "message",
    "n_sources",
    "total_gof_percent",
    "alpha",
    "converged",
]
_PATIENCE = 20  # seconds to wait for the scheduler


def main(arguments: argparse.Namespace) -> int:
    """Fit every subject, write the summary, and return 1 if any failed."""
    template, out = Job.from_arguments(arguments), arguments.out.absolute()
    check_jobs(arguments.n_jobs)
    if _FIELD not in template.evoked:
        raise ValueError(f"EVOKED must hold {_FIELD}, as in 'sub-{_FIELD}_ave.fif'.")
    subjects = list(dict.fromkeys(arguments.subjects or find_subjects(template.evoked)))
    for subject in subjects:
        if (
            not subject
            or subject[0] == "."
            or re.search(r"[/\\]", subject)
            or subject == _SUMMARY
        ):
            raise ValueError(f"{subject!r} cannot name a subject's folder. Rename it.")
    summary = out / _SUMMARY
    if summary.exists() and not summary.read_bytes().startswith(
        ",".join(_STATUS).encode()
    ):
        refuse_overwrite(summary, arguments.overwrite, OVERWRITE)
    tasks = {s: (_job_of(template, s), out / s, arguments.overwrite) for s in subjects}
    out.mkdir(parents=True, exist_ok=True)
    if arguments.scheduler:
        results = _on_cluster(tasks, arguments.scheduler)
    else:
        results = _locally(tasks, arguments.n_jobs)
    outcomes = dict(progress(results, len(tasks), "Subjects"))

    rows = []
    for subject in subjects:
        outcome = outcomes[subject]
        rows += [
            dict(subject=subject) | outcome | row for row in outcome.get("rows") or [{}]
        ]
        line = ": ".join(filter(None, [subject, outcome["status"], outcome["message"]]))
        print(line, file=sys.stderr if outcome["status"] == "failed" else sys.stdout)
    with atomic_path(summary) as partial:
        write_csv(partial, [*_STATUS, "condition", *COLUMNS], rows)
    n_failed = sum(outcome["status"] == "failed" for outcome in outcomes.values())
    print(
        f"{len(subjects) - n_failed} of {len(subjects)} subjects are finished. See "
        f"{summary}"
    )
    return int(n_failed > 0)


def find_subjects(template: str) -> list[str]:
    """Return the names for which the template is an existing file."""
    first, *rest = os.path.abspath(template).split(_FIELD)
    pattern = re.escape(first) + r"([^/\\]+)" + r"(?:\1)".join(map(re.escape, rest))
    paths = glob.glob("*".join(map(glob.escape, [first, *rest])))
    names = sorted(
        {match[1] for path in paths if (match := re.fullmatch(pattern, path))}
    )
    if not names:
        raise FileNotFoundError(
            f"No file matches {template}. Check the path, and quote it."
        )
    return names


def _job_of(template: Job, subject: str) -> Job:
    """Fill in the subject, and make paths absolute for workers in other folders."""
    evoked, forward, cov = (
        os.path.abspath(path.replace(_FIELD, subject))
        for path in (template.evoked, template.forward, template.cov)
    )
    subjects_dir = template.subjects_dir and os.path.abspath(template.subjects_dir)
    return replace(
        template, evoked=evoked, forward=forward, cov=cov, subjects_dir=subjects_dir
    )


def _named(subject: str, task: tuple[Job, Path, bool]) -> tuple[str, Outcome]:
    return subject, run_subject(*task)


def _locally(tasks: Tasks, n_jobs: int) -> Iterator[tuple[str, Outcome]]:
    from concurrent.futures import BrokenExecutor

    from joblib import Parallel, delayed

    waiting = dict(tasks)
    try:
        parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
        for subject, outcome in parallel(
            delayed(_named)(*item) for item in tasks.items()
        ):
            del waiting[subject]
            yield subject, outcome
    except BrokenExecutor:
        # A dead process takes the pool with it; alone, a subject harms no other.
        for subject, task in waiting.items():
            try:
                yield Parallel(n_jobs)([delayed(_named)(subject, task)])[0]
            except BrokenExecutor:
                yield subject, failure("Its process died, perhaps for lack of memory.")


def _on_cluster(tasks: Tasks, address: str) -> Iterator[tuple[str, Outcome]]:
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise ImportError(
            "--scheduler needs dask.distributed. Run 'pip install distributed', or "
            "install this package with its [cluster] extra."
        ) from error
    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"No Dask scheduler answers at {address} ({error}).") from error
    with client:
        # Dask hands the task of a worker that dies to another one.
        futures = {
            client.submit(run_subject, *t, pure=False): s for s, t in tasks.items()
        }
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # it killed several workers, or was cancelled
                outcome = failure(error)
            yield futures[future], outcome
