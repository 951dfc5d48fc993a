"""Saving fits and studies, each to one HDF5 file, and reading them back.

The layouts are described in ``doc/file_format.rst``. A change to one needs a new
version of its format, and a reader for every earlier one.
"""

import tempfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ...heads.geometry import Geometry, Space
from ...recordings.averages import evoked_from
from ..activity import Activity
from ..base import DipoleSamples, SourceResult
from ..parts import Coefficients, Rhythm, Spikes
from ..source import Source
from ..spatial_filter import SpatialFilter, TrialMean
from .hdf5 import Format

FIT = Format("fit", "SparseFit.save", "mne_sparse_inverse", version=5)
STUDY = Format("study", "StudyFit.save", "mne_sparse_inverse_study", version=3)

# The attributes that files know by another name.
_KEYS = dict(
    sources="generators",
    certainties="certainty",
    spatial_filter="sensing",
    trial_mean="spread",
)
_CLASSES = dict(
    activity=Activity,
    samples=DipoleSamples,
    spatial_filter=SpatialFilter,
    trial_mean=TrialMean,
    rhythm=Rhythm,
    spikes=Spikes,
)


def pack(result: SourceResult) -> dict[str, Any]:
    """Return the tree that a file holds of a fit or a study."""
    content = {
        _KEYS.get(f.name, f.name): getattr(result, f.name) for f in fields(result)
    }
    evoked, residual = content.pop("evoked"), content.pop("residual")
    return content | dict(
        recording=None if evoked is None else _pack_recording(evoked, residual)
    )


def unpack(content: dict[str, Any]) -> dict[str, Any]:
    """Return a result's attributes. Those that an old format lacks have defaults."""
    names = {key: name for name, key in _KEYS.items()}
    found = {
        names.get(key, key): value
        for key, value in content.items()
        if key != "versions"
    }
    for name, kind in _CLASSES.items():
        if found.get(name) is not None:
            found[name] = kind(**found[name])
    spaces = [Space(**space) for space in found["geometry"]["spaces"]]
    recording = found.pop("recording", None)
    evoked, residual = _unpack_recording(recording) if recording else (None, None)
    # h5io reads booleans back as numbers.
    flags = ("debias", "joint", "smooth")
    params = {
        k: bool(v) if k in flags and v in (0, 1) else v
        for k, v in found["params"].items()
    }
    return (
        dict(cautions=[])
        | found
        | dict(
            geometry=Geometry(**found["geometry"] | dict(spaces=spaces)),
            sources=[Source(**entry) for entry in found["sources"]],
            params=params,
            evoked=evoked,
            residual=residual,
        )
    )


def unpack_fit(content: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a fit of any format version up to the present one."""
    return unpack(content) | dict(
        coefficients=[Coefficients(**entry) for entry in content["coefficients"]],
        converged=bool(content["converged"]),
        extended=bool(content.get("extended", content["method"] == "svb_sccd")),
    )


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
        labels = {key: packed[key] for key in ("comment", "nave", "kind")}
        view = evoked_from(packed[name], info, packed["tmin"], **labels)
        view.baseline = packed["baseline"] and tuple(packed["baseline"])
        views.append(view)
    return views
