"""One BLAS thread for small algebra.

NumPy and SciPy each bring a thread pool. When small calls alternate between
them, the idle pool spins on the cores that the busy one needs.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_restore = ExitStack()
_depth = 0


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
    global _depth
    try:
        with _lock:
            _depth += 1
            if _depth == 1:
                _restore.enter_context(_controller().limit(limits=1, user_api="blas"))
        yield
    finally:
        with _lock:
            _depth -= 1
            if _depth == 0:
                _restore.close()
