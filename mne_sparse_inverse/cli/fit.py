"""The ``fit`` command."""

import argparse
import os

from .._files import refuse_overwrite, staging_folder
from ..results.table import source_name
from .arguments import OVERWRITE
from .job import Job, results_in


def main(arguments: argparse.Namespace) -> int:
    """Fit one recording, and write its results."""
    job, out = Job.from_arguments(arguments), arguments.out
    evoked = job.read_evoked()
    stem = job.stem(evoked)
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(f"--out {out} is a file. Name a folder.")
    for path in results_in(out, stem):
        refuse_overwrite(path, arguments.overwrite, OVERWRITE)
    fit = job.fit(evoked)
    out.mkdir(parents=True, exist_ok=True)
    with staging_folder(out) as staging:
        rows = job.write(fit, staging)
        # The fit file goes last, so that it never stands beside an incomplete set.
        written = sorted(
            staging.iterdir(), key=lambda path: path.name.endswith("-fit.h5")
        )
        for path in results_in(out, stem):
            refuse_overwrite(path, arguments.overwrite, OVERWRITE)
            path.unlink()
        for path in written:
            os.replace(path, out / path.name)
    print(fit)
    for row in rows:
        print(
            f"  {source_name(row)}, {row['amplitude_nAm']:.3g} nAm at "
            f"{row['peak_ms']:.0f} ms"
        )
    print(f"Wrote {len(written)} files: {out / stem}-*")
    return 0
