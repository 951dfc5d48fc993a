"""Finding each subject's recordings in a BIDS folder, or in a pipeline's output."""

import re
from pathlib import Path

from ..._checks import suggest
from ..._messages import listed, logger, warn
from ..sidecars import bids_root_of

_NO_PEOPLE = ("emptyroom", "average")
_NO_RECORDING = dict(task=("noise",), acq=("calibration", "crosstalk"))
# Of MNE-BIDS-Pipeline's files, the first kind that a folder has is read.
_CLEANED_EPOCHS = ("*_proc-clean_*epo.fif", "*_epo.fif")
_CLEANED_RAW = ("*_proc-clean_*raw.fif", "*_proc-filt_*raw.fif")


def is_bids_root(path: str) -> bool:
    """Say whether a path is a folder of subjects in BIDS's layout."""
    return Path(path).is_dir() and any(Path(path).glob("sub-*/"))


def entity(path: str | Path, key: str) -> str:
    """Return the value of an entity such as "task" in a file's name, or ""."""
    return "".join(re.findall(rf"(?:^|_){key}-([^_.]+)", Path(path).name)[:1])


def find_runs(
    root: str,
    subjects: list[str] | None,
    wanted: dict[str, list[str] | None],
    prefers_raw: bool,
) -> dict[str, list[str]]:
    """Return each subject's files in the order of their sessions, tasks and runs.

    ``wanted`` limits entities such as "task" to some values. ``prefers_raw`` chooses
    between a pipeline's continuous recordings and its epochs.
    """
    paths = [path for path in _files(root, "sub-*") if bids_root_of(path)]
    kinds = (
        _CLEANED_RAW + _CLEANED_EPOCHS
        if prefers_raw
        else _CLEANED_EPOCHS + _CLEANED_RAW
    )
    for pattern in kinds:
        paths = paths or _files(root, pattern)
    if not paths:
        raise FileNotFoundError(
            f"{root} holds no EEG or MEG recording, such as "
            "sub-01/eeg/sub-01_task-rest_eeg.edf. Name the root of a BIDS folder."
        )
    if len({path.parent.name for path in paths}) > 1:
        warn(f"{root} has both eeg and meg folders, and only the eeg ones are read.")
        paths = [path for path in paths if path.parent.name == "eeg"]
    for key, values in (dict(sub=subjects) | wanted).items():
        known = sorted({entity(path, key) for path in paths} - {""})
        asked = [value.removeprefix(f"{key}-") for value in values or ()]
        for value in (value for value in asked if value not in known):
            raise ValueError(
                f"{root} has no {key}-{value}; it has {listed(known, 20) or 'none'}."
                f"{suggest(value, known)}"
            )
        paths = [path for path in paths if not asked or entity(path, key) in asked]
    found: dict[str, list[str]] = {}
    for path in sorted(paths, key=_order):
        found.setdefault(entity(path, "sub"), []).append(str(path))
    return found


def find_t1(recording: str) -> Path:
    """Return the T1-weighted scan of a recording's subject, best of its session."""
    path, subject = Path(recording).absolute(), f"sub-{entity(recording, 'sub')}"
    # A pipeline's output lies within the folder that has the scans.
    for root in path.parents[2:6]:
        scans = sorted(
            scan
            for session in ("", "ses-*/")
            for ending in ("nii", "nii.gz")
            for scan in (root / subject).glob(f"{session}anat/sub-*_T1w.{ending}")
            if entity(scan, "part") in ("", "mag")
        )
        own = [scan for scan in scans if entity(scan, "ses") == entity(path, "ses")]
        if scans:
            logger.info(f"Using the MRI {(own or scans)[0]}")
            return (own or scans)[0]
    raise FileNotFoundError(
        f"{path.name} lies in no BIDS folder with its subject's anat/*_T1w.nii.gz. "
        "Name the scan, as in --mri T1.nii.gz."
    )


def _files(root: str, pattern: str) -> list[Path]:
    """List the people's files of a pattern. Of a split file, only the first part."""
    folders = [
        f"sub-*/{ses}{kind}" for ses in ("", "ses-*/") for kind in ("eeg", "meg")
    ]
    return [
        path
        for folder in folders
        for path in Path(root).absolute().glob(f"{folder}/{pattern}")
        if entity(path, "sub") not in _NO_PEOPLE
        and not any(entity(path, key) in each for key, each in _NO_RECORDING.items())
        and entity(path, "split").lstrip("0") in ("", "1")
    ]


def _order(path: Path) -> list[str]:
    return [entity(path, key).rjust(20) for key in ("sub", "ses")] + [
        entity(path, "task"),
        entity(path, "run").rjust(20),
        path.name,
    ]
