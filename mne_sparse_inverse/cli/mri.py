"""The heads that ``--mri`` asks for."""

import argparse
import hashlib
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import mne

from ..heads.mri.forward import forward_from_mri
from ..heads.mri.scan import require_scan
from ..recordings.bids.layout import find_t1
from .arguments import FROM_BIDS

HEADS = "heads"  # the folder in --out, unless there is a --subjects-dir


class Mri(NamedTuple):
    """A scan, and where to keep the subject that is made from it."""

    t1: str  # a path, or FROM_BIDS
    subjects_dir: str

    def path(self, recording: str) -> Path:
        """Return the scan's file; in BIDS, that of a recording's subject."""
        path = find_t1(recording) if self.t1 == FROM_BIDS else Path(self.t1)
        require_scan(path)
        return path

    def forward(self, data: Any, recording: str) -> mne.Forward:
        """Return the forward for the data that were read from a recording."""
        path = self.path(recording)
        # Named by its content: a file's name may be a patient's, or everybody's.
        with open(path, "rb") as file:
            subject = f"mri-{hashlib.file_digest(file, 'sha256').hexdigest()[:10]}"
        info = (data[0] if isinstance(data, list) else data).info
        return forward_from_mri(info, path, subject, self.subjects_dir)


def mri_of(given: argparse.Namespace) -> Mri | None:
    """Read ``--mri`` from a command's arguments."""
    if given.mri is None:
        return None
    if given.forward is not None:
        raise ValueError("Give FORWARD or --mri, not both.")
    return Mri(given.mri, os.path.abspath(given.subjects_dir or given.out / HEADS))


def check_own_scans(mri: Mri | None, people: Collection[str]) -> None:
    """Raise if several people would get one person's head."""
    if mri and len(people) > 1 and mri.t1 != FROM_BIDS and "{subject}" not in mri.t1:
        raise ValueError(
            f"--mri {mri.t1} is one scan for {len(people)} people. Write {{subject}} "
            "into its path, or in a BIDS folder give --mri without a file."
        )
