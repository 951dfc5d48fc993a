"""The ``study`` command."""

import argparse
from functools import partial
from pathlib import Path

from .._files import publish, refuse_overwrite, staging_folder
from .._messages import log_level
from ..engine.cohort_fit import locally
from ..methods.fit_study import run_study
from ..results import comparison, table
from ..study import StudyFit, record_of_study
from .arguments import OVERWRITE
from .cohort import find_recordings, job_of
from .job import Job
from .names import safe_name
from .runners import evidence_on_cluster

# The study's own file is written last, so it never stands beside an incomplete set.
_ENDINGS = "sources.csv waveforms.csv clusters.csv report.html study.h5".split()


def main(arguments: argparse.Namespace) -> int:
    """Fit one set of sources to a cohort, and write the results."""
    template, out = Job.from_arguments(arguments), arguments.out
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(f"--out {out} is a file. Name a folder.")
    label = " minus ".join(template.contrast or [template.condition or "group"])
    stem = f"{safe_name(label) or 'group'}-{template.method}"
    paths = [out / f"{stem}-{ending}" for ending in _ENDINGS]
    for path in paths:
        refuse_overwrite(path, arguments.overwrite, OVERWRITE)
    found = find_recordings(template.evoked, arguments.subjects)
    people = [entities["subject"] for entities in found.values()]
    if repeated := [name for name in people if people.count(name) > 1]:
        raise ValueError(
            f"Subject {repeated[0]!r} has several files, which would count as several "
            "people. Write one session or task into the pattern."
        )
    jobs = {name: job_of(template, each) for name, each in zip(people, found.values())}
    options = dict(method=template.method, n_jobs=arguments.n_jobs)
    options["noise_cov"] = {name: job.cov for name, job in jobs.items()}
    address = arguments.scheduler
    study = run_study(
        {name: job.evoked for name, job in jobs.items()},
        {name: job.forward for name, job in jobs.items()},
        template.subjects_dir,
        template.contrast,
        (template.tmin, template.tmax),
        template.options | options,
        partial(evidence_on_cluster, address=address) if address else locally,
        template.condition,
    )
    out.mkdir(parents=True, exist_ok=True)
    with staging_folder(out) as staging:
        lines = _write(study, [staging / path.name for path in paths], template.report)
        for path in reversed(paths):  # another run may have been quicker
            refuse_overwrite(path, arguments.overwrite, OVERWRITE)
            path.unlink(missing_ok=True)
        for path in (path for path in paths if (staging / path.name).exists()):
            publish(staging / path.name, path)
    print(study, *lines, f"Wrote {out / stem}-*", sep="\n")
    return 0


def _write(study: StudyFit, paths: list[Path], with_report: bool) -> list[str]:
    """Write the files that apply, and return the lines to print."""
    sources, waveforms, clusters, report, whole = paths
    rows = study.table()
    lines = [f"  {table.source_name(r)}, in {r['n_subjects']} subjects" for r in rows]
    table.write_csv(sources, [*table.COLUMNS, "n_subjects"], rows)
    frame = study.to_data_frame()
    table.write_csv(waveforms, list(frame), frame.to_dict("records"))
    if pair := record_of_study(study).compared():
        rows = study.compare(*pair)
        labels = dict(first=pair[0], second=pair[1])
        table.write_csv(
            clusters, [*labels, *comparison.COLUMNS], [labels | r for r in rows]
        )
        lines += [
            f"  {pair[0]} and {pair[1]} differ at source {row['source']}, "
            f"{row['tmin_ms']:.0f} to {row['tmax_ms']:.0f} ms, p = {row['p_value']:.2g}"
            for row in rows
            if row["p_value"] <= comparison.SIGNIFICANT
        ]
    if with_report:
        with log_level("warning"):
            study.report().save(report, open_browser=False)
    study.save(whole)
    return lines
