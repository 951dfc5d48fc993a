"""A Dask cluster on this machine's loopback address."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

COMMAND = [sys.executable, "-m", "mne_sparse_inverse"]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def soon(condition):
    return any(condition() or time.sleep(0.1) for _ in range(600))


@contextmanager
def local_cluster(folder, monkeypatch, n_workers):
    """Yield the scheduler's address, and its process and those of the workers."""
    # Every address is explicit, since Dask's own detection would reach for an outside
    # host. Should it try all the same, this hook stops it and the test fails.
    strayed, card, processes = folder / "strayed", folder / "scheduler.json", []
    with open(folder / "sitecustomize.py", "a") as file:
        file.write(f"""
import sys
def only_loopback(event, arguments):
    if event == "socket.connect" and isinstance(arguments[1], tuple):
        if arguments[1][0] != "127.0.0.1":
            import traceback
            with open({str(strayed)!r}, "a") as file:
                traceback.print_stack(file=file)
            raise OSError("only 127.0.0.1 is allowed")
sys.addaudithook(only_loopback)
""")
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)

    def start(role, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments]
        processes.append(
            subprocess.Popen([*command, *LOCAL], cwd=folder, stderr=subprocess.DEVNULL)
        )

    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(card))
        assert soon(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        for _ in range(n_workers):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        yield address, processes
        assert not strayed.exists(), strayed.read_text()
    finally:
        for process in processes:
            process.kill()
            process.wait()
