"""Files that take long to compute, and can always be computed again."""

import atexit
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import mne

from .._files import atomic_path, staging_folder
from .._messages import log_level, logger

T = TypeVar("T")


def cache_folder() -> Path:
    """Return the folder for the template and its forward solutions."""
    from platformdirs import user_cache_dir

    root = os.environ.get("MNE_SPARSE_INVERSE_CACHE")
    # The last part changes whenever a cached file's content does under the same name.
    folder = Path(root or user_cache_dir("mne-sparse-inverse")) / "v1"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with staging_folder(folder):
            pass
    except OSError:
        return _stand_in(folder)
    return folder


def cached(
    name: str,
    write: Callable[[Path], object],
    read: Callable[[Path], T],
    what: str = "",
) -> T:
    """Read a file from the cache, writing it first if it is missing or damaged.

    The log then tells the user ``what`` they wait for.
    """
    path = cache_folder() / name
    # A damaged file fails in many ways, and of a cut one MNE may only warn.
    with suppress(Exception), warnings.catch_warnings(), log_level("warning"):
        warnings.simplefilter("error", RuntimeWarning)
        return read(path)
    logger.info(f"Computing {what or name}. That takes up to 20 s, and is done once.")
    with log_level("warning"):
        with atomic_path(path) as partial:
            write(partial)
        return read(path)


def cached_forward(name: str, build: Callable[[], mne.Forward]) -> mne.Forward:
    """Read a forward solution from the cache, building it first if need be."""
    return cached(
        f"{name}-fwd.fif",
        lambda path: mne.write_forward_solution(path, build()),
        mne.read_forward_solution,
        "a head model for these sensors",
    )


@cache
def _stand_in(wanted: Path) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="mne-sparse-inverse-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    logger.warning(
        f"The cache folder {wanted} cannot be written, so a temporary one is used and "
        "the template is computed anew in each run. Set MNE_SPARSE_INVERSE_CACHE to a "
        "folder of your own."
    )
    return folder
