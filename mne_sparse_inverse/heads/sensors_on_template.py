"""A forward solution on the template for the user's own sensors."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import check_choice
from .._messages import listed, log_level, logger, warn
from ..dipoles.prior import MRI_HEAD, MRI_HEAD_BY_NAMES, OWN_HEAD, TEMPLATE, Prior
from ..recordings.channels import positions_of, rows_of
from ..recordings.consistency import (
    PLACED_ANEW,
    has_position,
    refuse_bipolar,
    unfit_kinds,
)
from ..recordings.inputs import require_type
from .cache import cached, cached_forward
from .geometry import Geometry, is_template, mri_head_of, read_geometry
from .placement.coregistration import Coregistration, coregister
from .placement.electrodes import ASK_MONTAGE, standard_montage, standard_places
from .placement.montages import chains_of, on_electrodes
from .placement.positions import Cap, examine
from .template import SPACINGS, forward_on_template, head_to_mri, is_under_the_scalp
from .uncompiled import uncompiled

SPACING = "ico4"  # of the template that stands in for a missing forward
_POOR_FIT = 0.010  # m: the median distance of the digitised points from the scalp
_FEWEST = 4  # electrodes
_FIFF = mne.io.constants.FIFF


class TemplateHead(NamedTuple):
    """The forward, and how well the digitised head fits the template."""

    forward: mne.Forward
    distance: float | None  # m; None for standard positions


def template_forward(info: mne.Info, *, spacing: str = "ico4") -> mne.Forward:
    """Compute a forward solution for your sensors on the fsaverage template.

    It needs no MRI and no download, and is cached by the sensors' geometry. Digitised
    points are checked and fitted to the template's scalp. Electrodes with only a name,
    or with an idealised position, get their place in the 10-05 system; unknown names
    are left out, with a warning. See :doc:`/from_epochs`.

    Parameters
    ----------
    info : mne.Info
        The sensors. MEG needs a digitised head.
    spacing : "ico3" | "ico4" | "oct6" | "ico5"
        About 1,200, 4,600, 7,400 or 18,000 sources on the white surface. The medial
        wall has none.

    Returns
    -------
    forward : mne.Forward
        With free orientations, and the channel names of ``info``. For a bipolar
        montage it has the electrodes, and is passed with those data as they are.
    """
    return template_head_of(on_electrodes(info)[0], spacing).forward


def head_for(info: mne.Info, forward: mne.Forward | None) -> tuple[mne.Forward, dict]:
    """Return the given forward or the template's, and a note of which it is."""
    montage = dict(montage_chains=count) if (count := len(chains_of(info))) else {}
    if forward is not None:
        require_type("forward", forward, mne.Forward, "a Forward or None")
        return forward, dict(forward="given") | montage
    forward, distance = template_head_of(info, SPACING)
    return forward, dict(
        forward=f"template (fsaverage5, {SPACING})",
        coregistration_mm=distance and round(1e3 * distance, 1),
        **montage,
    )


def prior_for(forward: mne.Forward) -> Prior:
    """Return how wrong a head is taken to be. A template is one even if it is given."""
    if (head := mri_head_of(forward)) is not None:
        return MRI_HEAD if head.is_measured else MRI_HEAD_BY_NAMES
    return TEMPLATE if is_template(forward) else OWN_HEAD


def template_geometry(spacing: str = SPACING) -> Geometry:
    """Return the sources of :func:`template_forward`, which all sensors share."""
    info = mne.create_info(["Fz", "Cz", "C3", "C4"], 1000.0, "eeg")
    return read_geometry(template_forward(info, spacing=spacing))[0]


@log_level(None)
def template_head_of(info: mne.Info, spacing: str) -> TemplateHead:
    """Do the work of :func:`template_forward`."""
    if not isinstance(info, mne.Info):
        raise TypeError(
            f"info must be an Info, such as epochs.info, got {type(info).__name__}."
        )
    check_choice("spacing", spacing, SPACINGS)
    placed, cap = template_cap_of(info)
    if cap is None:
        return _in_helmet(info, placed, spacing)
    if cap.digitised:
        head = _under_digitised_cap(info, cap, spacing)
    else:
        head = TemplateHead(_under_standard_cap(placed, cap, spacing), None)
    head.forward["info"] = mne.Info(dict(head.forward["info"], meas_file=PLACED_ANEW))
    return head


