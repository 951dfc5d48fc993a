"""The one check for artefacts: whether a source is no brain activity, and why."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import listed, warn
from ..solvers.core.blocks import energy
from .channels import average_reference, good_data, kinds_of

_EYES = np.array([[-0.032, 0.085, -0.01], [0.032, 0.085, -0.01]])  # m, head frame
_LIKE_THE_EYES = 0.85  # the share of a map that their fields explain
_BESIDE_THE_EYES = 0.07  # m
_BRIEFEST = 0.05  # s at half its height: a blink or a saccade lasts longer than a spike
_BEATS = (0.35, 1.5)  # s from one heartbeat to the next
_STEADY = 0.15  # the share by which that time changes from beat to beat, at most
_SMALLEST_QRS = 50e-6  # V
_MUSCLE = 25.0  # Hz: above this, muscles outweigh the brain
_BROAD = 20.0  # Hz: no rhythm is this wide
_MAINS = (50.0, 60.0)  # Hz, where the recording does not say


class Spectra(NamedTuple):
    """The power of each channel in the sets of data that were compared."""

    freqs: NDArray  # (n_freqs,) in Hz
    powers: NDArray  # (n_sets, n_channels, n_freqs)
    band: tuple[float, float]


class Signs(NamedTuple):
    """What a route knows, beyond the fitted data, that can give an artefact away."""

    whole: mne.Evoked | None = None  # the whole epoch; it may hold an ECG
    # (n_marks, n_times): a spike's map over time, with each mark in the middle.
    traces: NDArray | None = None
    ecg: NDArray | None = None  # (n_times,) at the times of ``whole``, which lacks it
    spectra: Spectra | None = None
    freqs: Sequence[float] = ()  # Hz, of a steady state


class Suspect(NamedTuple):
    """A source to be checked."""

    name: str
    position: NDArray  # (3,) in m, head frame
    course: NDArray  # (n_times,) in the window
    field: NDArray  # (rank,) whitened


def check_artefacts(
    evoked: mne.Evoked,
    names: list[str],
    points: NDArray,
    whitener: NDArray,
    suspects: list[Suspect],
    signs: Signs,
) -> None:
    """Warn of the mains, and of sources that are an electrode, eye, heart or muscle.

    Parameters
    ----------
    evoked : mne.Evoked
        The fitted window.
    names : list of str
        The channels in use.
    points : ndarray, shape (n_names, 3)
        Their positions in m; those of electrodes are in the head frame.
    whitener : ndarray, shape (rank, n_names)
    suspects : list of Suspect
    signs : Signs
    """
    if (mains := _mains(evoked.info, signs)) is not None:
        warn(
            f"The fitted frequencies hold {mains:g} Hz, which looks like the mains. "
            "Its hum can pass for sources. Choose frequencies beside it, or remove it "
            "with a notch filter."
        )
    whole, kinds = signs.whole or evoked, kinds_of(evoked.info, names)
    reference = average_reference(kinds)
    data, epoch = (reference @ good_data(each, names) for each in (evoked, whole))
    eeg = (kinds == "eeg") & np.isfinite(points).all(axis=1)
    start = int(np.abs(whole.times - evoked.times[0]).argmin())
    window, found = slice(start, start + data.shape[1]), dict[str, list[str]]()
    whitened_epoch = whitener @ epoch
    for suspect in suspects:
        values = data @ suspect.course
        white = whitener @ values
        if (channel := _one_channel(values, whitener, suspects, kinds)) is not None:
            cause = (
                f"one faulty channel, {names[channel]}, as when an electrode pops or "
                "drifts. Look at that channel, and add it to info['bads']"
            )
        elif _is_heart(white @ whitened_epoch, whole, signs):
            cause = (
                "the heart: it keeps time with the heartbeat. Compare the events with "
                "the ECG, or remove the heart's component with ICA"
            )
        elif _is_eyes(values[eeg], points[eeg], suspect.position) and _is_slow(
            values[eeg] @ epoch[eeg], window, whole.info["sfreq"]
        ):
            cause = (
                "the eyes: a blink or an eye movement may go with the events. Reject "
                "those trials, or remove the eyes' components with ICA"
            )
        elif signs.spectra and _is_muscle(values, points, signs.spectra, whole.info):
            cause = (
                "a muscle: its power changes over a far wider band than a rhythm's "
                "does. Check its spectrum, and remove the muscle's components with ICA"
            )
        else:
            continue
        found.setdefault(cause, []).append(suspect.name)
    for cause, own in found.items():
        warn(f"The map of {listed(own, 10)} looks like that of {cause}.")


def ecg_rows(info: mne.Info) -> list[int]:
    """Return the channels of the ECG, which an EDF file marks only by their names."""
    return [
        row
        for row, (name, kind) in enumerate(zip(info.ch_names, info.get_channel_types()))
        if kind == "ecg" or "ECG" in name.upper() or "EKG" in name.upper()
    ]


def _one_channel(
    values: NDArray, whitener: NDArray, suspects: list[Suspect], kinds: NDArray
) -> int | None:
    """Return a channel that holds most of a map, and fits it better than any source."""
    white = whitener @ values
    fields = np.column_stack([whitener, *(suspect.field for suspect in suspects)])
    shares = (white @ fields) ** 2 / (
        energy(white) * np.sum(fields**2, axis=0) + 1e-300
    )
    channel = int(shares[: len(values)].argmax())
    own = values[kinds == kinds[channel]]
    is_alone = len(own) >= 8 and values[channel] ** 2 > energy(own) / 2
    is_better = 1 - shares[channel] < (1 - shares[len(values) :].max()) / 2
    return channel if is_alone and is_better else None


def _is_eyes(values: NDArray, points: NDArray, position: NDArray) -> bool:
    """Say whether a source's place, and its map at some electrodes, are the eyes'."""
    is_behind = np.linalg.norm(_EYES - position, axis=1).min() < _BESIDE_THE_EYES
    if len(points) < 8 or not is_behind:
        return False
    offsets = points - _EYES[:, None]
    distances = np.linalg.norm(offsets, axis=2, keepdims=True).clip(0.03)
    # Both eyes move together, and each is a dipole.
    fields = (offsets / distances**3).sum(axis=0)
    basis = np.linalg.qr(fields - fields.mean(axis=0))[0]
    is_beside = distances[:, np.abs(values).argmax()].min() < _BESIDE_THE_EYES
    return bool(is_beside and energy(values @ basis) > _LIKE_THE_EYES * energy(values))


def _is_slow(course: NDArray, window: slice, sfreq: float) -> bool:
    """Say whether an epoch's peak in a window lasts as long as an eye's movement."""
    peak = window.start + int(np.abs(course[window]).argmax())
    low = np.flatnonzero(course / (course[peak] or 1.0) < 0.5)
    before = low[low < peak].max(initial=-1)
    after = low[low > peak].min(initial=len(course))
    return bool(after == len(course) or after - before - 1 >= _BRIEFEST * sfreq)


def _is_heart(course: NDArray, whole: mne.Evoked, signs: Signs) -> bool:
    """Say whether a time course is the ECG's, or recurs as steadily as a pulse."""
    ecg = whole.data[ecg_rows(whole.info)] if signs.ecg is None else signs.ecg[None]
    course = course - course.mean()
    for lead in np.nan_to_num(ecg):
        lead = lead - np.median(lead)
        has_qrs = np.abs(lead).max() > max(_SMALLEST_QRS, 8 * np.median(np.abs(lead)))
        if has_qrs and (lead @ course) ** 2 > energy(lead) * energy(course) / 2:
            return True
    if signs.traces is None or len(signs.traces) < 3:
        return False
    middle, sfreq = signs.traces.shape[1] // 2, whole.info["sfreq"]
    lags = np.arange(round(_BEATS[0] * sfreq), round(_BEATS[1] * sfreq))
    sides = signs.traces[:, [middle - lags, middle + lags]]
    # The first sample that is about as high as the mark is the next beat.
    is_high = sides > 0.6 * np.median(signs.traces[:, middle])
    before, after = lags[is_high.argmax(axis=2)].T
    is_steady = np.abs(after - before) <= _STEADY * (after + before) / 2
    return bool(np.mean(is_steady & is_high.any(axis=2).all(axis=1)) > 0.6)


