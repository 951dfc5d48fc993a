"""Saving a fit to one HDF5 file, and reading it back.

The layout is described in ``doc/file_format.rst``. A change to it needs a new
``FORMAT_VERSION``, and a reader for every earlier one.
"""

import tempfile
from dataclasses import fields
from importlib.metadata import version
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._files import atomic_path, refuse_overwrite
from .._version import __version__
from ..problem.geometry import Geometry, Space
from .activity import Activity
from .generators import Generator
from .parts import Coefficients
from .record import FitRecord
from .unmixing import Sensing, Spread

FORMAT_VERSION = 3
_ROOT = "mne_sparse_inverse"
_PLAIN_FIELDS = ("method", "params", "alpha", "path", "converged", "gap", "gof")
# h5io can also rebuild objects of any class, which a file must never ask for.
_PLAIN_TYPES = set(
    "dict list tuple ndarray unicode int float bool np_bool_ None".split()
)


def write_record(fit: FitRecord, path: Path, overwrite: bool) -> None:
    """Write a fit atomically."""
    import h5io
    import h5py

    if path.suffix != ".h5":
        raise ValueError(f"The file name must end in -fit.h5, got {path.name!r}.")
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {path.parent} does not exist. Create it first."
        )
    refuse_overwrite(path, overwrite, "Pass overwrite=True to replace it.")
    content = {name: getattr(fit, name) for name in _PLAIN_FIELDS} | dict(
        versions={name: version(name) for name in ("mne", "numpy", "scipy")}
        | {_ROOT: __version__},
        recording=_pack_recording(fit.evoked, fit.residual),
        coefficients=fit.coefficients,
        geometry=fit.geometry,
        activity=fit.activity,
        generators=fit.generators,
        certainty=fit.certainty,
        gof_over_time=fit.gof_over_time,
        extended=fit.extended,
        cautions=fit.cautions,
        sensing=fit.sensing,
        spread=fit.spread,
    )
    with atomic_path(path) as partial:
        h5io.write_hdf5(partial, _plain(content), title=_ROOT, slash="replace")
        with h5py.File(partial, "a") as file:
            file[_ROOT].attrs["format_version"] = FORMAT_VERSION


def read_record(path: Path) -> FitRecord:
    """Read a fit of any format version up to the present one."""
    import h5io

    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        refusal = _refusal(path)
        if not refusal:
            return _unpack(h5io.read_hdf5(path, title=_ROOT, slash="replace"))
    except PermissionError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"{path} is damaged, truncated or not an HDF5 file. Copy it again, or "
            "repeat the fit."
        ) from error
    raise ValueError(f"{path} {refusal}")


def _refusal(path: Path) -> str:
    """Say why a sound HDF5 file cannot be read, if so."""
    import h5py

    foreign = "is not a fit of mne_sparse_inverse. Pass a file from SparseFit.save."
    with h5py.File(path, "r") as file:
        if _ROOT not in file or "format_version" not in file[_ROOT].attrs:
            return foreign
        found = int(file[_ROOT].attrs["format_version"])
        if found > FORMAT_VERSION:
            return (
                f"has format version {found}, which is newer than this release reads "
                f"({FORMAT_VERSION}). Upgrade mne-sparse-inverse."
            )
        return "" if _is_plain(file[_ROOT]) else foreign


def _is_plain(node: Any) -> bool:
    import h5py

    if node.attrs.get("TITLE") not in _PLAIN_TYPES:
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


def _pack_recording(evoked: mne.Evoked, residual: mne.Evoked) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit-info.fif"
        mne.io.write_info(path, evoked.info)
        info = np.frombuffer(path.read_bytes(), np.uint8)
    return dict(
        info=info,
        data=evoked.data,
        residual=residual.data,
        tmin=evoked.times[0],
        nave=evoked.nave,
        comment=evoked.comment,
        kind=evoked.kind,
        baseline=evoked.baseline,
    )


def _unpack_recording(packed: dict[str, Any]) -> list[mne.Evoked]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit-info.fif"
        path.write_bytes(packed["info"].tobytes())
        info = mne.io.read_info(path, verbose="error")
    views = []
    for name in ("data", "residual"):
        labels = {key: packed[key] for key in ("tmin", "comment", "nave", "kind")}
        view = mne.EvokedArray(packed[name], info, **labels, verbose="error")
        view.shift_time(packed["tmin"], relative=False)  # tmin may be between samples
        view.baseline = packed["baseline"] and tuple(packed["baseline"])
        views.append(view)
    return views


def _unpack(content: dict[str, Any]) -> FitRecord:
    evoked, residual = _unpack_recording(content["recording"])
    spaces = [Space(**space) for space in content["geometry"]["spaces"]]
    return FitRecord(
        **{name: content[name] for name in _PLAIN_FIELDS},
        evoked=evoked,
        residual=residual,
        coefficients=[Coefficients(**entry) for entry in content["coefficients"]],
        geometry=Geometry(**content["geometry"] | dict(spaces=spaces)),
        activity=Activity(**content["activity"]),
        generators=[Generator(**entry) for entry in content["generators"]],
        certainty=content["certainty"],
        gof_over_time=content["gof_over_time"],
        # Format 1 lacks these, and the fields that have a default in the records.
        extended=content.get("extended", content["method"] == "svb_sccd"),
        cautions=content.get("cautions", []),
        # Formats 1 and 2 lack these.
        sensing=content.get("sensing") and Sensing(**content["sensing"]),
        spread=content.get("spread") and Spread(**content["spread"]),
    )
