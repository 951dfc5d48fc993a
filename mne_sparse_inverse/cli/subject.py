"""One subject of a batch: skipped if finished, and never at the cost of other files."""

import hashlib
import json
import shutil
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .._files import atomic_path, publish, staging_folder
from .._messages import collected_warnings, listed, log_level
from ..recordings.readers import require_file
from .arguments import OVERWRITE
from .job import Job
from .names import FIT_ENDING, results_in
from .output import install

Outcome = dict[str, Any]  # status ("done", "skipped" or "failed"), message, and results
Runs = dict[str, dict[str, Any]]  # by stem: the request, the files and the outcome

_RECORD = "finished.json"
_RECORD_VERSION = 2
_EDITABLE = (".csv", ".html", ".dip", ".label")


def failure(error: BaseException | str) -> Outcome:
    """Describe what went wrong, in one line."""
    return dict(status="failed", message=" ".join((str(error) or repr(error)).split()))


def finished(job: Job, folder: Path) -> Outcome | None:
    """Return the outcome of an earlier run of this job, if its files are all there."""
    runs = _read_runs(folder)
    request = runs and _request(job)
    run = next((run for run in runs.values() if run["request"] == request), None)
    if (
        not run
        or not run["outcome"]
        or not all((folder / n).is_file() for n in run["files"])
    ):
        return None
    changed = _changed(run, folder)
    note = f"Changed since the fit, and kept: {listed(changed)}." * bool(changed)
    if not all(name.endswith(_EDITABLE) for name in changed):
        return failure(f"{note} If that is damage, use --overwrite.")
    message = f"{run['outcome']['message']} {note}".strip()
    return dict(run["outcome"], status="skipped", message=message)


def run_subject(job: Job, folder: Path, overwrite: bool) -> Outcome:
    """Fit a subject into its own folder. Errors are returned, not raised."""
    try:
        with (
            warnings.catch_warnings(record=True) as caught,
            log_level("warning"),
            collected_warnings(),
        ):
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", RuntimeWarning)
            return _run(job, folder, overwrite, caught)
    except Exception as error:  # whatever it is, the other subjects go on
        return failure(error)


def _run(job: Job, folder: Path, overwrite: bool, caught: list[Any]) -> Outcome:
    # Release 0.1 replaced whole folders, and a kill could leave one under this name.
    retired = folder.with_name(f".retired-{folder.name}")
    if retired.exists() and not folder.exists():
        retired.rename(folder)
    shutil.rmtree(folder.with_name(f".partial-{folder.name}"), ignore_errors=True)
    if not overwrite and (outcome := finished(job, folder)):
        return outcome
    request, runs = _request(job), _read_runs(folder)
    data, stem = job.read(folder)
    earlier = runs.get(stem)
    repairing = earlier is not None and earlier["request"] == request
    if results_in(folder, stem) and not overwrite and not repairing:
        raise FileExistsError(
            f"{folder} holds results of other inputs or options. {OVERWRITE}"
        )
    kept = _changed(earlier, folder) if earlier and repairing and not overwrite else []

    fit = job.fit(data)
    # An existing folder may be a link to another disk, so stage within it.
    with staging_folder(folder if folder.exists() else folder.parent) as staging:
        written = staging / "results"
        written.mkdir()
        rows = job.write(fit, written, stem)
        message = " ".join(dict.fromkeys(str(warning.message) for warning in caught))
        outcome = dict(
            status="done", message=message, rows=rows, total_gof_percent=fit.gof
        )
        outcome |= dict(alpha=fit.alpha, converged=fit.converged, n_sources=len(rows))
        files = {path.name: _fingerprint(path) for path in written.iterdir()}
        done = runs | {stem: dict(request=request, files=files, outcome=outcome)}
        if not folder.exists():
            _write_runs(written, done)
            publish(written, folder)
        else:
            # With this record, the next run finishes what a kill interrupts.
            owned = {name: earlier["files"][name] for name in kept} if earlier else {}
            _write_runs(
                folder, runs | {stem: dict(request=request, files=owned, outcome=None)}
            )
            install(written, folder, stem, kept)
            _write_runs(folder, done)
    return outcome


def _request(job: Job) -> dict[str, Any]:
    """Return what determines the results, with no path: inputs go by their content."""
    request: dict[str, Any] = asdict(job) | dict(
        subjects_dir=job.subjects_dir is not None
    )
    for name in ("contrast", "sources", "search", "runs", "mri"):
        if not request[name]:  # so that the records of earlier releases still match
            del request[name]
    if job.mri is not None:
        request["mri"] = _digest(job.mri.path(job.recording))
    if job.runs is not None:
        request["runs"]["paths"] = [Path(path).name for path in job.runs.paths]
        request["evoked"] = None
        request["files"] = {path.name: _digest(path) for path in job.runs.sidecars()}
    for role in ("evoked", "forward", "cov"):
        if request[role] is not None:
            require_file(request[role], role.upper())
            request[role] = _digest(Path(request[role]))
    samples = Path(job.evoked).with_suffix(".fdt")  # EEGLAB may keep them apart
    if job.evoked.lower().endswith(".set") and samples.is_file():
        request["evoked"] += _digest(samples)
    return dict(json.loads(json.dumps(request)))


def _digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _fingerprint(path: Path) -> dict[str, Any]:
    return dict(size=path.stat().st_size, sha256=_digest(path))


def _changed(run: dict[str, Any], folder: Path) -> list[str]:
    """Name the run's files that exist, but not as they were written."""
    return [
        name
        for name, known in run["files"].items()
        if (folder / name).is_file()
        and not known.items() <= _fingerprint(folder / name).items()
    ]


def _read_runs(folder: Path) -> Runs:
    try:
        record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
        version = record["version"]
    except FileNotFoundError:
        return {}
    except (ValueError, KeyError, TypeError):
        version = None
    if version == 1:  # one run, with the path of subjects_dir and only the files' sizes
        request = record["request"]
        request["subjects_dir"] = request["subjects_dir"] is not None
        files = {name: dict(size=size) for name, size in record["files"].items()}
        stem = next(n for n in files if n.endswith(FIT_ENDING)).removesuffix(FIT_ENDING)
        return {stem: dict(request=request, files=files, outcome=record["outcome"])}
    if version != _RECORD_VERSION:
        raise ValueError(
            f"{folder / _RECORD} is damaged, or from a newer release. Upgrade, or "
            "remove it."
        )
    return dict(record["runs"])


def _write_runs(folder: Path, runs: Runs) -> None:
    with atomic_path(folder / _RECORD) as partial:
        content = dict(version=_RECORD_VERSION, runs=runs)
        partial.write_text(json.dumps(content, indent=1), encoding="utf-8")
