"""One subject of a batch: skipped if finished, and finished whole or not at all."""

import hashlib
import json
import shutil
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .._messages import log_level
from .arguments import OVERWRITE
from .job import Job, require_file

Outcome = dict[str, Any]  # status ("done", "skipped" or "failed"), message, and results

_RECORD = "finished.json"
_RECORD_VERSION = 1


def failure(error: BaseException | str) -> Outcome:
    """Describe what went wrong, in one line."""
    return dict(status="failed", message=" ".join((str(error) or repr(error)).split()))


def run_subject(job: Job, folder: Path, overwrite: bool) -> Outcome:
    """Fit a subject into its own folder. Errors are returned, not raised."""
    try:
        with warnings.catch_warnings(record=True) as caught, log_level("warning"):
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", RuntimeWarning)
            return _run(job, folder, overwrite, caught)
    except Exception as error:  # whatever it is, the other subjects go on
        return failure(error)


def _run(job: Job, folder: Path, overwrite: bool, caught: list[Any]) -> Outcome:
    partial, retired = (
        folder.with_name(f".{step}-{folder.name}") for step in ("partial", "retired")
    )
    if retired.exists() and not folder.exists():  # a kill came between two renames
        retired.rename(folder)
    for leftover in (partial, retired):
        shutil.rmtree(leftover, ignore_errors=True)
    request, record = _request(job), _read_record(folder)
    if record.get("request") == request:
        sizes = record["files"].items()
        if all(
            (folder / n).is_file() and (folder / n).stat().st_size == size
            for n, size in sizes
        ):
            return record["outcome"] | dict(status="skipped")
    elif folder.exists() and any(folder.iterdir()) and not overwrite:
        origin = "results of other inputs or options" if record else "other files"
        raise FileExistsError(f"{folder} holds {origin}. {OVERWRITE}")

    fit = job.fit(job.read_evoked())
    partial.mkdir()
    try:
        rows = job.write(fit, partial)
        message = " ".join(dict.fromkeys(str(warning.message) for warning in caught))
        outcome = dict(
            status="done", message=message, rows=rows, total_gof_percent=fit.gof
        )
        outcome |= dict(alpha=fit.alpha, converged=fit.converged, n_sources=len(rows))
        files = {path.name: path.stat().st_size for path in partial.iterdir()}
        content = dict(
            version=_RECORD_VERSION, request=request, files=files, outcome=outcome
        )
        (partial / _RECORD).write_text(json.dumps(content, indent=1), encoding="utf-8")
        if folder.exists():
            ours = {_RECORD, *files, *record.get("files", ())}
            _copy_others(folder, partial, ours)
            folder.rename(retired)
        partial.rename(folder)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    shutil.rmtree(retired, ignore_errors=True)
    return outcome


def _request(job: Job) -> dict[str, Any]:
    """Return what determines the results, with the inputs by their content."""
    request = asdict(job)
    for role in ("evoked", "forward", "cov"):
        require_file(request[role], role.upper())
        with open(request[role], "rb") as file:
            request[role] = hashlib.file_digest(file, "sha256").hexdigest()
    return json.loads(json.dumps(request))


def _read_record(folder: Path) -> dict[str, Any]:
    try:
        record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return (
        record
        if isinstance(record, dict) and record.get("version") == _RECORD_VERSION
        else {}
    )


def _copy_others(old: Path, new: Path, ours: set[str]) -> None:
    """Carry over what the user has put into a subject's folder."""
    shutil.copytree(
        old,
        new,
        symlinks=True,
        ignore=lambda folder, names: ours if Path(folder) == old else (),
        dirs_exist_ok=True,
    )
