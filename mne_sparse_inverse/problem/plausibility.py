"""Signs that data are not what they seem: another unit, offsets, or the eyes."""

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import warn
from .averaging import as_evoked
from .channels import rows_of
from .consistency import channel_kinds

# For each type: a size that no response reaches, its unit, and the unit of slips.
_LARGEST = dict(
    eeg=(2e-3, "EEG", "V", {1e-3: "mV", 1e-6: "µV"}, 3e-6),
    mag=(1e-9, "magnetometer", "T", {1e-12: "pT", 1e-15: "fT"}, 1e-13),
    grad=(1e-7, "gradiometer", "T/m", {1e-10: "pT/cm", 1e-13: "fT/cm"}, 3e-12),
)
_OFFSET = 4.0  # times the baseline's own variation
_OFFSET_WITHOUT_BASELINE = 10.0  # times the variation of the whole epoch
_EYES = np.array([[-0.032, 0.085, -0.01], [0.032, 0.085, -0.01]])  # m, head frame
_LIKE_THE_EYES = 0.85  # explained share of a map
_BESIDE_THE_EYES = 0.07  # m


def doubt_units(evoked: mne.Evoked, names: list[str]) -> None:
    """Warn if the data are far too large to be in MNE's units."""
    for kind, values in _by_type(evoked, names):
        limit, sensors, unit, slips, usual = _LARGEST[kind]
        size = float(
            np.median(values.std(axis=1) if values.shape[1] > 1 else abs(values))
        )
        if size > limit / 4:
            factor = min(slips, key=lambda factor: abs(np.log(factor * size / usual)))
            warn(
                f"The {sensors} data vary by {size:.2g} {unit}, far more than any "
                f"brain gives. They seem to be in {slips[factor]}, where MNE expects "
                f"the unit {unit}, so all moments are {1 / factor:.0e} times too "
                f"large. Multiply the data by {factor:g}."
            )


def without_offsets(
    evoked: mne.Evoked, names: list[str], baseline: slice
) -> mne.Evoked:
    """Warn of offsets that dwarf the response; subtract them, given a baseline."""
    for _, values in _by_type(evoked, names):
        values = values - values.mean(axis=0)
        before, variation = values[:, baseline], np.sqrt(values.var(axis=1).mean())
        if before.shape[1] > 4:
            offset = np.sqrt(np.mean(before.mean(axis=1) ** 2))
            if offset > max(_OFFSET * np.sqrt(before.var(axis=1).mean()), variation):
                warn(
                    "The channels have offsets that are larger than the response, so "
                    "the baseline's mean was subtracted from each. To choose the "
                    "baseline yourself, call apply_baseline on the data."
                )
                with np.errstate(invalid="ignore"):  # a bad channel may hold anything
                    means = evoked.data[:, baseline].mean(axis=1, keepdims=True)
                    clean = evoked.data - means
                return as_evoked(clean, evoked, evoked.comment, evoked.nave)
        elif np.ptp(evoked.times) > 0.1:
            offset = np.sqrt(np.mean(values.mean(axis=1) ** 2))
            if offset > _OFFSET_WITHOUT_BASELINE * variation:
                warn(
                    "The channels have offsets that are much larger than the response, "
                    "and they may pass for sources. Subtract a baseline, or high-pass "
                    "the recording."
                )
                break
    return evoked


def is_behind_the_eyes(position: NDArray) -> bool:
    """Say whether a source, in the head frame, could stand in for the eyes."""
    return bool(np.linalg.norm(_EYES - position, axis=1).min() < _BESIDE_THE_EYES)


def doubt_eyes(evoked: mne.Evoked, courses: dict[str, NDArray]) -> None:
    """Warn if the EEG map that goes with a named time course is that of the eyes."""
    picks = [i for i, kind in enumerate(channel_kinds(evoked.info)) if kind == "eeg"]
    points = np.reshape([evoked.info["chs"][i]["loc"][:3] for i in picks], (-1, 3))
    if len(picks) < 8 or not np.isfinite(points).all():
        return
    offsets = points - _EYES[:, None]
    distances = np.linalg.norm(offsets, axis=2, keepdims=True).clip(0.03)
    # Both eyes move together, and each is a dipole.
    fields = (offsets / distances**3).sum(axis=0)
    basis = np.linalg.qr(fields - fields.mean(axis=0))[0]
    beside = distances.min(axis=0)[:, 0] < _BESIDE_THE_EYES
    for name, course in courses.items():
        pattern = evoked.data[picks] @ course
        pattern -= pattern.mean()
        share = np.sum((pattern @ basis) ** 2) / (pattern @ pattern + 1e-300)
        if share > _LIKE_THE_EYES and beside[np.abs(pattern).argmax()]:
            warn(
                f"The map of {name} looks like that of the eyes: a blink or an "
                "eye movement may be locked to the events. Reject those trials, or "
                "remove the eyes' components with ICA."
            )
            return


def _by_type(evoked: mne.Evoked, names: list[str]) -> list[tuple[str, NDArray]]:
    rows = rows_of(names, evoked.ch_names)
    kinds = np.array(channel_kinds(evoked.info))[rows]
    return [(kind, evoked.data[rows[kinds == kind]]) for kind in np.unique(kinds)]
