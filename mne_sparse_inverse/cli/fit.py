"""The ``fit`` command."""

import argparse

from .._messages import collected_warnings
from .job import Job
from .output import deliver, refuse_results


def main(arguments: argparse.Namespace) -> int:
    """Fit one recording, and write its results."""
    job = Job.from_arguments(arguments)
    with collected_warnings():  # those of reading become cautions of the fit
        data, stem = job.read(arguments.out)
        refuse_results(arguments.out, stem, arguments.overwrite)
        fit = job.fit(data)
    deliver(fit, stem, arguments)
    return 0
