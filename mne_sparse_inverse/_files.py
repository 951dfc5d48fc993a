"""Writing files so that a crash leaves nothing half done."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def refuse_overwrite(path: Path, overwrite: bool, remedy: str) -> None:
    """Raise if ``path`` exists and the user did not ask to replace it."""
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists already. {remedy}")


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """Yield a hidden scratch folder from which a rename into ``parent`` is atomic."""
    folder = Path(tempfile.mkdtemp(prefix=".partial-", dir=parent))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which becomes ``path`` if the block succeeds."""
    with staging_folder(path.parent) as folder:
        yield folder / path.name
        os.replace(folder / path.name, path)
