"""Which channels take part, and what is projected out of them."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import listed, logger
from .consistency import channel_kinds, refuse_bipolar, sensor_names, unfit_kinds

_DEPENDENT = 1e-2  # projection vectors closer than this count once, as in MNE


def usable_channels(
    infos: Sequence[mne.Info], forward: mne.Forward, noise_cov: mne.Covariance | None
) -> list[str]:
    """List the M/EEG channels that all inputs have and none marks as bad.

    They come in the forward's order, so the order of the data does not matter.
    """
    usable = set(forward["sol"]["row_names"]) - set(forward["info"]["bads"])
    if noise_cov is not None:
        usable &= set(noise_cov.ch_names) - set(noise_cov["bads"])
    for info in infos:
        sensors = set(sensor_names(info))
        if not sensors:
            raise ValueError(unfit_kinds(info))
        usable &= sensors - set(info["bads"])
    names = [name for name in forward["sol"]["row_names"] if name in usable]
    for info in infos:
        refuse_bipolar(info, names if len(names) > 1 else info.ch_names)
    if len(names) < 2:
        inputs = dict(evoked=infos[0], forward=forward, noise_cov=noise_cov)
        starts = "; ".join(
            f"{role}: {listed(each.ch_names, 2)}"
            for role, each in inputs.items()
            if each
        )
        raise ValueError(
            f"The inputs have {len(names) or 'no'} good MEG or EEG channels in common "
            f"({starts}). Check that all come from one recording, and their bads."
        )
    for info in infos:
        _check_compensation(info, forward, names)
    return names


def rows_of(names: Sequence[str], all_names: Sequence[str]) -> NDArray[np.intp]:
    """Return the position of each of ``names`` in ``all_names``."""
    position = {name: row for row, name in enumerate(all_names)}
    return np.array([position[name] for name in names], dtype=np.intp)


def kinds_of(info: mne.Info, names: Sequence[str]) -> NDArray[np.str_]:
    """Return "mag", "grad" or "eeg" for each of the named channels."""
    return np.array(channel_kinds(info))[rows_of(names, info.ch_names)]


def _check_compensation(info: mne.Info, forward: mne.Forward, names: list[str]) -> None:
    used, meg = set(names), mne.io.constants.FIFF.FIFFV_MEG_CH

    def grades(source: mne.Info) -> set[int]:
        channels = [ch for ch in source["chs"] if ch["ch_name"] in used]
        coils = {(ch["kind"], ch["coil_type"]) for ch in channels}
        # The upper half of a MEG coil type is its compensation grade.
        return {int(coil) >> 16 for kind, coil in coils if kind == meg}

    ours, theirs = grades(info), grades(forward["info"])
    if ours != theirs:
        raise ValueError(
            f"The data have CTF compensation grade {max(ours, default=0)} but the "
            f"forward was computed for grade {max(theirs, default=0)}. Compute the "
            "forward from this evoked.info, or go back to the continuous recording and "
            "call raw.apply_gradient_compensation before cutting epochs. The "
            "covariance needs the same grade."
        )


def projected_out(
    infos: Sequence[mne.Info],
    noise_cov: mne.Covariance,
    names: list[str],
    is_eeg: NDArray[np.bool_],
) -> NDArray:
    """Return an orthonormal basis, (n_channels, n_vectors), of what is removed.

    That is every projector, applied yet or not, and the mean over the EEG
    channels. Without that mean, data, gain and noise agree whichever common
    reference each of them had.
    """
    projectors = [p for info in infos for p in info["projs"]] + list(noise_cov["projs"])
    stacked = np.vstack([is_eeg, projector_vectors(projectors, names)])
    average = mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    if is_eeg.any() and all(p["kind"] != average for p in infos[0]["projs"]):
        logger.info("Re-referencing EEG data, gain and noise to their average")
    lengths = np.linalg.norm(stacked, axis=1)
    if not lengths.any():
        return np.zeros((len(names), 0))
    unit = stacked[lengths > 0] / lengths[lengths > 0, None]
    # Repeats go first: each would raise the largest singular value.
    distinct = ~np.tril(np.abs(unit @ unit.T) > 1 - 1e-10, -1).any(axis=1)
    basis, singular, _ = np.linalg.svd(unit[distinct].T, full_matrices=False)
    return basis[:, singular > _DEPENDENT * singular[0]]


def projector_vectors(
    projectors: Sequence[mne.Projection], names: list[str]
) -> NDArray:
    """Return the projectors' vectors on the named channels, (n_vectors, n_channels)."""
    vectors = [np.zeros((0, len(names)))]
    for projector in projectors:
        column = {name: i for i, name in enumerate(projector["data"]["col_names"])}
        values = np.atleast_2d(projector["data"]["data"]).astype(float)
        padded = np.column_stack([values, np.zeros(len(values))])
        vectors.append(padded[:, [column.get(name, -1) for name in names]])
    return np.vstack(vectors)


def good_data(evoked: mne.Evoked, names: list[str]) -> NDArray:
    """Return a float64 copy of the named channels, refusing NaN and infinity."""
    require_real(evoked.data)
    if evoked.kind != "average":
        raise ValueError(f"The data are a {evoked.kind}, not an average. Pass that.")
    data = evoked.data[rows_of(names, evoked.ch_names)].astype(float, copy=False)
    require_finite(data, names, "The data")
    return data


def require_real(values: NDArray) -> None:
    """Refuse complex data, such as an analytic signal."""
    if np.iscomplexobj(values):
        raise TypeError("The data are complex. Pass the real-valued recording.")


def require_finite(rows: NDArray, names: list[str], what: str) -> None:
    """Raise, naming the channels, if a (n_channels, n) array is not finite."""
    if np.isfinite(rows).all():
        return
    faults = (~np.isfinite(rows)).sum(axis=1)
    broken = [names[i] for i in np.flatnonzero(faults == faults.max())]
    raise ValueError(
        f"{what} of {listed(broken)} hold NaN or infinite values. Repair them, or "
        "add the channels to evoked.info['bads']."
    )


def average_reference(kinds: NDArray) -> NDArray:
    """Return the matrix that takes the mean out of the EEG channels."""
    is_eeg = kinds == "eeg"
    return np.eye(len(kinds)) - np.outer(is_eeg, is_eeg) / max(is_eeg.sum(), 1)


def positions_of(info: Any, names: list[str]) -> NDArray:
    """Return the named channels' positions, (n_names, 3) in m, from an info."""
    known = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    unknown = np.full(3, np.nan)
    return np.array([known.get(name, unknown) for name in names])
