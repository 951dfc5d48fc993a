"""Reading the input files, and saying what is wrong with one that cannot be read."""

import html
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import mne

from .._messages import log_level, warn
from .conditions import condition_of
from .sidecars import HARMLESS, bids_root_of, read_with_sidecars

_CUT = ("Invalid tag", "tag directory missing", "truncated")  # in MNE's warnings
_DATA = "*-ave.fif, *-epo.fif, epoched *.set, *.mul or *.avr"
_HARMLESS = ("naming conventions", *HARMLESS)
_CONTINUOUS = tuple(
    ".edf .bdf .gdf .vhdr .vmrk .cnt .con .sqd .mff .ds .eeg .cdt .nxe .lay .nedf "
    "raw.fif raw.fif.gz".split()
)
_EPOCHS, _FIF, _BESA = ("epo.fif", "epo.fif.gz"), (".fif", ".fif.gz"), (".mul", ".avr")
# What a FIF file holds, by the names of mne.what.
_CONTENTS = dict(
    raw="a continuous recording",
    epochs="epochs",
    evoked="averages",
    forward="a forward solution",
    cov="a covariance",
    ica="an ICA",
    inverse="an inverse operator",
    src="a source space",
    transform="a coregistration",
    events="events",
    proj="projectors",
)


def require_file(path: str, role: str) -> None:
    """Raise unless the input that the command calls ``role`` exists."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"The {role} file {path} does not exist.")


def read_data(
    path: str, role: str = "EVOKED", preload: bool = True
) -> list[mne.Evoked] | mne.BaseEpochs:
    """Read epochs, or all averages. No projector is applied: it would spread NaN."""
    name, content = path.lower().rstrip("/\\"), "evoked"
    if name.endswith(_CONTINUOUS) and Path(path).exists():
        content = "raw"
    elif name.endswith(_EPOCHS):
        content = "epochs"
    elif name.endswith(_FIF) and not name.endswith(("ave.fif", "ave.fif.gz")):
        content = _content_of(path)
    elif Path(path).is_file() and not name.endswith((".set", *_BESA, *_FIF)):
        if _content_of(path) not in ("evoked", "forward", "cov"):
            raise ValueError(
                f"{path} cannot be read as {role}: its format is not known. Give "
                f"{_DATA}." + " The order is EVOKED FORWARD COV." * role.isupper()
            )
    if content == "raw":
        raise _continuous(path, role)
    reader: Callable[..., Any] = partial(
        mne.read_evokeds, proj=False, allow_maxshield=True
    )
    if name.endswith(".set"):
        reader = mne.read_epochs_eeglab
    elif name.endswith(_BESA):
        reader = _read_besa
    elif content == "epochs":
        reader = partial(mne.read_epochs, proj=False, preload=preload)
    try:
        found = _read(reader, path, role, _DATA)
    except ValueError as error:
        if "does not seem to contain epochs" in str(error):  # EEGLAB's, and continuous
            raise _continuous(path, role) from error
        raise
    if not isinstance(found, list):
        return found
    for evoked in found:
        evoked.comment = decoded(evoked.comment or "")
    return [evoked for evoked in found if evoked.kind == "average"]


def read_recording(path: str, condition: str | None = None) -> Any:
    """Read epochs, or a continuous recording of any format; neither is loaded.

    A recording in a BIDS folder comes with what its sidecar files say.
    """
    if not Path(path).exists():  # some formats are folders
        raise FileNotFoundError(f"The file {path} does not exist.")
    if path.lower().endswith(_BESA):
        raise ValueError(
            f"{path} holds an average, and this needs a continuous recording or "
            "epochs. Use the command 'fit' for it."
        )
    path = _header_of(path)

    def read(name: str, verbose: str) -> Any:
        if bids_root_of(name) is not None:
            return read_with_sidecars(name, verbose)
        is_unnamed = name.endswith(_FIF) and not name.endswith(_CONTINUOUS + _EPOCHS)
        if name.endswith(_EPOCHS) or (is_unnamed and _content_of(name) == "epochs"):
            return mne.read_epochs(name, proj=False, preload=False, verbose=verbose)
        try:
            return mne.io.read_raw(name, verbose=verbose)
        except TypeError:  # EEGLAB's epochs have the same ending
            if not name.lower().endswith(".set"):
                raise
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


def _continuous(path: str, role: str) -> ValueError:
    return ValueError(
        f"{path} is a continuous recording, and {role} must hold epochs or averages. "
        "Cut it with mne.Epochs and save that as *-epo.fif; or use the command "
        "'rhythms' or 'spikes', which read it as it is."
    )


def _read_besa(path: str, verbose: str) -> list[mne.Evoked]:
    return [mne.read_evoked_besa(path, verbose=verbose)]


def _header_of(path: str) -> str:
    """Return the header of a file that holds only samples or marks, or the file."""
    given = Path(path)
    ending = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}.get(
        given.suffix.lower()
    )
    if ending is None:
        return path
    if (header := given.with_suffix(ending)).is_file():
        return str(header)
    with open(given, "rb") as file:
        if file.read(4) in (b"EEG-", b"QI-4", b"DAE-"):  # Nihon Kohden's own .eeg
            return path
    raise FileNotFoundError(
        f"{path} is only a part of a recording, and its header {header.name} is "
        "missing. Copy all its files into one folder, and pass the header."
    )


def _content_of(path: str) -> str:
    """Say what a FIF file holds, whatever its name; "unknown" if it is none."""
    with warnings.catch_warnings(), log_level("error"), suppress(Exception):
        warnings.simplefilter("ignore")
        return str(mne.what(path))
    return "unknown"


def _cause(failure: Exception, path: str, kind: str) -> str:
    """Say why a file could not be read. Only what is left over is called damaged."""
    said = " ".join(str(failure).split()).rstrip(".")
    if isinstance(failure, ImportError):
        package = (failure.name or "").partition(".")[0]
    else:  # as MNE words it
        package = "".join(re.findall(r"the module (\w+)\S* is needed", said)[:1])
    if package:
        return f"its format needs the package {package}. Run 'pip install {package}'"
    if isinstance(failure, OSError | ImportError):
        return said
    if "Unsupported file type" in said:
        return "its format is not known to MNE. Export it as EDF or BrainVision"
    if path.lower().endswith(_FIF) and (content := _content_of(path)) in _CONTENTS:
        return f"it holds {_CONTENTS[content]}, and is no {kind} file"
    return f"it is damaged, or no {kind} file: {said}"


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
        raise ValueError(
            f"{path} cannot be read as {role}: {_cause(failure, path, kind)}."
            + " The order is EVOKED FORWARD COV." * role.isupper()  # the command's
        ) from failure
    for message in messages:
        if not any(sign in message for sign in _HARMLESS):
            warn(f"{Path(path).name}: {message}")
    return content
