"""The process that fits one subject. It reads its task, and prints its outcome."""

import json
import os
import sys
import threading
from pathlib import Path

from .job import Job
from .subject import run_subject


def _end_with_parent() -> None:
    """Exit at once when the input closes, as it does however the parent ends."""
    while os.read(0, 1024):
        pass
    os._exit(1)


def main() -> None:
    """Run the task on the first line of the input."""
    job, folder, overwrite = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    answer = os.dup(1)
    os.dup2(2, 1)  # whatever else is printed must not mix with the outcome
    outcome = run_subject(Job(**job), Path(folder), overwrite)
    with open(answer, "w", encoding="ascii") as pipe:
        json.dump(outcome, pipe)


if __name__ == "__main__":
    main()
