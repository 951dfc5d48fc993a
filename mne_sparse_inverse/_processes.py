"""Worker processes that end with their parent."""

import os
import sys
import threading
import time
from functools import cache

_PERIOD = 0.2  # s between two looks at the parent
_SYNCHRONIZE = 0x00100000  # Windows's right to wait for a process


@cache
def end_with_parent(parent: int) -> None:
    """Exit soon after the parent process has, however that ends.

    No thread waits on a pipe, which on Windows can deadlock libraries that still load.
    """
    threading.Thread(target=_watch, args=[parent], daemon=True).start()


def _watch(parent: int) -> None:
    if sys.platform == "win32":  # there, an orphan keeps its parent's number
        import _winapi

        handle = _winapi.OpenProcess(_SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(_PERIOD)
    os._exit(1)
