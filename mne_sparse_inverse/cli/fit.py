"""The ``fit`` command."""

import argparse

from .._files import refuse_overwrite, staging_folder
from .._messages import collected_warnings
from ..results.table import source_line
from .arguments import OVERWRITE
from .job import Job, install
from .names import results_in


def main(arguments: argparse.Namespace) -> int:
    """Fit one recording, and write its results."""
    job, out = Job.from_arguments(arguments), arguments.out
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(f"--out {out} is a file. Name a folder.")
    with collected_warnings():  # those of reading become cautions of the fit
        data, stem = job.read(out)
        for path in results_in(out, stem):
            refuse_overwrite(path, arguments.overwrite, OVERWRITE)
        fit = job.fit(data)
    out.mkdir(parents=True, exist_ok=True)
    with staging_folder(out) as staging:
        rows = job.write(fit, staging, stem)
        for path in results_in(out, stem):  # another run may have been quicker
            refuse_overwrite(path, arguments.overwrite, OVERWRITE)
        install(staging, out, stem)
    print(fit, *(f"  {source_line(row)}" for row in rows), sep="\n")
    print(f"Wrote {len(results_in(out, stem))} files: {out / stem}-*")
    return 0
