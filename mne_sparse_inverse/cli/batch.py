"""The ``batch`` command."""

import argparse
import re
import sys
from dataclasses import replace

from .._files import atomic_path, refuse_overwrite
from .._messages import progress
from ..methods.method import check_jobs
from ..results.table import COLUMNS, write_csv
from .arguments import OVERWRITE
from .bids import bids_runs
from .cohort import find_recordings, job_of
from .job import Job
from .mri import HEADS, check_own_scans
from .runners import Task, locally, on_cluster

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


def main(arguments: argparse.Namespace) -> int:
    """Fit every subject, write the summary, and return 1 if any failed."""
    template, out = Job.from_arguments(arguments), arguments.out.absolute()
    check_jobs(arguments.n_jobs)
    runs = bids_runs(arguments, template.evoked) or {}
    subjects = {name: dict(subject=name) for name in runs}
    subjects = subjects or find_recordings(template.evoked, arguments.subjects)
    for subject in subjects:
        if (
            not subject
            or subject[0] == "."
            or re.search(r"[/\\]", subject)
            or subject in (_SUMMARY, template.mri and HEADS)
        ):
            raise ValueError(f"{subject!r} cannot name a subject's folder. Rename it.")
    check_own_scans(template.mri, {each["subject"] for each in subjects.values()})
    summary = out / _SUMMARY
    if summary.exists() and not summary.read_bytes().startswith(
        ",".join(_STATUS).encode()
    ):
        refuse_overwrite(summary, arguments.overwrite, OVERWRITE)
    tasks = {
        s: Task(
            replace(job_of(template, e), runs=runs.get(s)), out / s, arguments.overwrite
        )
        for s, e in subjects.items()
    }
    out.mkdir(parents=True, exist_ok=True)
    if arguments.scheduler:
        results = on_cluster(tasks, arguments.scheduler)
    else:
        results = locally(tasks, arguments.n_jobs)
    outcomes = dict(progress(results, len(tasks), "Subjects"))

    rows = [
        subjects[name] | outcomes[name] | row
        for name in subjects
        for row in outcomes[name].get("rows") or [{}]
    ]
    columns = [
        *_STATUS,
        "condition",
        *COLUMNS,
        *(k for e in subjects.values() for k in e),
    ]
    with atomic_path(summary) as partial:
        write_csv(partial, list(dict.fromkeys(columns)), rows)
    for name in subjects:
        outcome = outcomes[name]
        line = ": ".join(filter(None, [name, outcome["status"], outcome["message"]]))
        print(line, file=sys.stderr if outcome["status"] == "failed" else sys.stdout)
    n_failed = sum(outcome["status"] == "failed" for outcome in outcomes.values())
    print(
        f"{len(subjects) - n_failed} of {len(subjects)} subjects are finished. See "
        f"{summary}"
    )
    return int(n_failed > 0)
