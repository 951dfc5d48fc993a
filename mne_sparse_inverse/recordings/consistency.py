"""Whether data, forward and covariance belong together and can be localised."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import listed, warn

_FIFF = mne.io.constants.FIFF
_MOVED = 0.003  # m: sensors that moved so far, in the mean, move the sources too
_MANY = 0.1  # share of a type's good channels
# In place of a file's name: the forward's electrodes were moved onto the template.
PLACED_ANEW = "electrodes placed on the template"


def has_position(channel: dict) -> bool:
    """Say whether a channel has a position; MNE marks none by NaN or zeros."""
    return bool(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any())


def unfit_kinds(info: mne.Info) -> str:
    """Explain that a recording has no channel of a type that can be fitted."""
    kinds = sorted(set(info.get_channel_types()))
    names = dict(
        seeg="seeg (sEEG)", ecog="ecog (ECoG)", csd="csd (current source density)"
    )
    found = ", ".join(names.get(kind, kind) for kind in kinds)
    return (
        f"The data hold only channels of type {found}"
        ", and only MEG and scalp EEG potentials can be localised. If the types are "
        "wrong, correct them with set_channel_types."
    )


def refuse_bipolar(info: mne.Info, names: list[str]) -> None:
    """Raise if any of the named channels is a difference of two unknown electrodes."""
    wanted, bipolar = set(names), _FIFF.FIFFV_COIL_EEG_BIPOLAR
    found = [ch["ch_name"] for ch in info["chs"] if ch["coil_type"] == bipolar]
    if found := [name for name in found if name in wanted]:
        raise ValueError(
            f"{listed(found)} have a bipolar reference, but their names do not say "
            "of which electrodes. Name each after both, as in 'Fp1-F7', or use the "
            "data from before set_bipolar_reference."
        )


def check_mismatches(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    names: list[str],
    assumed: Mapping[str, Any] | None = None,
) -> None:
    """Warn if the sensors are not where the forward has them, or many are lost.

    ``assumed`` says whether the forward and the covariance were given, or made by us.
    """
    kind_of = dict(zip(info.ch_names, channel_kinds(info)))
    kinds = np.array([kind_of[name] for name in names])
    offsets = _positions(info, names) - _positions(forward["info"], names)
    moved = np.linalg.norm(offsets, axis=1)
    if forward["info"].get("meas_file") == PLACED_ANEW:
        moved[:] = 0
    for sensors, own in (
        ("MEG sensors", kinds != "eeg"),
        ("electrodes", kinds == "eeg"),
    ):
        known = moved[own & np.isfinite(moved)]
        if len(known) and (distance := np.sqrt(np.mean(known**2))) > _MOVED:
            warn(
                f"The position of the {sensors} relative to the head differs by "
                f"{1e3 * distance:.0f} mm between data and forward, so sources may be "
                "off by as much, or split. Compute the forward from these data's info."
            )
    bads = set(info["bads"])
    for role, what, other, its_bads in (
        (
            "forward",
            "the forward",
            forward["sol"]["row_names"],
            forward["info"]["bads"],
        ),
        ("noise_cov", "noise_cov", noise_cov.ch_names, noise_cov["bads"]),
    ):
        present = set(other) - set(its_bads)
        if (assumed or {}).get(
            role, "given"
        ) != "given" or present >= kind_of.keys() - bads:
            continue
        for kind in np.unique(kinds):
            good = [n for n, k in kind_of.items() if k == kind and n not in bads]
            lost = [name for name in good if name not in present]
            if len(lost) > _MANY * len(good):
                warn(
                    f"{len(lost)} of the {len(good)} good {kind} channels are dropped, "
                    f"because {what} lacks them or marks them bad: {listed(lost)}. "
                    "Compute it for all channels, or mark them as bad in the data."
                )


def sensor_names(info: mne.Info) -> list[str]:
    """List the MEG and EEG channels, bad ones included."""
    return [name for name, kind in zip(info.ch_names, channel_kinds(info)) if kind]


def channel_kinds(info: mne.Info) -> list[str]:
    """Return "mag", "grad", "eeg" or "" for each channel; MNE's own lookup is slow."""
    meg, eeg = _FIFF.FIFFV_MEG_CH, _FIFF.FIFFV_EEG_CH  # these lookups are slow too
    gradient, density = _FIFF.FIFF_UNIT_T_M, _FIFF.FIFFV_COIL_EEG_CSD
    kinds = []
    for channel in info["chs"]:
        kind = ""
        if channel["kind"] == meg:
            kind = "grad" if channel["unit"] == gradient else "mag"
        elif channel["kind"] == eeg:
            kind = "" if channel["coil_type"] == density else "eeg"
        kinds.append(kind)
    return kinds


def _positions(info: mne.Info, names: list[str]) -> NDArray:
    """Return the sensors' positions in the head frame, NaN where unknown."""
    channels = list(map(dict(zip(info["ch_names"], info["chs"])).__getitem__, names))
    points = np.array([channel["loc"] for channel in channels], dtype=float)[:, :3]
    points[~points.any(axis=1)] = np.nan
    meg = np.array([channel["kind"] for channel in channels]) == _FIFF.FIFFV_MEG_CH
    to_head = info.get("dev_head_t")
    points[meg] = (
        np.nan if to_head is None else mne.transforms.apply_trans(to_head, points[meg])
    )
    return points