def template_cap_of(info: mne.Info) -> tuple[list[str], Cap | None]:
    """Check the sensors; return the placed electrodes, and their cap if no MEG."""
    has_meg = len(mne.pick_types(info, meg=True, ref_meg=False, exclude=[])) > 0
    eeg = [info["chs"][i] for i in mne.pick_types(info, eeg=True, exclude=[])]
    if not has_meg and not eeg:
        raise ValueError(unfit_kinds(info))
    if has_meg and (not info["dig"] or info["dev_head_t"] is None):
        raise ValueError(
            "MEG needs a digitised head to place the template in the helmet, and these "
            "data have none. Use a file with the fiducials or head shape, or pass a "
            "forward."
        )
    names = [channel["ch_name"] for channel in eeg]
    refuse_bipolar(info, names)
    positions = {ch["ch_name"]: ch["loc"][:3] for ch in eeg if has_position(ch)}
    cap = None if has_meg else examine(names, positions)
    known = (
        {*positions} if cap is None else {*cap.labels, *cap.on_template, *cap.digitised}
    )
    unknown = [name for name in names if name not in known]
    if not has_meg and len(known) < _FEWEST:
        raise ValueError(
            f"Only {len(known)} electrodes have a position or a name of the 10-05 "
            f"system, and a head needs {_FEWEST}. "
            + (
                f"Unknown are {listed(unknown)}. {ASK_MONTAGE}"
                if unknown
                else "Use more."
            )
        )
    if unknown := [name for name in unknown if name not in info["bads"]]:
        warn(
            f"These electrodes have no known position and are left out: "
            f"{', '.join(unknown)}. To use them, set a montage that holds them."
        )
    return [name for name in names if name in known], cap


def helmet_sensors(
    info: mne.Info, electrodes: list[str]
) -> tuple[mne.Info, dict[str, NDArray]]:
    """Return MEG's sensors with the EEG that was digitised with it, and its places."""
    # Reference sensors matter only to CTF's compensation, and MNE models no others.
    has_comps = (
        bool(info["comps"]) and len(mne.pick_types(info, ref_meg=True, exclude=[])) > 0
    )
    picks = mne.pick_types(
        info, meg=True, ref_meg=has_comps, include=electrodes, exclude=[]
    )
    # The upper half of a MEG coil type is its compensation grade.
    grade = max(int(info["chs"][i]["coil_type"]) >> 16 for i in picks)
    if grade and not has_comps:
        warn(
            f"The data have CTF compensation grade {grade}, but lack the reference "
            "sensors, as an ICA does, so the forward is uncompensated. Make it from "
            "the whole recording's info, as in forward=template_forward(raw.info)."
        )
    sensors = mne.pick_info(info, picks, verbose="error")
    sensors["bads"] = []
    places = dict(zip(electrodes, positions_of(info, electrodes)))
    points = np.reshape([*digitised_points(info)[0], *places.values()], (-1, 3))
    if len(points) and not 0.03 < np.median(np.linalg.norm(points, axis=1)) < 0.25:
        raise ValueError(
            "The digitised positions do not have the size of a head in metres. Check "
            "the units of the montage."
        )
    return sensors, places


def _in_helmet(info: mne.Info, electrodes: list[str], spacing: str) -> TemplateHead:
    sensors, places = helmet_sensors(info, electrodes)
    shape, marks = digitised_points(info)
    fit = _fitted(np.reshape([*shape, *places.values()], (-1, 3)), marks, rigid=True)
    coils = [ch["loc"][:3] for ch in sensors["chs"] if ch["kind"] == _FIFF.FIFFV_MEG_CH]
    in_mri = mne.transforms.apply_trans(fit.to_mri @ info["dev_head_t"]["trans"], coils)
    if n_inside := int(is_under_the_scalp(in_mri).sum()):
        warn(
            f"{n_inside} MEG sensors lie inside the template's scalp, so this head is "
            "smaller than the template, as a child's is, and its sources may be off by "
            "centimetres. Pass a forward from its own MRI, or from a template scaled "
            "by mne.scale_mri."
        )
    return TemplateHead(_forward(sensors, spacing, fit.to_mri), fit.distance)


def _under_digitised_cap(info: mne.Info, cap: Cap, spacing: str) -> TemplateHead:
    shape, marks = digitised_points(info, cap)
    electrodes = np.array(list(cap.digitised.values()))
    fit = _fitted(np.vstack([*shape, electrodes]), marks, rigid=False)
    sensors = electrodes_at(dict(zip(cap.digitised, fit.scale * electrodes)))
    return TemplateHead(_forward(sensors, spacing, fit.to_mri), fit.distance)


