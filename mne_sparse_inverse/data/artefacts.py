"""Whether a source looks like the eyes."""

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import warn
from .consistency import channel_kinds

_EYES = np.array([[-0.032, 0.085, -0.01], [0.032, 0.085, -0.01]])  # m, head frame
_LIKE_THE_EYES = 0.85  # explained share of a map
_BESIDE_THE_EYES = 0.07  # m
_BRIEFEST = 0.05  # s at half its height: a blink or a saccade lasts longer than a spike


def is_behind_the_eyes(position: NDArray) -> bool:
    """Say whether a source, in the head frame, could stand in for the eyes."""
    return bool(np.linalg.norm(_EYES - position, axis=1).min() < _BESIDE_THE_EYES)


def is_slow(evoked: mne.Evoked, course: NDArray) -> bool:
    """Say whether the map of a time course lasts as long as an eye's movement does.

    ``evoked`` is the whole epoch, and ``course`` is zero outside the fitted window.
    """
    values = np.nan_to_num(evoked.data[_eeg(evoked.info)])
    if values.shape[1] == 1 or not len(values):
        return True
    values = values - values.mean(axis=0)
    whole = values @ course @ values
    peak = int(np.abs(whole * (course != 0)).argmax())
    low = np.flatnonzero(whole / (whole[peak] or 1.0) < 0.5)
    before = low[low < peak].max(initial=-1)
    after = low[low > peak].min(initial=len(whole))
    return bool(
        after == len(whole) or after - before - 1 >= _BRIEFEST * evoked.info["sfreq"]
    )


def check_eyes(info: mne.Info, maps: dict[str, NDArray]) -> None:
    """Warn if one of some named maps, (n_channels,) each, is that of the eyes."""
    picks = _eeg(info)
    points = np.reshape([info["chs"][i]["loc"][:3] for i in picks], (-1, 3))
    if len(picks) < 8 or not np.isfinite(points).all():
        return
    offsets = points - _EYES[:, None]
    distances = np.linalg.norm(offsets, axis=2, keepdims=True).clip(0.03)
    # Both eyes move together, and each is a dipole.
    fields = (offsets / distances**3).sum(axis=0)
    basis = np.linalg.qr(fields - fields.mean(axis=0))[0]
    beside = distances.min(axis=0)[:, 0] < _BESIDE_THE_EYES
    for name, values in maps.items():
        pattern = values[picks] - values[picks].mean()
        share = np.sum((pattern @ basis) ** 2) / (pattern @ pattern + 1e-300)
        if share > _LIKE_THE_EYES and beside[np.abs(pattern).argmax()]:
            warn(
                f"The map of {name} looks like that of the eyes: a blink or an "
                "eye movement may be locked to the events. Reject those trials, or "
                "remove the eyes' components with ICA."
            )
            return


def _eeg(info: mne.Info) -> list[int]:
    return [i for i, kind in enumerate(channel_kinds(info)) if kind == "eeg"]
