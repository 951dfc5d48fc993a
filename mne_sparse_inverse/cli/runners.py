"""Running each subject in a process of its own, here or on a Dask cluster.

A crash, or a kill for lack of memory, then costs that subject alone, and no two
subjects share the state of a library that is not thread-safe.
"""

import json
import os
import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from .._messages import warn
from ..groups.runner import Work
from ..groups.subjects import Subject
from .job import Job
from .subject import Outcome, failure, finished

_SCHEDULER_PATIENCE = 20  # seconds
_WORKER_PATIENCE = 60  # seconds without a worker, once there has been one
_QUEUE_PATIENCE = 3600  # seconds until the first, which may wait in a queue

Answer = tuple[int, str, str]  # a process's exit code, output and last error line


class Task(NamedTuple):
    """One subject's work."""

    job: Job
    folder: Path
    overwrite: bool

    def encoded(self) -> str:
        """Return the line that a worker reads."""
        return json.dumps([asdict(self.job), str(self.folder), self.overwrite]) + "\n"


def locally(tasks: dict[str, Task], n_jobs: int) -> Iterator[tuple[str, Outcome]]:
    """Yield each subject's outcome, with ``n_jobs`` of them at work at a time."""
    from joblib import cpu_count, effective_n_jobs

    count = min(effective_n_jobs(n_jobs), len(tasks))
    threads = str(max(cpu_count() // count, 1))
    pools = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL")]
    pools.append("VECLIB_MAXIMUM_THREADS")
    launch = _launcher(dict.fromkeys(pools, threads))

    def run(task: Task) -> Outcome:
        try:
            earlier = None if task.overwrite else finished(task.job, task.folder)
            return earlier or _outcome(launch(task.encoded()))
        except Exception as error:  # whatever it is, the other subjects go on
            return failure(error)

    pool = ThreadPoolExecutor(count)
    try:
        futures = {pool.submit(run, task): name for name, task in tasks.items()}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def on_cluster(tasks: dict[str, Task], address: str) -> Iterator[tuple[str, Outcome]]:
    """Yield each subject's outcome from the workers of a Dask scheduler."""
    lines = {name: task.encoded() for name, task in tasks.items()}
    for name, answer in _answers(_launcher({}, on_dask=True), lines, address):
        yield (
            name,
            failure(answer) if isinstance(answer, Exception) else _outcome(answer),
        )


def subjects_on_cluster(
    work: Work, subjects: list[Subject], plan: Any, address: str
) -> Iterator[Any]:
    """Yield each subject's part in a study, in their order. Workers write no file."""

    def prepare(task: bytes) -> bytes:  # nested, like the launcher's function
        function, *arguments = pickle.loads(task)
        return pickle.dumps(function(*arguments))

    tasks = {s.name: pickle.dumps((work, s, plan)) for s in subjects}
    order, early = deque(tasks), {}
    with closing(_answers(prepare, tasks, address)) as answers:
        for name, answer in answers:
            if isinstance(answer, Exception):
                message = failure(answer)["message"].removeprefix(f"Subject {name!r}: ")
                raise RuntimeError(f"Subject {name!r}: {message}") from answer
            early[name] = answer
            while order and order[0] in early:
                yield pickle.loads(early.pop(order.popleft()))


def _answers(
    work: Callable[[Any], Any], tasks: Mapping[str, Any], address: str
) -> Generator[tuple[str, Any], None, None]:
    """Yield each task's result as it comes, or the exception that stands for it."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            "--scheduler needs dask.distributed. Run 'pip install distributed', or "
            "install this package with its [cluster] extra."
        ) from error
    try:
        client = Client(address, timeout=_SCHEDULER_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"No Dask scheduler answers at {address} ({error}).") from error
    with client:
        # Dask hands the task of a worker that dies to another one.
        waiting = {
            n: client.submit(work, task, pure=False) for n, task in tasks.items()
        }
        deadline, reason = time.monotonic() + _QUEUE_PATIENCE, "No Dask worker is left."
        while waiting and time.monotonic() < deadline:
            for name in [name for name, future in waiting.items() if future.done()]:
                try:
                    answer = waiting.pop(name).result(_SCHEDULER_PATIENCE)
                except Exception as error:  # its workers died, or it was cancelled
                    answer = error
                yield name, answer
            try:
                has_workers = bool(client.nthreads())
            except Exception:  # a lost connection fails in many ways
                reason = "The Dask scheduler no longer answers."
                break
            if has_workers:
                deadline = time.monotonic() + _WORKER_PATIENCE
            elif waiting:  # Python shows a repeated warning once
                warn(f"The Dask scheduler at {address} has no worker. Waiting for one.")
            time.sleep(0.2)
        for name in waiting:
            yield name, OSError(f"{reason} Start the cluster again, and rerun.")


def _launcher(
    defaults: dict[str, str], on_dask: bool = False
) -> Callable[[str], Answer]:
    """Return the function that runs a task, with defaults for the environment.

    It is nested and uses nothing of this package, so that it travels by value, and
    a scheduler need not have this package.
    """

    def fit_subject(line: str) -> Answer:
        import subprocess
        import sys
        import tempfile

        def is_cancelled() -> bool:
            # Dask cannot stop a running task. It only marks it, once the command that
            # asked for it has gone, however that ended.
            from distributed import get_worker

            worker = get_worker()
            task = worker.state.tasks.get(worker.get_current_task())
            return task is None or task.state == "cancelled"

        command = [
            sys.executable,
            "-m",
            "mne_sparse_inverse.cli.worker",
            str(os.getpid()),
        ]
        with (
            tempfile.TemporaryFile() as output,
            tempfile.TemporaryFile() as log,
            subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=log,
                env=defaults | dict(os.environ),
            ) as process,
        ):
            assert process.stdin
            process.stdin.write(line.encode())
            process.stdin.close()
            while process.poll() is None:
                if on_dask and is_cancelled():
                    process.kill()
                time.sleep(0.05)
            output.seek(0)
            log.seek(0)
            lines = log.read().decode(errors="replace").splitlines()
            return process.returncode, output.read().decode(), "".join(lines[-1:])

    return fit_subject


def _outcome(answer: Answer) -> Outcome:
    code, output, complaint = answer
    try:
        return dict(json.loads(output))
    except ValueError:
        cause = "perhaps for lack of memory" if code < 0 else complaint
        return failure(f"Its process died (exit code {code}), {cause}.")
