"""One recording's way from files to files."""

import argparse
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from .._files import publish
from .._messages import collected_warnings, log_level
from ..engine.from_data import SPACING
from ..engine.readers import read_cov, read_data, read_forward
from ..fit import SparseFit, record_of
from ..heads.sensors_on_template import template_geometry
from ..methods.fit_sources import fit_sources
from ..problem.averaging import name_of_average
from ..problem.conditions import check_contrast, contrasted, name_of_contrast
from ..problem.geometry import read_geometry
from ..results.anatomy import check_anatomy
from ..results.nifti import grid_of
from ..results.table import COLUMNS, Row, write_csv
from .arguments import method_options
from .conditions import Condition, choose
from .names import FIT_ENDING, results_in, stem_of


@dataclass(frozen=True)
class Job:
    """What to fit. It holds paths, not data, so that a worker reads them itself."""

    evoked: str
    forward: str | None
    cov: str | None
    method: str
    options: dict[str, Any]
    condition: str | None
    tmin: float | None
    tmax: float | None
    subjects_dir: str | None
    report: bool
    contrast: list[str] | None = None

    @classmethod
    def from_arguments(cls, given: argparse.Namespace) -> "Job":
        """Collect and check the arguments that ``fit`` and ``batch`` share."""
        if None not in (given.tmin, given.tmax) and given.tmin > given.tmax:
            raise ValueError(f"--tmin {given.tmin} is after --tmax {given.tmax}.")
        if given.subjects_dir and not Path(given.subjects_dir).is_dir():
            raise FileNotFoundError(
                f"--subjects-dir {given.subjects_dir} is not a folder."
            )
        if given.contrast and given.condition is not None:
            raise ValueError("Give --condition or --contrast, not both.")
        if given.cov and given.noise_cov:
            raise ValueError("Give the covariance as COV or as --cov, not both.")
        return cls(
            given.evoked,
            given.forward,
            given.cov or given.noise_cov,
            given.method,
            method_options(given),
            given.condition,
            given.tmin,
            given.tmax,
            given.subjects_dir,
            not given.no_report,
            given.contrast,
        )

    def read(self, folder: Path) -> tuple[mne.Evoked | mne.BaseEpochs, str]:
        """Return the condition, and the stem of its files' names in ``folder``."""
        found = read_data(self.evoked)
        if self.contrast is None:
            condition = choose(found, self.condition, self.evoked)
            comment = name_of_average(condition.data)
        else:
            if isinstance(found, list):
                raise ValueError(
                    f"--contrast needs epochs, whose trials show the noise, and "
                    f"{self.evoked} holds averages."
                )
            contrast = check_contrast(self.contrast)
            contrasted(found, contrast)
            comment = name_of_contrast(contrast)
            condition = Condition(found, " minus ".join(contrast), list(found.event_id))
        return condition.data, stem_of(condition, comment, self.method, folder)

    def fit(self, data: mne.Evoked | mne.BaseEpochs) -> SparseFit:
        """Read the other inputs, and fit."""
        with collected_warnings():
            forward = None if self.forward is None else read_forward(self.forward)
            noise_cov = None if self.cov is None else read_cov(self.cov)
            if forward is not None:
                check_anatomy(read_geometry(forward)[0], self.subjects_dir, self.report)
            elif self.subjects_dir:
                check_anatomy(
                    template_geometry(SPACING), self.subjects_dir, self.report
                )
            tmin = self.tmin
            if tmin is None and noise_cov is not None and isinstance(data, mne.Evoked):
                tmin = data.times[0]  # nothing needs the baseline, so all is fitted
            return fit_sources(
                data,
                forward,
                noise_cov,
                method=self.method,
                tmin=tmin,
                tmax=self.tmax,
                contrast=check_contrast(self.contrast) if self.contrast else None,
                **self.options,
            )

    def write(self, fit: SparseFit, folder: Path, stem: str) -> list[Row]:
        """Write all results into an empty folder, and return the source table."""
        rows = [
            dict(condition=fit.evoked.comment) | row
            for row in fit.table(self.subjects_dir)
        ]
        fit.save(folder / f"{stem}-fit.h5")
        write_csv(folder / f"{stem}-sources.csv", ["condition", *COLUMNS], rows)
        with log_level("warning"):
            stc = fit.stc
            # The classic format holds neither vectors nor several volumes.
            classic = isinstance(stc, mne.SourceEstimate) or (
                isinstance(stc, mne.VolSourceEstimate) and len(stc.vertices) == 1
            )
            stc.save(folder / stem, ftype="stc" if classic else "h5")
            if grid_of(record_of(fit)) is not None:
                fit.to_nifti().to_filename(folder / f"{stem}-vl.nii.gz")
            for number, dipole in enumerate(fit.dipoles, start=1):
                dipole.save(folder / f"{stem}-source{number}.dip")
            for number, patch in enumerate(fit.patches, start=1):
                if isinstance(patch.label, mne.Label):
                    patch.label.save(
                        folder / f"{stem}-patch{number}-{patch.label.hemi}.label"
                    )
            if self.report:
                report = fit.report(self.subjects_dir)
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
