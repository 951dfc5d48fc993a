"""Writing a fit's files, all of them or none."""

import argparse
import os
from collections.abc import Collection
from pathlib import Path

import mne

from .._files import publish, refuse_overwrite, staging_folder
from .._messages import log_level
from ..results.fit import SparseFit
from ..results.nifti import grid_of
from ..results.table import COLUMNS, Row, source_line, write_csv
from .arguments import OVERWRITE
from .names import FIT_ENDING, results_in


def check_out(out: Path) -> None:
    """Raise, before any work, if a folder can be neither written nor made."""
    existing = next(
        path for path in (out, *out.absolute().parents) if os.path.lexists(path)
    )
    if not existing.is_dir():
        where = "is a file" if existing == out else f"lies within the file {existing}"
        raise NotADirectoryError(f"--out {out} {where}. Name a folder.")
    try:
        with staging_folder(existing):
            pass
    except OSError as error:
        raise PermissionError(
            f"--out {out} cannot be written ({error.strerror}). Name another folder."
        ) from error


def refuse_results(out: Path, stem: str, overwrite: bool) -> None:
    """Raise if results of this name are there, and are not to be replaced."""
    for path in results_in(out, stem):
        refuse_overwrite(path, overwrite, OVERWRITE)


def deliver(fit: SparseFit, stem: str, given: argparse.Namespace) -> None:
    """Write a command's fit into its folder, and print its sources."""
    out = given.out
    out.mkdir(parents=True, exist_ok=True)
    with staging_folder(out) as staging:
        rows = write_fit(fit, staging, stem, given.subjects_dir, not given.no_report)
        refuse_results(out, stem, given.overwrite)  # another run may have been quicker
        install(staging, out, stem)
    rows.sort(key=lambda row: -row["amplitude_nAm"])
    print(fit, *(f"  {source_line(row)}" for row in rows), sep="\n")
    print(f"Wrote {len(results_in(out, stem))} files: {out / stem}-*")


def write_fit(
    fit: SparseFit, folder: Path, stem: str, subjects_dir: str | None, with_report: bool
) -> list[Row]:
    """Write all results into an empty folder, and return the source table."""
    rows = [dict(condition=fit.evoked.comment) | row for row in fit.table(subjects_dir)]
    fit.save(folder / f"{stem}-fit.h5")
    write_csv(folder / f"{stem}-sources.csv", ["condition", *COLUMNS], rows)
    with log_level("warning"):
        stc = fit.stc
        # The classic format holds neither vectors nor several volumes.
        classic = isinstance(stc, mne.SourceEstimate) or (
            isinstance(stc, mne.VolSourceEstimate) and len(stc.vertices) == 1
        )
        stc.save(folder / stem, ftype="stc" if classic else "h5")
        if grid_of(fit.geometry) is not None:
            fit.to_nifti(subjects_dir).to_filename(folder / f"{stem}-vl.nii.gz")
        if fit.geometry.mri_head is not None:
            fit.to_nifti().to_filename(folder / f"{stem}-map.nii.gz")
            if fit.samples is not None:
                image = fit.to_nifti(kind="probability")
                image.to_filename(folder / f"{stem}-probability.nii.gz")
        for number, dipole in enumerate(fit.dipoles, start=1):
            dipole.save(folder / f"{stem}-source{number}.dip")
        for number, patch in enumerate(fit.patches, start=1):
            if isinstance(patch.label, mne.Label):
                patch.label.save(
                    folder / f"{stem}-patch{number}-{patch.label.hemi}.label"
                )
        if with_report:
            report = fit.report(subjects_dir)
            report.save(folder / f"{stem}-report.html", open_browser=False)
    return rows


def install(written: Path, folder: Path, stem: str, kept: Collection[str] = ()) -> None:
    """Replace the results of one stem by those in ``written``, but for ``kept``."""
    # The fit file goes first and comes last: it never stands beside an incomplete set.
    for path in sorted(results_in(folder, stem), key=lambda p: not _is_fit(p)):
        if path.name not in kept:
            path.unlink()
    for path in sorted(written.iterdir(), key=_is_fit):
        if path.name not in kept:
            publish(path, folder / path.name)


def _is_fit(path: Path) -> bool:
    return path.name.endswith(FIT_ENDING)
