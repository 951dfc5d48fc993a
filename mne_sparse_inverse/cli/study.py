"""The ``study`` command."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne

from .._files import publish, refuse_overwrite, staging_folder
from .._messages import collected_warnings, log_level, progress
from ..groups.subjects import blaming, working_on
from ..methods.fit_study import run_study
from ..methods.method import check_jobs
from ..recordings.readers import read_data, read_recording
from ..results import table
from ..results.studies import comparison
from ..results.studies.clusters import SIGNIFICANT
from ..results.studies.design import make_design
from ..results.studies.study import StudyFit, read_study
from .arguments import OVERWRITE
from .bids import bids_runs, participants_of
from .cohort import find_recordings, job_of
from .job import Job, record_cutting
from .mri import check_own_scans
from .names import unique_stem
from .participants import read_column
from .runners import subjects_on_cluster

# The study's own file is written last, so it never stands beside an incomplete set.
_ENDINGS = "sources.csv waveforms.csv clusters.csv report.html study.h5".split()
_BAND_ENDINGS = "sources.csv power.csv comparison.csv report.html study.h5".split()


def main(arguments: argparse.Namespace) -> int:
    """Fit one set of sources to a cohort, and write the results."""
    template, out = Job.from_arguments(arguments), arguments.out
    label = _label(arguments)
    holds = partial(_holds, label=label)
    stem = unique_stem(label, [], template.method, out, "-study.h5", holds)
    endings = _BAND_ENDINGS if arguments.band else _ENDINGS
    paths = [out / f"{stem}-{ending}" for ending in endings]
    for path in paths:
        refuse_overwrite(path, arguments.overwrite, OVERWRITE)
    runs = bids_runs(arguments, template.evoked)
    jobs = _jobs(template, arguments.subjects, runs)
    by = _design(arguments, list(jobs), runs and participants_of(runs))
    options = {key: getattr(arguments, key) for key in ("band", "baseline", "freqs")}
    options |= dict(
        method=template.method,
        n_jobs=arguments.n_jobs,
        sources=template.sources,
        search=template.search,
        noise_cov={name: job.cov for name, job in jobs.items()},
    )
    address = arguments.scheduler
    with _forwards(template, jobs, arguments) as forwards:
        study = run_study(
            runs or {name: job.evoked for name, job in jobs.items()},
            forwards,
            template.subjects_dir,
            template.contrast,
            (template.tmin, template.tmax),
            template.options | options,
            partial(subjects_on_cluster, address=address) if address else None,
            template.condition,
        )
    study.params["label"] = label
    record_cutting(study, next(iter(runs.values())) if runs else None)
    out.mkdir(parents=True, exist_ok=True)
    with staging_folder(out) as staging:
        staged = [staging / path.name for path in paths]
        lines = _write(study, by, arguments.by, staged, template.report)
        for path in reversed(paths):  # another run may have been quicker
            refuse_overwrite(path, arguments.overwrite, OVERWRITE)
            path.unlink(missing_ok=True)
        for path in (path for path in paths if (staging / path.name).exists()):
            publish(staging / path.name, path)
    print(study, *lines, f"Wrote {out / stem}-*", sep="\n")
    return 0


def _label(arguments: argparse.Namespace) -> str:
    """Return what the files are named after."""
    conditions = arguments.contrast or [arguments.condition or "group"]
    if arguments.band:
        return "{} {:g}-{:g}Hz".format(" over ".join(conditions), *arguments.band)
    freqs = [f"{freq:g}Hz" for freq in arguments.freqs or ()]
    return " ".join([" minus ".join(conditions), *freqs])


def _jobs(template: Job, subjects: list[str] | None, runs: Any) -> dict[str, Job]:
    """Return each subject's paths."""
    if runs:
        return {
            name: replace(job_of(template, dict(subject=name)), runs=own)
            for name, own in runs.items()
        }
    found = find_recordings(template.evoked, subjects)
    people = [entities["subject"] for entities in found.values()]
    if repeated := [name for name in people if people.count(name) > 1]:
        raise ValueError(
            f"Subject {repeated[0]!r} has several files, which would count as several "
            "people. Write one session or task into the pattern."
        )
    return {name: job_of(template, each) for name, each in zip(people, found.values())}


