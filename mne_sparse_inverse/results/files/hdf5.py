"""Trees of plain values in HDF5 files, with a format version and without pickle."""

import io
from collections.abc import Callable
from dataclasses import fields
from importlib.metadata import version
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._files import atomic_path, refuse_overwrite
from ..._version import __version__

T = TypeVar("T")

# h5io can also rebuild objects of any class, which a file must never ask for.
_PLAIN_TYPES = set(
    "dict list tuple ndarray unicode int float bool np_bool_ None".split()
)
_COMPRESSED = 1 << 12  # bytes from which an array is


class Format(NamedTuple):
    """One kind of file."""

    noun: str  # "fit" or "study"
    writer: str  # the method that saves it
    root: str  # the group that holds everything
    version: int

    def write(self, content: dict[str, Any], path: Path, overwrite: bool) -> None:
        """Write a tree atomically."""
        import h5io
        import h5py

        if path.suffix != ".h5":
            raise ValueError(
                f"The file name must end in -{self.noun}.h5, got {path.name!r}."
            )
        if not path.parent.is_dir():
            raise FileNotFoundError(
                f"The folder {path.parent} does not exist. Create it first."
            )
        refuse_overwrite(path, overwrite, "Pass overwrite=True to replace it.")
        versions = {name: version(name) for name in ("mne", "numpy", "scipy")}
        content = content | dict(
            versions=versions | dict(mne_sparse_inverse=__version__)
        )
        with h5py.File(io.BytesIO(), "w") as draft, atomic_path(path) as partial:
            h5io.write_hdf5(
                draft, _plain(content), compression=0, title=self.root, slash="replace"
            )
            draft[self.root].attrs["format_version"] = self.version
            # From this version on, HDF5 keeps a checksum of its own structures.
            with h5py.File(partial, "w", libver=("v110", "v110")) as file:
                _copy_with_checksums(draft, file)

    def read(self, path: Path, unpack: Callable[[dict[str, Any]], T]) -> T:
        """Read a tree of any version up to this one, and unpack it."""
        import h5io

        if not path.is_file():
            raise FileNotFoundError(f"There is no file {path}.")
        try:
            refusal = self._refusal(path)
            if not refusal:
                return unpack(h5io.read_hdf5(path, title=self.root, slash="replace"))
        except PermissionError:
            raise
        except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
            raise ValueError(
                f"{path} is damaged, truncated or not an HDF5 file. Copy it again, or "
                f"repeat the {self.noun}."
            ) from error
        raise ValueError(f"{path} {refusal}")

    def _refusal(self, path: Path) -> str:
        """Say why a sound HDF5 file cannot be read, if so."""
        import h5py

        foreign = f"is not a {self.noun} of this package. Pass one from {self.writer}."
        with h5py.File(path, "r") as file:
            if self.root not in file or "format_version" not in file[self.root].attrs:
                return foreign
            found = int(file[self.root].attrs["format_version"])
            if found > self.version:
                return (
                    f"has format version {found}, which is newer than this release "
                    f"reads ({self.version}). Upgrade mne-sparse-inverse."
                )
            return "" if _is_plain(file[self.root]) else foreign


def _copy_with_checksums(source: Any, target: Any) -> None:
    """Copy a group's members, with Fletcher's checksum on every array."""
    import h5py

    for name, node in source.items():
        if isinstance(node, h5py.Group):
            _copy_with_checksums(node, copy := target.create_group(name))
        else:
            values = np.asarray(node[()])
            options = (
                dict(chunks=values.shape, fletcher32=True)
                if values.size and values.ndim
                else {}
            )
            if values.nbytes > _COMPRESSED:
                options = dict(fletcher32=True, compression="gzip")
            copy = target.create_dataset(name, data=values, **options)
        # Text of variable length would go to a heap without a checksum, on whose damage
        # HDF5 never returns.
        for key, value in node.attrs.items():
            copy.attrs[key] = np.bytes_(value) if isinstance(value, str) else value


def _is_plain(node: Any) -> bool:
    import h5py

    title = node.attrs.get("TITLE")
    if (title.decode() if isinstance(title, bytes) else title) not in _PLAIN_TYPES:
        return False
    return not isinstance(node, h5py.Group) or all(
        isinstance(node.get(name, getlink=True), h5py.HardLink)
        and _is_plain(node[name])
        for name in node
    )


def _plain(value: Any) -> Any:
    """Reduce a value to dicts, lists, arrays, strings and numbers."""
    if value is None or isinstance(value, bool | np.bool_):
        return value if value is None else bool(value)
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if hasattr(value, "__dataclass_fields__"):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value]
