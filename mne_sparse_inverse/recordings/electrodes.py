"""Channels that are faulty but not marked bad: flat ones, and bridged electrodes."""

from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import listed, warn
from .channels import average_reference, kinds_of, rows_of

_FLAT = 1e-8  # of the median variance of its type
_UNLIKE = 3.0  # times the usual misfit with its neighbours: a flat electrode is dead
_AVERAGED = 0.05  # of a channel's variance: so quiet a mean is the reference
# Of the usual variance of the difference between neighbours. In a narrow band, a few
# rhythms make sound neighbours far more alike.
_BRIDGED, _BRIDGED_IN_A_BAND, _NARROW = 0.025, 0.002, 15.0  # the last in Hz
_FEWEST = 8  # electrodes


class SoundChannels(NamedTuple):
    """The channels that can be fitted."""

    names: list[str]
    kinds: NDArray
    # (n_sound, n_channels): it picks them, and takes the mean out of the electrodes.
    operator: NDArray


def sound_channels(
    scatter: NDArray,
    names: list[str],
    info: mne.Info,
    forward: mne.Forward,
    is_band: bool = False,
) -> SoundChannels:
    """Return the channels that can be fitted, and warn of the others.

    ``scatter``, (n_channels, n_channels), is of the data in their own reference.
    """
    kinds, variances = kinds_of(info, names), scatter.diagonal()
    flat, bridged = np.zeros((2, len(names)), dtype=bool)
    for kind in np.unique(kinds):
        own = kinds == kind
        flat[own] = variances[own] < _FLAT * np.median(variances[own])
    eeg = np.flatnonzero(kinds == "eeg")
    if len(eeg) >= _FEWEST:
        rows = rows_of([names[i] for i in eeg], forward["sol"]["row_names"])
        gain = forward["sol"]["data"]
        gain = np.nan_to_num(gain[rows, :: gain.shape[1] // 1000 | 1].astype(float))
        expected, own_scatter = gain @ gain.T, scatter[np.ix_(eeg, eeg)]
        is_band |= (info["lowpass"] or np.inf) - (info["highpass"] or 0) < _NARROW
        limit = _BRIDGED_IN_A_BAND if is_band else _BRIDGED
        bridged[eeg] = _bridged(own_scatter, expected, ~flat[eeg], limit)
        for i in _reference(own_scatter, expected, flat[eeg]):
            flat[eeg[i]] = False
    for faulty, fault in (
        (flat, "are flat"),
        (bridged, "carry one signal, as gel bridges do,"),
    ):
        if faulty.any():
            warn(
                f"The channels {listed(np.array(names)[faulty].tolist(), 12)} {fault} "
                "and are left out. Add them to info['bads'] to settle it."
            )
    is_sound = ~(flat | bridged)
    operator = np.zeros((is_sound.sum(), len(names)))
    operator[:, is_sound] = average_reference(kinds[is_sound])
    return SoundChannels(np.array(names)[is_sound].tolist(), kinds[is_sound], operator)


def _reference(scatter: NDArray, expected: NDArray, flat: NDArray) -> list[int]:
    """Return the flat electrode that is the reference, if one is.

    Zero is then its true potential, and agrees with that of its neighbours.
    """
    if not flat.any():
        return []
    live = scatter[np.ix_(~flat, ~flat)]
    if live.mean() < _AVERAGED * np.median(
        live.diagonal() - 2 * live.mean(0) + live.mean()
    ):
        return []
    size, misfits = expected.diagonal().mean(), {}
    for i in np.flatnonzero(flat):
        block = np.ix_(*[np.append(np.flatnonzero(~flat), i)] * 2)
        # Each electrode is predicted from the others, whatever is common to all.
        precision = np.linalg.inv(
            expected[block] / size + 0.01 * np.eye(len(live) + 1) + 1e3
        )
        errors = np.vecdot(precision @ scatter[block], precision) / precision.diagonal()
        misfits[int(i)] = errors[-1] / max(np.quantile(errors[:-1], 0.75), 1e-300)
    best = min(misfits, key=misfits.__getitem__)
    return [best] if misfits[best] < _UNLIKE else []


def _bridged(
    scatter: NDArray, expected: NDArray, live: NDArray, limit: float
) -> NDArray:
    """Mark neighbours whose electrical distance is far below the usual one."""
    measured, modelled = (
        np.add.outer(m.diagonal(), m.diagonal()) - 2 * m for m in (scatter, expected)
    )
    nearest = np.argsort(modelled, axis=1, kind="stable")[:, 1:7]
    distances = np.take_along_axis(measured, nearest, axis=1)
    usual = np.median(distances.min(axis=1))
    centred = measured - measured.mean(axis=0) - measured.mean(axis=1)[:, None]
    sizes = np.linalg.eigvalsh(-(centred + measured.mean()))
    # A few sources without noise give equal signals by chance.
    if sizes[-min(len(live) // 2, 2 * _FEWEST)] < 1e-5 * sizes[-1]:
        return np.zeros(len(live), dtype=bool)
    return live & ((distances < limit * usual) & live[nearest]).any(axis=1)
