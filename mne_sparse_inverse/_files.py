"""Writing files so that a crash leaves nothing half done."""

import os
import platform
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]


def refuse_overwrite(path: Path, overwrite: bool, remedy: str) -> None:
    """Raise if ``path`` exists and the user did not ask to replace it."""
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists already. {remedy}")


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """Yield a hidden scratch folder from which a rename into ``parent`` is atomic."""
    clear_leftovers(parent)
    # On Windows, tempfile would retry an unwritable folder for a very long time, and
    # files would keep its folder's private permissions.
    folder = parent / f"{_prefix()}{os.getpid()}-{secrets.token_hex(6)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def clear_leftovers(parent: Path) -> None:
    """Remove the scratch folders of this machine's processes that were killed."""
    if os.name != "posix":  # elsewhere, asking after a process would end it
        return
    for folder in parent.glob(f"{_prefix()}*"):
        with suppress(PermissionError, ValueError):  # another user's, or not ours
            if _has_ended(int(folder.name.removeprefix(_prefix()).split("-")[0])):
                shutil.rmtree(folder, ignore_errors=True)


def publish(source: Path, target: Path) -> None:
    """Rename a file or a flat folder, so that not even a power cut leaves it empty."""
    for path in [*source.iterdir(), source] if source.is_dir() else [source]:
        _flush(path)
    os.replace(source, target)
    _flush(target.parent)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which becomes ``path`` if the block succeeds."""
    with staging_folder(path.parent) as folder:
        yield folder / path.name
        publish(folder / path.name, path)


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Name the file in whatever error reading it raises."""
    try:
        yield
    except PermissionError:
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise ValueError(
            f"{path} cannot be read: it is damaged or cut ({error}). Copy it again."
        ) from error


def _prefix() -> str:
    return f".partial-{zlib.crc32(platform.node().encode()):08x}-"


def _has_ended(pid: int) -> bool:
    # A dead process still takes signals until it is reaped. An orphan waits for the
    # system's first process to do that, which in a container may be late or never.
    with suppress(OSError):  # it is gone, or there is no /proc
        if b"\nState:\tZ" in Path(f"/proc/{pid}/status").read_bytes():
            return True
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return True
    return False


def _flush(path: Path) -> None:
    is_folder = path.is_dir()
    # Not every system can flush a folder.
    with suppress(OSError) if is_folder else nullcontext():
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
