"""Computing a head in a second process, in which MNE compiles nothing.

With numba installed, MNE takes 25 s to compile its forward code, which then saves about
a second for each head. Its switch is an environment variable that holds for a whole
process, and we leave the user's own process as it is.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

import mne

from .._processes import end_with_parent

T = TypeVar("T")

_MOST_CALLS = 4  # a process that computes more heads gains by MNE's compiled code
_calls = count(1)


def uncompiled(
    function: Callable[..., T], *args: Any, meanwhile: Callable[[], None] = lambda: None
) -> T:
    """Return ``function(*args)``, and call ``meanwhile`` if there is a wait for it.

    If the other process fails or warns, the function runs here, where the user sees it.
    """
    if _is_worthwhile():
        with suppress(OSError), tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "call"
            path.write_bytes(pickle.dumps((function, args)))
            if _run(path, meanwhile) == 0:
                return pickle.loads(path.read_bytes())
    return function(*args)


def _is_worthwhile() -> bool:
    compiles = os.environ.get("MNE_USE_NUMBA", "true").lower() == "true"
    # Inside another program, such as MATLAB, the executable may be that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return compiles and is_python and next(_calls) <= _MOST_CALLS


def _run(path: Path, meanwhile: Callable[[], None]) -> int:
    """Replace a pickled call by its result, and return the exit code."""
    changes = dict(MNE_USE_NUMBA="false", PYTHONPATH=os.pathsep.join(sys.path))
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(path), str(os.getpid())],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | changes,
    ) as process:
        try:
            meanwhile()
            return process.wait()
        finally:
            process.kill()


def _answer(path: Path) -> None:
    mne.set_log_level("warning")
    warnings.simplefilter("error", RuntimeWarning)
    function, args = pickle.loads(path.read_bytes())
    path.write_bytes(pickle.dumps(function(*args)))


if __name__ == "__main__":
    end_with_parent(int(sys.argv[2]))
    _answer(Path(sys.argv[1]))