@contextmanager
def _forwards(
    template: Job, jobs: dict[str, Job], arguments: argparse.Namespace
) -> Iterator[dict[str, str | None]]:
    """Yield each subject's forward file. One from an MRI lasts only this long."""
    from joblib import Parallel, delayed

    if template.mri is None:
        yield {name: job.forward for name, job in jobs.items()}
        return
    check_own_scans(template.mri, jobs)
    check_jobs(arguments.n_jobs)
    for name, job in jobs.items():  # a missing scan shows before the long work
        with blaming(name):
            assert job.mri is not None
            job.mri.path(job.recording)
    # A cluster's workers can read this folder, since they read the heads.
    (folder := Path(template.mri.subjects_dir)).mkdir(parents=True, exist_ok=True)
    with staging_folder(folder) as staging:
        paths = {name: str(staging / f"{i}-fwd.fif") for i, name in enumerate(jobs)}
        write = delayed(partial(_write_forward, is_band=bool(arguments.band)))
        tasks = (write(name, jobs[name], paths[name]) for name in jobs)
        done = Parallel(arguments.n_jobs, return_as="generator")(tasks)
        list(progress(done, len(jobs), "Heads"))
        yield dict(paths)


def _write_forward(name: str, job: Job, path: str, is_band: bool) -> None:
    assert job.mri is not None
    with working_on(name):  # the forward keeps its cautions, and the study gives them
        data: Any
        if job.runs is not None:
            data = job.runs.read(preload=False)
        elif is_band:
            data = read_recording(job.evoked)
        else:
            data = read_data(job.evoked, preload=False)
        mne.write_forward_solution(path, job.mri.forward(data, job.recording))


def _design(arguments: argparse.Namespace, people: list[str], usual: Any) -> Any:
    """Read ``--by`` from the participants file, and say how it was understood."""
    path, column = arguments.participants or usual, arguments.by
    if column is None and arguments.participants is None:
        return None
    if column is None or not path:
        raise ValueError("--participants and --by go together. Give both, or neither.")
    by = read_column(path, column, people)
    with collected_warnings(silent=True):  # any fault shows before the long work
        design = make_design(people, by)[1]
    if design.names is not None:
        print(f"--by {column} gives groups: {comparison.name_of_groups(design)}")
    else:
        print(
            f"--by {column} is a covariate, and the effects are slopes per unit. If "
            f"its numbers are codes, list them as Levels in {path.stem}.json."
        )
    return by


def _holds(path: Path, label: str) -> bool:
    """Say whether a saved study has this label, or is too old or damaged to tell."""
    try:
        return bool(read_study(path).params.get("label", label) == label)
    except ValueError:
        return True


def _write(
    study: StudyFit, by: Any, column: str | None, paths: list[Path], with_report: bool
) -> list[str]:
    """Write the files that apply, and return the lines to print."""
    sources, values, tests, report, whole = paths
    rows = study.table()
    lines = [f"  {table.source_line(r)}, in {r['n_subjects']} subjects" for r in rows]
    table.write_csv(sources, table.STUDY_COLUMNS, rows)
    frame = study.to_data_frame()
    table.write_csv(values, list(frame), frame.to_dict("records"))
    if tested := comparison.default_comparison(study, by):
        rows, (first, second) = study.compare(*tested, by=by), tested
        what = comparison.describe_comparison(study, tested, by)
        if isinstance(first, list):
            first = " against ".join(first)
        labels = dict(first=first if isinstance(first, str) else "all", second=second)
        columns = [*labels, *comparison.columns_of(study), *["by", "groups"] * bool(by)]
        table.write_csv(tests, columns, [labels | r | dict(by=column) for r in rows])
        if by is None and second is not None:
            what = "{} and {} differ".format(*tested)
        lines += [_test_line(what, r) for r in rows if r["p_value"] <= SIGNIFICANT]
    if with_report:
        with log_level("warning"):
            study.report(by=by).save(report, open_browser=False)
    study.save(whole)
    return lines


def _test_line(what: str, row: table.Row) -> str:
    if "change_db" in row:
        effect = f"{row['change_db']:+.1f} dB"
    else:
        effect = f"{row['tmin_ms']:.0f} to {row['tmax_ms']:.0f} ms"
    return f"  {what} at source {row['source']}, {effect}, p = {row['p_value']:.2g}"
