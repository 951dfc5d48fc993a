"""One recording in a BIDS folder, with what its sidecar files say of it."""

import os
import re
from pathlib import Path

import mne

ENDINGS = ".edf .bdf .vhdr .set .fif .ds .con .sqd .mff".split()
# In mne-bids's warnings. These are about what we do not use.
HARMLESS = (
    "Unable to map the following column",
    "participants.tsv",
    "Did not find any events.tsv",
    "without a lock",
)
_ENTITIES = "subject session task acquisition run processing recording split".split()
_NAME = re.compile(r"(sub-[^_]+)_(.+_)?(eeg|meg)")


def bids_root_of(path: str | Path) -> Path | None:
    """Return the root of the BIDS folder that a raw recording lies in, if it does."""
    path = Path(os.path.abspath(path))
    if not (match := _NAME.fullmatch(path.stem)) or path.suffix.lower() not in ENDINGS:
        return None
    folders = [each for each in path.parents[1:3] if each.name == match[1]]
    return folders[0].parent if folders and path.parent.name == match[3] else None


def read_with_sidecars(path: str, verbose: str) -> mne.io.BaseRaw:
    """Open a recording with its bad channels, types, events and electrodes."""
    import mne_bids

    root, stem = bids_root_of(path), Path(path).stem
    entities = mne_bids.get_entities_from_fname(Path(path).name, on_error="warn")
    known = {key: entities[key] for key in _ENTITIES}
    kind = stem.rpartition("_")[2]
    place = dict(root=root, datatype=kind, suffix=kind, extension=Path(path).suffix)
    bids_path = mne_bids.BIDSPath(**known, **place, check=False)
    try:
        for suffix, column in dict(channels="status", events="trial_type").items():
            table = bids_path.find_matching_sidecar(suffix, ".tsv", on_error="ignore")
            if table is not None:
                _check_table(Path(table), column)
        return mne_bids.read_raw_bids(bids_path, verbose=verbose)
    except (
        KeyError,
        IndexError,
        ValueError,
        RuntimeError,
        TypeError,
        OverflowError,
    ) as error:
        cause = f"a column {error} is missing" if isinstance(error, KeyError) else error
        raise OSError(
            "mne-bids cannot read it with its tables, or with participants.tsv: "
            f"{cause}. Run the BIDS validator on the folder"
        ) from error


def _check_table(table: Path, column: str) -> None:
    """Refuse a misspelt column or status, which mne-bids would pass over silently."""
    content = table.read_bytes().replace(b"\0", b"").decode("ascii", "ignore")
    header, *rows = content.strip().splitlines() or [""]
    is_meant = re.search(rf"\b{column.replace('_', '.?')}\b", content, re.IGNORECASE)
    if is_meant and column not in header.split("\t"):
        raise ValueError(
            f"the first line of {table.name} must name its columns, with tabs between "
            f"them, and call one exactly {column}"
        )
    if not is_meant or column != "status":
        return
    for line, row in enumerate(rows, start=2):
        status = dict(zip(header.split("\t"), row.split("\t"))).get(column, "")
        if status.strip().lower() not in ("good", "bad", "n/a", ""):
            raise ValueError(
                f"line {line} of {table.name} has the status {status!r}, which must be "
                "good, bad or n/a"
            )
