"""Saving fits and studies, each to one HDF5 file, and reading them back.

The layouts are described in ``doc/file_format.rst``. A change to one needs a new
version of its format, and a reader for every earlier one.
"""

import tempfile
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..problem.geometry import Geometry, Space
from .activity import Activity
from .generators import Generator
from .hdf5 import Format
from .parts import Coefficients
from .record import FitRecord
from .study_record import StudyRecord
from .unmixing import Sensing, Spread

_FIT = Format("fit", "SparseFit.save", "mne_sparse_inverse", version=3)
_STUDY = Format("study", "StudyFit.save", "mne_sparse_inverse_study", version=1)
_PLAIN_FIELDS = ("method", "params", "alpha", "path", "converged", "gap", "gof")


def write_record(fit: FitRecord, path: Path, overwrite: bool) -> None:
    """Write a fit atomically."""
    content = dict(vars(fit))
    content["recording"] = _pack_recording(
        content.pop("evoked"), content.pop("residual")
    )
    _FIT.write(content, path, overwrite)


def read_record(path: Path) -> FitRecord:
    """Read a fit of any format version up to the present one."""
    return _FIT.read(path, _unpack)


def write_study_record(study: StudyRecord, path: Path, overwrite: bool) -> None:
    """Write a study atomically."""
    _STUDY.write(vars(study), path, overwrite)


def read_study_record(path: Path) -> StudyRecord:
    """Read a study of any format version up to the present one."""

    def unpack(content: dict[str, Any]) -> StudyRecord:
        del content["versions"]
        return StudyRecord(**content | _unpack_sources(content))

    return _STUDY.read(path, unpack)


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


def _unpack_sources(content: dict[str, Any]) -> dict[str, Any]:
    spaces = [Space(**space) for space in content["geometry"]["spaces"]]
    return dict(
        geometry=Geometry(**content["geometry"] | dict(spaces=spaces)),
        activity=Activity(**content["activity"]),
        generators=[Generator(**entry) for entry in content["generators"]],
    )


def _unpack(content: dict[str, Any]) -> FitRecord:
    evoked, residual = _unpack_recording(content["recording"])
    return FitRecord(
        **{name: content[name] for name in _PLAIN_FIELDS},
        evoked=evoked,
        residual=residual,
        coefficients=[Coefficients(**entry) for entry in content["coefficients"]],
        **_unpack_sources(content),
        certainty=content["certainty"],
        gof_over_time=content["gof_over_time"],
        # Format 1 lacks these, and the fields that have a default in the records.
        extended=content.get("extended", content["method"] == "svb_sccd"),
        cautions=content.get("cautions", []),
        # Formats 1 and 2 lack these.
        sensing=content.get("sensing") and Sensing(**content["sensing"]),
        spread=content.get("spread") and Spread(**content["spread"]),
    )
