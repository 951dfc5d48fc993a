"""How loops are compiled. numba is slow to import, so their modules load late."""

import hashlib
import logging
import pickletools
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

_MARK = "_from_"  # stands before the digest in the names of cached files
_OPTIONS: dict[str, Any] = dict(
    nogil=True,
    error_model="numpy",
    fastmath={"reassoc", "contract", "nsz", "arcp"},
    no_cfunc_wrapper=True,
    _nrt=False,  # these loops allocate nothing, and counting references is slow
)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep its machine code on disk.

    numba looks for changes only in the function's own file. Its cached files are named
    after the function, so a digest of its whole folder goes into that name.
    """
    try:
        digest = _digest(Path(function.__code__.co_filename).parent)
        function.__qualname__ += _MARK + digest
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except (OSError, RuntimeError):  # there is no source, or no folder to write to
        return numba.njit(**_OPTIONS)(function)
    _clean_cache(Path(dispatcher.stats.cache_path), digest)
    return dispatcher


def linked(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls; that takes less time."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function only as a part of its callers.

    numba optimises each function anew with all that it calls. So this pays for one that
    calls much, and is called from few places.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


@cache
def _digest(folder: Path) -> str:
    paths = [Path(__file__), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"\0".join(map(Path.read_bytes, paths))).hexdigest()[:12]


@cache
def _clean_cache(folder: Path, digest: str) -> None:
    """Delete machine code of other sources, and damaged files, on which numba fails."""
    for path in folder.glob("*.nb[ic]"):
        with suppress(OSError):  # another process may be doing the same
            if _MARK + digest not in path.name or not _is_whole(path):
                path.unlink()
    if not any(folder.glob("*.nbc")):
        message = "Compiling code. That takes up to 15 s, and is done once."
        logging.getLogger("mne").info(message)


def _is_whole(path: Path) -> bool:
    """Say whether a cached file holds its pickles: two in an index, one in code."""
    with open(path, "rb") as file:
        try:
            for _ in range(2 if path.suffix == ".nbi" else 1):
                for _ in pickletools.genops(file):
                    pass
        except (ValueError, MemoryError):
            return False
        return not file.read(1)