def _under_standard_cap(names: list[str], cap: Cap, spacing: str) -> mne.Forward:
    trans, to_head = head_to_mri()["trans"], _standard_to_head()
    places = {name: standard_places()[label] for name, label in cap.labels.items()}
    places |= cap.on_template
    sensors = electrodes_at(
        {name: mne.transforms.apply_trans(to_head, places[name]) for name in names}
    )
    if cap.on_template:
        return _forward(sensors, spacing, trans)

    def picked() -> mne.Forward:
        # One forward holds every standard place, so a new choice of them costs little.
        forward = _forward(_all_standard_electrodes(), spacing, trans)
        rows = rows_of([cap.labels[name] for name in names], forward.ch_names)
        gain = forward["sol"]["data"][rows]
        forward["sol"].update(data=gain, nrow=len(rows), row_names=list(names))
        own = dict(chs=sensors["chs"], ch_names=list(names), nchan=len(names))
        forward["info"] = mne.Info(dict(forward["info"]) | own)
        return mne.Forward(forward, _orig_sol=gain, nchan=len(rows))

    return cached_forward(_name_of(sensors, spacing, trans), picked)


def standard_in_head(label: str) -> NDArray:
    """Return a lower-case label's place on the template, (3,) in the head frame."""
    return mne.transforms.apply_trans(_standard_to_head(), standard_places()[label])


@cache
def _standard_to_head() -> NDArray:
    marks = standard_montage().get_positions()
    return mne.transforms.get_ras_to_neuromag_trans(
        marks["nasion"], marks["lpa"], marks["rpa"]
    )


@cache
def _all_standard_electrodes() -> mne.Info:
    points = np.array(list(standard_places().values()))
    points = mne.transforms.apply_trans(_standard_to_head(), points)
    return electrodes_at(dict(zip(standard_places(), points)))


def electrodes_at(places: dict[str, NDArray]) -> mne.Info:
    """Return the info of electrodes at places in the head frame."""
    info = mne.create_info(list(places), 1000.0, "eeg")
    for channel, place in zip(info["chs"], places.values()):
        channel["loc"][:3], channel["loc"][3:] = place, 0
    return info


def digitised_points(
    info: mne.Info, cap: Cap | None = None
) -> tuple[list[NDArray], dict[int, NDArray]]:
    """Return the head shape, and the fiducials by their number."""
    if cap is not None and not np.allclose(cap.to_head, np.eye(3)):
        return [], {}  # nothing shows whether they share the electrodes' fault
    points = info["dig"] or ()
    return [d["r"] for d in points if d["kind"] == _FIFF.FIFFV_POINT_EXTRA], {
        int(d["ident"]): d["r"]
        for d in points
        if d["kind"] == _FIFF.FIFFV_POINT_CARDINAL
    }


def _fitted(points: NDArray, marks: dict[int, NDArray], rigid: bool) -> Coregistration:
    def write(path: Path) -> None:
        matrix, *numbers = uncompiled(coregister, points, marks, rigid)
        path.write_text(json.dumps([matrix.tolist(), *numbers]))

    name = _fingerprint([str(rigid), *map(str, marks)], [points, *marks.values()])
    matrix, scale, distance = cached(
        f"head-{name}.json",
        write,
        lambda path: json.loads(path.read_text()),
        "the place of the digitised head on the template",
    )
    logger.info(f"The head lies {1e3 * distance:.1f} mm from the template's scalp")
    if distance > _POOR_FIT:
        warn(
            f"The coregistration with the template is poor: the digitised points "
            f"lie {1e3 * distance:.0f} mm from its scalp. Check the montage and "
            "its units, or pass a forward made from the subject's own MRI."
        )
    return Coregistration(np.array(matrix), scale, distance)


def _forward(sensors: mne.Info, spacing: str, to_mri: NDArray) -> mne.Forward:
    trans = mne.Transform("head", "mri", to_mri)
    return cached_forward(
        _name_of(sensors, spacing, to_mri),
        lambda: forward_on_template(sensors, spacing, trans, cortex_only=True),
    )


def _name_of(sensors: mne.Info, spacing: str, to_mri: NDArray) -> str:
    parts = [np.append(ch["loc"], int(ch["coil_type"])) for ch in sensors["chs"]]
    parts += [to_mri, *(each["data"]["data"] for each in sensors["comps"])]
    if sensors["dev_head_t"] is not None:
        parts.append(sensors["dev_head_t"]["trans"])
    return f"cortex-{_fingerprint(sensors.ch_names, parts)}-{spacing}"


def _fingerprint(names: list[str], parts: list[NDArray]) -> str:
    numbers = np.concatenate([np.ravel(part) for part in parts]).astype(float)
    content = json.dumps(names).encode() + np.nan_to_num(numbers).round(9).tobytes()
    return hashlib.sha256(content).hexdigest()[:20]
