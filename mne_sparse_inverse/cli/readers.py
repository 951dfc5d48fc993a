"""Reading the input files, and saying what is wrong with one that cannot be read."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import mne

from .._messages import warn

_CUT = ("Invalid tag", "tag directory missing", "truncated")  # in MNE's warnings
_HARMLESS = "naming conventions"
_EPOCHS = ("epo.fif", "epo.fif.gz")


def require_file(path: str, role: str) -> None:
    """Raise unless the input that the command calls ``role`` exists."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"The {role} file {path} does not exist.")


def read_data(path: str) -> list[mne.Evoked] | mne.BaseEpochs:
    """Read epochs, or all averages. No projector is applied: it would spread NaN."""
    reader: Callable[..., Any] = partial(
        mne.read_evokeds, proj=False, allow_maxshield=True
    )
    if path.lower().endswith(".set"):
        reader = mne.read_epochs_eeglab
    elif path.endswith(_EPOCHS):
        reader = partial(mne.read_epochs, proj=False)
    found = _read(reader, path, "EVOKED", "*-ave.fif, *-epo.fif or epoched *.set")
    return (
        [e for e in found if e.kind == "average"] if isinstance(found, list) else found
    )


def read_forward(path: str) -> mne.Forward:
    """Read a forward solution."""
    return _read(mne.read_forward_solution, path, "FORWARD", "*-fwd.fif")


def read_cov(path: str) -> mne.Covariance:
    """Read a noise covariance."""
    return _read(mne.read_cov, path, "COV", "*-cov.fif")


def _read(reader: Callable[..., Any], path: str, role: str, kind: str) -> Any:
    require_file(path, role)
    failure = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RuntimeWarning)
        try:
            content = reader(path, verbose="warning")
            if isinstance(content, list) and not content:
                raise ValueError("it holds no average")
        except Exception as error:  # a damaged FIF file fails in many ways
            failure = error
    messages = list(dict.fromkeys(str(warning.message) for warning in caught))
    if any(sign in message for message in messages for sign in _CUT):
        raise ValueError(
            f"{path} cannot be read as {role}: it is truncated or damaged. Copy it "
            "again."
        ) from failure
    if failure is not None:
        cause = (
            ""
            if isinstance(failure, OSError)
            else f"it is damaged, or no {kind} file: "
        )
        raise ValueError(
            f"{path} cannot be read as {role}: {cause}{str(failure).rstrip('.')}. The "
            "order is EVOKED FORWARD COV."
        ) from failure
    for message in messages:
        if _HARMLESS not in message:
            warn(f"{Path(path).name}: {message}")
    return content