def _is_muscle(
    values: NDArray, points: NDArray, spectra: Spectra, info: mne.Info
) -> bool:
    """Say whether the power at a map's peak changes as broadly as a muscle's does.

    Either the change goes on above the band, or it fills a wide and fast band at the
    edge of the cap, where the muscles are.
    """
    (freqs, powers, (low, high)), peak = spectra, int(np.abs(values).argmax())
    if len(powers) < 2:
        return False
    changes = 10 * np.log10((powers[0, peak] + 1e-300) / (powers[1, peak] + 1e-300))
    is_inside, top = (low <= freqs) & (freqs <= high), 0.9 * min(info["lowpass"], 110)
    if not is_inside.any():
        return False
    changes *= np.sign(changes[is_inside].mean())
    above = changes[(freqs > max(_MUSCLE + 10, 1.3 * high)) & (freqs < top)]
    if len(above) >= 3 and np.median(above) > max(2, 0.7 * changes[is_inside].mean()):
        return True
    is_raised = (
        is_inside & (freqs > _MUSCLE) & (changes > changes[is_inside].mean() / 2)
    )
    is_low = points[peak, 2] <= np.median(points[:, 2])
    return bool(is_low and is_raised.sum() * freqs[1] >= _BROAD)


def _mains(info: mne.Info, signs: Signs) -> float | None:
    """Return a frequency of the mains that was asked for, or that peaks in the band."""
    lines = np.outer(np.arange(1, 5), info["line_freq"] or _MAINS).ravel()
    for line in lines.tolist():
        if any(abs(freq - line) < 0.25 for freq in signs.freqs):
            return line
        if signs.spectra is not None:
            freqs, powers, (low, high) = signs.spectra
            offsets, step = freqs - line, freqs[1]
            is_line = np.abs(offsets) <= step
            if not (low - step <= line <= high + step and is_line.any()):
                continue
            is_beside = (2 * step < np.abs(offsets)) & (
                np.abs(offsets) < max(6 * step, 4)
            )
            sides = is_beside & (offsets < 0), is_beside & (offsets > 0)
            usual = [np.median(powers[..., s], axis=2) for s in sides if s.any()]
            if not usual:
                continue
            is_peak = powers[..., is_line].max(axis=2) > 2 * np.max(usual, axis=0)
            if is_peak.mean(axis=1).max() > 0.5:  # of the channels, in either set
                return line
    return None
