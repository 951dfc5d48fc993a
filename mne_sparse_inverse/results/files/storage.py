"""Saving fits and studies, each to one HDF5 file, and reading them back.

The layouts are described in ``doc/file_format.rst``. A change to one needs a new
version of its format, and a reader for every earlier one.
"""

import json
import tempfile
from dataclasses import fields
from datetime import datetime
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..._steps import Steps, step
from ...heads.geometry import Geometry, MriHead, Space
from ...recordings.averages import evoked_from
from ..activity import Activity
from ..band_power import BandPower
from ..base import DipoleSamples, SourceResult
from ..parts import Coefficients, Rhythm, Spikes
from ..source import Source
from ..spatial_filter import SpatialFilter, TrialMean
from .hdf5 import Format

FIT = Format("fit", "SparseFit.save", "mne_sparse_inverse", version=6)
STUDY = Format("study", "StudyFit.save", "mne_sparse_inverse_study", version=5)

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
    power=BandPower,
)


def pack(result: SourceResult) -> dict[str, Any]:
    """Return the tree that a file holds of a fit or a study."""
    content = {
        _KEYS.get(f.name, f.name): getattr(result, f.name) for f in fields(result)
    }
    evoked, residual = content.pop("evoked"), content.pop("residual")
    return content | dict(
        recording=None if evoked is None else _pack_recording(evoked, residual),
        steps=json.dumps(result.steps),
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
            geometry=_geometry(found["geometry"]),
            sources=[Source(**entry) for entry in found["sources"]],
            params=params,
            steps=_steps(content),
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


def _geometry(content: dict[str, Any]) -> Geometry:
    spaces, head = (
        [Space(**each) for each in content["spaces"]],
        content.get("mri_head"),
    )
    if head is not None:
        head = MriHead(**head | dict(is_measured=bool(head["is_measured"])))
    content = content | dict(spaces=spaces, mri_head=head)
    return Geometry(**content)


def _steps(content: dict[str, Any]) -> Steps:
    """Return the record of steps. An older file knows only what wrote it."""
    if "steps" in content:
        return tuple(json.loads(content["steps"]))
    versions = content["versions"]
    written = step("software", own=versions["mne_sparse_inverse"], mne=versions["mne"])
    return written, step("unrecorded")


def _pack_recording(evoked: mne.Evoked, residual: mne.Evoked) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit-info.fif"
        mne.io.write_info(path, _with_storable_dates(evoked.info))
        info = np.frombuffer(path.read_bytes(), np.uint8)
    date = evoked.info["meas_date"]
    return dict(
        info=info,
        date=date and date.isoformat(),
        data=evoked.data,
        residual=residual.data,
        tmin=evoked.times[0],
        nave=evoked.nave,
        comment=evoked.comment,
        kind=evoked.kind,
        baseline=evoked.baseline,
    )


def _with_storable_dates(info: mne.Info) -> mne.Info:
    """Copy an info without the dates that FIF cannot hold: before 1901, after 2038."""

    def fits(date: Any) -> bool:
        if isinstance(date, datetime):
            date = date.timestamp()
        elif isinstance(date, dict):  # an identifier, with the time of its making
            date = date["secs"]
        return date is None or -(2**31) <= np.ravel(date)[0] < 2**31

    def cleared(record: Any, *keys: str) -> dict[str, Any]:
        return {k: v for k, v in record.items() if k not in keys or fits(v)}

    own = ("meas_date", "meas_id", "file_id")
    changes: dict[str, Any] = {key: None for key in own if not fits(info[key])}
    if info["helium_info"]:
        changes["helium_info"] = cleared(info["helium_info"], "meas_date")
    changes["proc_history"] = [
        cleared(record, "date", "block_id") for record in info["proc_history"]
    ]
    return mne.Info(dict(info) | changes)


def _unpack_recording(packed: dict[str, Any]) -> list[mne.Evoked]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit-info.fif"
        path.write_bytes(packed["info"].tobytes())
        info = mne.io.read_info(path, verbose="error")
    if packed.get("date") and info["meas_date"] is None:
        info.set_meas_date(datetime.fromisoformat(packed["date"]))
    views = []
    for name in ("data", "residual"):
        labels = {key: packed[key] for key in ("comment", "nave", "kind")}
        view = evoked_from(packed[name], info, packed["tmin"], **labels)
        view.baseline = packed["baseline"] and tuple(packed["baseline"])
        views.append(view)
    return views
