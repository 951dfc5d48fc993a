"""The process that fits one subject. It reads its task, and prints its outcome."""

import json
import os
import sys
from pathlib import Path

from .._processes import end_with_parent
from .job import Job
from .subject import run_subject


def main() -> None:
    """Run the task on the first line of the input; the argument is the parent."""
    end_with_parent(int(sys.argv[1]))
    job, folder, overwrite = json.loads(sys.stdin.readline())
    answer = os.dup(1)
    os.dup2(2, 1)  # whatever else is printed must not mix with the outcome
    outcome = run_subject(Job.from_dict(job), Path(folder), overwrite)
    with open(answer, "w", encoding="ascii") as pipe:
        json.dump(outcome, pipe)


if __name__ == "__main__":
    main()
