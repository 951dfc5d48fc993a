"""How the sampler's loops are compiled. Only this folder imports numba, and late."""

import hashlib
import logging
import pickletools
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

# Every module whose functions, constants or records end up in the machine code.
SOURCES = ("blocks", "chain", "compiled", "likelihood", "prior", "proposals", "space")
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
    after the function, so a digest of all ``SOURCES`` goes into that name.
    """
    try:
        function.__qualname__ += _MARK + _digest()
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except (OSError, RuntimeError):  # there is no source, or no folder to write to
        return numba.njit(**_OPTIONS)(function)
    _clean_cache(Path(dispatcher.stats.cache_path))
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
def _digest() -> str:
    texts = [Path(__file__).with_name(f"{name}.py").read_bytes() for name in SOURCES]
    return hashlib.sha256(b"\0".join(texts)).hexdigest()[:12]


@cache
def _clean_cache(folder: Path) -> None:
    """Delete machine code of other sources, and damaged files, on which numba fails."""
    for path in folder.glob("*.nb[ic]"):
        with suppress(OSError):  # another process may be doing the same
            if _MARK + _digest() not in path.name or not _is_whole(path):
                path.unlink()
    if not any(folder.glob("*.nbc")):
        message = "Compiling the sampler. That takes about 15 s, and is done only once."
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


@compiled
def fill_grid(sites: NDArray, nearest: NDArray, points: NDArray, reach: float) -> None:
    """Give each voxel the nearest point within reach; both are in voxels.

    Where points lie closer together than voxels, each still gets one of its own.
    ``nearest`` holds each voxel's least squared distance so far.
    """
    for site in range(len(points)):
        x, y, z = points[site, 0], points[site, 1], points[site, 2]
        best, home = np.inf, (0, 0, 0)
        for i in range(max(int(x - reach), 0), int(x + reach) + 1):
            for j in range(max(int(y - reach), 0), int(y + reach) + 1):
                for k in range(max(int(z - reach), 0), int(z + reach) + 1):
                    square = (i - x) ** 2 + (j - y) ** 2 + (k - z) ** 2
                    if square < best and nearest[i, j, k] >= 0:
                        best, home = square, (i, j, k)
                    if square < nearest[i, j, k]:
                        nearest[i, j, k], sites[i, j, k] = square, site
        nearest[home], sites[home] = -1.0, site
