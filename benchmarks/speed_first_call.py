"""A new user's first fit_sources, with empty caches, and that of their next process."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from . import harness
from .accuracy.responses import real

SCRIPT = """
import sys, time, mne, mne_sparse_inverse as msi
epochs = mne.read_epochs(sys.argv[1])
start = time.perf_counter()
msi.fit_sources(epochs)
print(time.perf_counter() - start)
"""


def seconds(folder):
    """Time the call in a new process, whose caches and epochs are in the folder."""
    caches = dict.fromkeys(["MNE_SPARSE_INVERSE_CACHE", "NUMBA_CACHE_DIR"], folder)
    environment = os.environ | caches
    environment.pop("MNE_USE_NUMBA", None)
    command = [sys.executable, "-Wignore", "-c", SCRIPT, Path(folder) / "sub-epo.fif"]
    return float(subprocess.check_output(command, env=environment).split()[-1])


def main():
    options, rows = harness.arguments(__doc__, needs_data=True), []
    for name in ("oddball, standards", "words, unrelated"):
        with tempfile.TemporaryDirectory() as folder:
            real(options.data, name).save(Path(folder) / "sub-epo.fif")
            first, later = seconds(folder), min(seconds(folder) for _ in range(3))
        rows.append([name.capitalize(), f"{first:.1f}", f"{later:.1f}"])
    header = ["Epochs", "The first call (s)", "In a later process (s)"]
    harness.report(options.out, "speed_first_call", header, rows)


if __name__ == "__main__":
    main()
