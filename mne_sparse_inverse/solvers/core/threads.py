"""One BLAS thread for small algebra, and all cores for passes over a large array.

NumPy and SciPy each bring a thread pool. When small calls alternate between
them, the idle pool spins on the cores that the busy one needs.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from queue import SimpleQueue

from threadpoolctl import ThreadpoolController

_MOST_THREADS = 8  # more would only wait for memory
_LIMITS = ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")  # joblib's workers have both

_lock = threading.Lock()
_restore = ExitStack()
_depth = 0
_allowed = 1  # threads, before the limit was set


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that it is found)

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread, and restore the caller's setting afterwards.

    The setting is global, so with several Python threads only the last one to
    leave restores it.
    """
    global _allowed, _depth
    try:
        with _lock:
            _allowed = allowed_threads()
            _depth += 1
            if _depth == 1:
                _restore.enter_context(_controller().limit(limits=1, user_api="blas"))
        yield
    finally:
        with _lock:
            _depth -= 1
            if _depth == 0:
                _restore.close()


def allowed_threads() -> int:
    """Return how many threads the caller lets BLAS use, whatever we limit it to."""
    if _depth:
        return _allowed
    pools = _controller().select(user_api="blas").lib_controllers
    if pools:
        return min(pool.num_threads for pool in pools)
    # Apple's Accelerate cannot be asked, so only the environment can set a limit.
    from joblib import cpu_count

    limits = (os.environ.get(name, "").strip() for name in _LIMITS)
    return max(min([cpu_count(), *(int(n) for n in limits if n.isdecimal())]), 1)


def for_each(work: Callable[[slice], None], parts: Sequence[slice]) -> None:
    """Work on independent parts of an array, in as many threads as BLAS may use.

    Unlike BLAS's own threads, these also share the copies and sums between products.
    """
    count = min(_MOST_THREADS, len(parts), allowed_threads())
    if count <= 1:
        for part in parts:
            work(part)
        return
    waiting = SimpleQueue[slice | None]()
    for each in [*parts, *[None] * count]:
        waiting.put(each)

    def take_parts() -> None:
        while (part := waiting.get()) is not None:
            work(part)

    with one_thread():
        helpers = [_helpers(os.getpid()).submit(take_parts) for _ in range(count - 1)]
        try:
            take_parts()
        finally:  # a helper that is still busy for another caller is not waited for
            started = [helper for helper in helpers if not helper.cancel()]
            wait(started)
        for helper in started:
            helper.result()


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Return threads that stay, since starting one takes as long as a small pass.

    A forked process has none of its parent's threads, and so needs its own.
    """
    return ThreadPoolExecutor(_MOST_THREADS - 1)
