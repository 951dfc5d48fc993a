"""Reading the input files, and saying what is wrong with one that cannot be read."""

import html
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import mne

from .._messages import warn
from .conditions import condition_of

_CUT = ("Invalid tag", "tag directory missing", "truncated")  # in MNE's warnings
_HARMLESS = "naming conventions"
_CONTINUOUS = (
    ".edf",
    ".bdf",
    ".gdf",
    ".vhdr",
    ".cnt",
    ".con",
    ".sqd",
    ".mff",
    ".ds",
    ".eeg",
    ".cdt",
    "raw.fif",
    "raw.fif.gz",
)
_EPOCHS = ("epo.fif", "epo.fif.gz")


def require_file(path: str, role: str) -> None:
    """Raise unless the input that the command calls ``role`` exists."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"The {role} file {path} does not exist.")


def read_data(
    path: str, role: str = "EVOKED", preload: bool = True
) -> list[mne.Evoked] | mne.BaseEpochs:
    """Read epochs, or all averages. No projector is applied: it would spread NaN."""
    if path.lower().rstrip("/\\").endswith(_CONTINUOUS) and Path(path).exists():
        raise ValueError(
            f"{path} is a continuous recording, and {role} must hold epochs or "
            "averages. Cut it with mne.Epochs and save that as *-epo.fif; or use the "
            "command 'rhythms' or 'spikes', which read it as it is."
        )
    reader: Callable[..., Any] = partial(
        mne.read_evokeds, proj=False, allow_maxshield=True
    )
    if path.lower().endswith(".set"):
        reader = mne.read_epochs_eeglab
    elif path.endswith(_EPOCHS):
        reader = partial(mne.read_epochs, proj=False, preload=preload)
    found = _read(reader, path, role, "*-ave.fif, *-epo.fif or epoched *.set")
    if not isinstance(found, list):
        return found
    for evoked in found:
        evoked.comment = decoded(evoked.comment or "")
    return [evoked for evoked in found if evoked.kind == "average"]


def read_recording(path: str, condition: str | None = None) -> Any:
    """Read epochs, or a continuous recording of any format; neither is loaded."""
    if not Path(path).exists():  # some formats are folders
        raise FileNotFoundError(f"The file {path} does not exist.")

    def read(name: str, verbose: str) -> Any:
        if name.endswith(_EPOCHS):
            return mne.read_epochs(name, proj=False, preload=False, verbose=verbose)
        try:
            return mne.io.read_raw(name, verbose=verbose)
        except TypeError:  # EEGLAB's epochs have the same ending
            return mne.read_epochs_eeglab(name, verbose=verbose)

    data = _read(read, path, "a recording", "*-epo.fif, or continuous")
    if condition is not None and not isinstance(data, mne.BaseEpochs):
        raise ValueError(
            f"{path} is a continuous recording, which has no conditions. Choose its "
            "times with --tmin and --tmax, or its annotations with --contrast."
        )
    return data if condition is None else condition_of(data, condition)


def decoded(name: str) -> str:
    """Undo the character references in which FIF keeps text beyond Latin-1."""
    return re.sub(r"&#\d+;", lambda match: html.unescape(match[0]), name)


def read_forward(path: str, role: str = "FORWARD") -> mne.Forward:
    """Read a forward solution."""
    return _read(mne.read_forward_solution, path, role, "*-fwd.fif")


def read_cov(path: str, role: str = "COV") -> mne.Covariance:
    """Read a noise covariance."""
    return _read(mne.read_cov, path, role, "*-cov.fif")


def _read(reader: Callable[..., Any], path: str, role: str, kind: str) -> Any:
    if not Path(path).is_dir():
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
            f"{path} cannot be read as {role}: {cause}{str(failure).rstrip('.')}."
            + " The order is EVOKED FORWARD COV." * role.isupper()  # the command's
        ) from failure
    for message in messages:
        if _HARMLESS not in message:
            warn(f"{Path(path).name}: {message}")
    return content
