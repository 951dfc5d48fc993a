"""A forward solution on the template for the user's own sensors."""

import hashlib
import json
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import check_choice
from .._files import atomic_path
from .._messages import listed, log_level, logger, warn
from ..problem.consistency import has_position, refuse_bipolar, unfit_kinds
from .electrodes import ASK_MONTAGE, standard_montage, standard_positions
from .template import (
    SPACINGS,
    SUBJECT,
    cache_folder,
    cached_forward,
    fiducials,
    forward_on_template,
    head_to_mri,
    template_subjects_dir,
)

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
    points are fitted to the template's scalp. Electrodes with only a name get their
    place in the 10-05 system; unknown names are left out, with a warning.

    Parameters
    ----------
    info : mne.Info
        The sensors. MEG needs a digitised head.
    spacing : "ico3" | "ico4" | "oct6" | "ico5"
        About 1,300, 5,000, 8,000 or 20,000 sources on the white surface.

    Returns
    -------
    forward : mne.Forward
        With free orientations, and the channel names of ``info``.
    """
    return template_head_of(info, spacing).forward


def template_head_of(info: mne.Info, spacing: str) -> TemplateHead:
    """Do the work of :func:`template_forward`."""
    if not isinstance(info, mne.Info):
        raise TypeError(
            f"info must be an Info, such as epochs.info, got {type(info).__name__}."
        )
    check_choice("spacing", spacing, SPACINGS)
    sensors, by_name = _placed_sensors(info)
    name = f"sensors-{_fingerprint(sensors)}"
    trans, distance = (head_to_mri(), None) if by_name else _cached_fit(sensors, name)
    if distance is not None:
        logger.info(f"The head lies {1e3 * distance:.1f} mm from the template's scalp")
        if distance > _POOR_FIT:
            warn(
                f"The coregistration with the template is poor: the digitised points "
                f"lie {1e3 * distance:.0f} mm from its scalp. Check the montage and "
                "its units, or pass a forward made from the subject's own MRI."
            )
    forward = cached_forward(
        f"{name}-{spacing}", lambda: forward_on_template(sensors, spacing, trans)
    )
    return TemplateHead(forward, distance)


def _placed_sensors(info: mne.Info) -> tuple[mne.Info, bool]:
    """Return the sensors that have a place, and whether names alone gave it."""
    meg = mne.pick_types(info, meg=True, ref_meg=False, exclude=[]).tolist()
    eeg = mne.pick_types(info, eeg=True, exclude=[]).tolist()
    if not meg and not eeg:
        raise ValueError(unfit_kinds(info))
    if meg and (not info["dig"] or info["dev_head_t"] is None):
        raise ValueError(
            "MEG needs a digitised head to place the template in the helmet, and these "
            "data have none. Use a file with the fiducials or head shape, or pass a "
            "forward."
        )
    names = [info.ch_names[i] for i in eeg]
    refuse_bipolar(info, names)
    placed = [info.ch_names[i] for i in eeg if has_position(info["chs"][i])]
    by_name = not meg and len(placed) <= len(names) / 2
    if by_name:
        places = standard_positions(names)
        placed = list(places)
    unknown = [name for name in names if name not in placed]
    if not meg and len(placed) < _FEWEST:
        raise ValueError(
            f"Only {len(placed)} electrodes have a position or a name of the 10-05 "
            f"system; not so {listed(unknown or names)}. {ASK_MONTAGE}"
        )
    if unknown := [name for name in unknown if name not in info["bads"]]:
        warn(
            f"These electrodes have no known position and are left out: "
            f"{', '.join(unknown)}. To use them, set a montage that holds them."
        )
    with log_level("error"):
        if by_name:
            marks = standard_montage().get_positions()
            montage = mne.channels.make_dig_montage(
                places, marks["nasion"], marks["lpa"], marks["rpa"], coord_frame="mri"
            )
            return mne.create_info(placed, 1000.0, "eeg").set_montage(montage), True
        references = mne.pick_types(info, meg=False, ref_meg=True, exclude=[]).tolist()
        picks = meg + references * bool(meg) + [info.ch_names.index(n) for n in placed]
        sensors = mne.pick_info(info, sorted(picks))
    sensors["bads"] = []
    points = _head_points(sensors)
    if len(points) and not 0.03 < np.median(np.linalg.norm(points, axis=1)) < 0.25:
        raise ValueError(
            "The digitised positions do not have the size of a head in metres. Check "
            "the units of the montage."
        )
    return sensors, False


def _head_points(info: mne.Info) -> NDArray:
    """Return the electrodes and the head shape, (n, 3)."""
    shape = [d["r"] for d in info["dig"] or () if d["kind"] == _FIFF.FIFFV_POINT_EXTRA]
    caps = [ch["loc"][:3] for ch in info["chs"] if ch["kind"] == _FIFF.FIFFV_EEG_CH]
    return np.reshape(shape + caps, (-1, 3))


def _fingerprint(info: mne.Info) -> str:
    parts = [np.append(ch["loc"], int(ch["coil_type"])) for ch in info["chs"]]
    parts += [point["r"] for point in info["dig"] or ()]
    parts += [each["data"]["data"] for each in info["comps"]]
    if info["dev_head_t"] is not None:
        parts.append(info["dev_head_t"]["trans"])
    numbers = np.concatenate([np.ravel(part) for part in parts]).astype(float)
    content = json.dumps(info.ch_names).encode() + np.nan_to_num(numbers).tobytes()
    return hashlib.sha256(content).hexdigest()[:20]


def _cached_fit(info: mne.Info, name: str) -> tuple[mne.Transform, float]:
    path = cache_folder() / f"{name}.json"
    if not path.exists():
        with log_level("error"):
            matrix, distance = _coregistration(info)
        with atomic_path(path) as partial:
            partial.write_text(json.dumps([matrix.tolist(), distance]))
    matrix, distance = json.loads(path.read_text())
    return mne.Transform("head", "mri", np.array(matrix)), distance


def _coregistration(info: mne.Info) -> tuple[NDArray, float]:
    """Return the head-to-MRI matrix, and the points' median distance from the scalp."""
    own = {
        d["ident"]: d["r"]
        for d in info["dig"] or ()
        if d["kind"] == _FIFF.FIFFV_POINT_CARDINAL
    }
    # Without fiducials of its own, the head frame is taken to be the template's.
    to_head = mne.transforms.invert_transform(head_to_mri())
    usual = {
        d["ident"]: mne.transforms.apply_trans(to_head, d["r"]) for d in fiducials()
    }
    marks, points = usual | own, _head_points(info)
    montage = mne.channels.make_dig_montage(
        nasion=marks[_FIFF.FIFFV_POINT_NASION],
        lpa=marks[_FIFF.FIFFV_POINT_LPA],
        rpa=marks[_FIFF.FIFFV_POINT_RPA],
        hsp=points if len(points) else np.array(list(marks.values())),
        coord_frame="head",
    )
    shape = mne.create_info(1, 1000.0, "misc").set_montage(montage)
    fit = mne.coreg.Coregistration(shape, SUBJECT, template_subjects_dir(), fiducials())
    fit.fit_fiducials()
    if len(points) >= _FEWEST:
        fit.fit_icp(20, nasion_weight=2.0)
    return fit.trans["trans"], float(np.median(fit.compute_dig_mri_distances()))
