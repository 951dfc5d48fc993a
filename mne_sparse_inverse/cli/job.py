"""One recording's way from files to files."""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._messages import collected_warnings
from ..heads.anatomy import check_anatomy
from ..heads.geometry import read_geometry
from ..heads.sensors_on_template import template_geometry
from ..methods.fit_sources import fit_sources
from ..recordings.averages import name_of_average
from ..recordings.bids.epochs import Cutting
from ..recordings.bids.runs import Runs
from ..recordings.conditions import (
    by_comment,
    check_contrast,
    condition_weights,
    contrasted,
    name_of_contrast,
    weights_of,
)
from ..recordings.readers import read_cov, read_data, read_forward
from ..results.base import SourceResult
from ..results.fit import SparseFit
from ..results.table import Row
from .arguments import method_options
from .conditions import Condition, choose
from .mri import Mri, mri_of
from .names import stem_of
from .output import write_fit


def record_cutting(result: SourceResult, runs: Runs | None) -> None:
    """Add to a result's record how the command has cut its epochs, if it has."""
    if runs is not None and (step := runs.as_step()):
        result.steps = (result.steps[0], step, *result.steps[1:])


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
    sources: list[Any] | None = None
    search: bool = False
    runs: Runs | None = None  # of a BIDS folder, which stand in for ``evoked``
    mri: Mri | None = None

    @property
    def recording(self) -> str:
        """The file of the data; of several runs, the first."""
        return self.runs.paths[0] if self.runs else self.evoked

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Job":
        """Undo ``dataclasses.asdict``."""
        if runs := fields["runs"]:
            cutting = runs["cutting"] and Cutting(**runs["cutting"])
            fields = fields | dict(runs=Runs(**runs | dict(cutting=cutting)))
        if mri := fields["mri"]:
            fields = fields | dict(mri=Mri(*mri))
        return cls(**fields)

    @classmethod
    def from_arguments(cls, given: argparse.Namespace) -> "Job":
        """Collect and check the arguments that ``fit`` and ``batch`` share."""
        if None not in (given.tmin, given.tmax) and given.tmin > given.tmax:
            raise ValueError(f"--tmin {given.tmin} is after --tmax {given.tmax}.")
        mri = mri_of(given)  # which makes its own subjects folder
        if given.subjects_dir and not mri and not Path(given.subjects_dir).is_dir():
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
            given.sources,
            given.search,
            mri=mri,
        )

    def read(self, folder: Path) -> tuple[Any, str]:
        """Return the condition, and the stem of its files' names in ``folder``."""
        found = read_data(self.evoked) if self.runs is None else self.runs.read()
        if self.contrast is None:
            condition = choose(found, self.condition, self.evoked)
            comment = name_of_average(condition.data)
        else:
            contrast = check_contrast(self.contrast)
            if isinstance(found, list):
                names = list(by_comment(found))
                condition_weights(names, np.ones(len(names)), weights_of(contrast))
            else:
                names = list(found.event_id)
                contrasted(found, contrast)
            comment = name_of_contrast(contrast)
            others = [
                f"{a} minus {b}" for a in names for b in names if (a, b) != contrast
            ]
            condition = Condition(found, " minus ".join(contrast), others)
        return condition.data, stem_of(condition, comment, self.method, folder)

    def fit(self, data: Any) -> SparseFit:
        """Read the other inputs, and fit."""
        with collected_warnings():
            fit = fit_sources(
                data,
                method=self.method,
                sources=self.sources,
                search=self.search,
                **self.arguments(data),
            )
        record_cutting(fit, self.runs)
        return fit

    def arguments(self, data: Any) -> dict[str, Any]:
        """Read the other inputs; return what fits and comparisons both take."""
        forward = None if self.forward is None else read_forward(self.forward)
        noise_cov = None if self.cov is None else read_cov(self.cov)
        if self.mri is not None:
            forward = self.mri.forward(data, self.recording)
        elif forward is not None:
            check_anatomy(read_geometry(forward)[0], self.subjects_dir, self.report)
        elif self.subjects_dir:
            check_anatomy(template_geometry(), self.subjects_dir, self.report)
        tmin, is_average = self.tmin, not isinstance(data, mne.BaseEpochs)
        if tmin is None and noise_cov is not None and is_average:
            first = data[0] if isinstance(data, list) else data
            tmin = first.times[0]  # nothing needs the baseline, so all is fitted
        return self.options | dict(
            forward=forward,
            noise_cov=noise_cov,
            tmin=tmin,
            tmax=self.tmax,
            contrast=check_contrast(self.contrast) if self.contrast else None,
            subjects_dir=self.subjects_dir,
        )

    def write(self, fit: SparseFit, folder: Path, stem: str) -> list[Row]:
        """Write all results into an empty folder, and return the source table."""
        return write_fit(fit, folder, stem, self.subjects_dir, self.report)
