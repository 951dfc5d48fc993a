"""Checks of the three arguments that every method takes."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import mne

from .._checks import check_number

Data: TypeAlias = mne.Evoked | Sequence[mne.Evoked] | mne.BaseEpochs

_LIMIT_VARIABLE = "MNE_SPARSE_INVERSE_MAX_GB"
_DEFAULT_LIMIT = 32.0  # GB

_HINTS = dict(
    Raw="It is a continuous recording: cut it with mne.Epochs and use fit_sources, "
    "or pass it to fit_rhythms or fit_spikes.",
    InverseOperator="Pass the forward solution and covariance that it was made from.",
    path="Read it first, with mne.read_evokeds, read_forward_solution or read_cov.",
    swapped="The order is evoked, forward, noise_cov.",
)


def as_recordings(evoked: Any, forward: Any, noise_cov: Any) -> list[mne.Evoked]:
    """Check the types, and return the data as a list of evoked responses."""
    if isinstance(evoked, mne.BaseEpochs):
        # Iterating advances the object and may drop epochs, so use a copy.
        recordings = list(evoked.copy().iter_evoked(copy=True))
        for recording in recordings:  # that rounded tmin to a whole sample
            recording.shift_time(evoked.times[0], relative=False)
    else:
        recordings = list(evoked) if isinstance(evoked, list | tuple) else [evoked]
    for recording in recordings:
        require_type(
            "evoked", recording, mne.Evoked, "an Evoked, a list of them or Epochs"
        )
    require_type("forward", forward, mne.Forward, "a Forward")
    require_type("noise_cov", noise_cov, mne.Covariance, "a Covariance")
    if not recordings:
        raise ValueError("evoked is empty: pass at least one Evoked or epoch.")
    return recordings


def require_type(name: str, value: Any, wanted: Any, description: str) -> None:
    """Raise, with a hint at the likely slip, unless a value has the wanted type."""
    if isinstance(value, wanted):
        return
    hint = _HINTS.get(type(value).__name__, "")
    if isinstance(value, mne.io.BaseRaw):
        hint = _HINTS["Raw"]
    elif isinstance(value, str | os.PathLike):
        hint = _HINTS["path"]
    elif isinstance(value, mne.Evoked | mne.Forward | mne.Covariance):
        hint = _HINTS["swapped"]
    elif name == "noise_cov":
        hint = hint or "Estimate one with mne.compute_covariance, or use fit_sources."
    raise TypeError(
        f"{name} must be {description}, got {type(value).__name__}. {hint}".strip()
    )


def check_memory(n_bytes: float, forward: mne.Forward, n_times: int) -> None:
    """Refuse a problem that needs more memory than the limit, before any work."""
    setting = os.environ.get(_LIMIT_VARIABLE, _DEFAULT_LIMIT)
    try:
        limit = float(setting)
    except ValueError:
        raise ValueError(
            f"{_LIMIT_VARIABLE} must be a number, got {setting!r}."
        ) from None
    check_number(_LIMIT_VARIABLE, limit, 0, above=True)
    if n_bytes > 1e9 * limit:
        raise ValueError(
            f"{forward['nsource']} sources and {n_times} samples would need about "
            f"{n_bytes / 1e9:.3g} GB of memory, and the limit is {limit:g} GB. Crop or "
            "decimate the data (evoked.crop, evoked.decimate), use a coarser source "
            "space, or raise the limit with the environment variable "
            f"{_LIMIT_VARIABLE}."
        )
