"""One recording's way from files to files."""

import argparse
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from .._checks import suggest
from .._messages import log_level
from ..fit import SparseFit
from ..methods.dispatch import apply_sparse_inverse
from ..problem.geometry import read_geometry
from ..results.anatomy import subject_folder
from ..results.table import COLUMNS, Row, write_csv
from .arguments import method_options

_LONGEST_NAME = 100  # bytes, well within any file system's limit
_ENDINGS = (
    r"(fit\.h5|sources\.csv|report\.html|(lh|rh|vl)\.stc|stc\.h5|source\d+\.dip"
    r"|patch\d+-[lr]h\.label)"
)


@dataclass(frozen=True)
class Job:
    """What to fit. It holds paths, not data, so that a worker reads them itself."""

    evoked: str
    forward: str
    cov: str
    method: str
    options: dict[str, Any]
    condition: str | None
    tmin: float | None
    tmax: float | None
    subjects_dir: str | None
    report: bool

    @classmethod
    def from_arguments(cls, given: argparse.Namespace) -> "Job":
        """Collect and check the arguments that ``fit`` and ``batch`` share."""
        if None not in (given.tmin, given.tmax) and given.tmin > given.tmax:
            raise ValueError(f"--tmin {given.tmin} is after --tmax {given.tmax}.")
        if given.subjects_dir and not Path(given.subjects_dir).is_dir():
            raise FileNotFoundError(
                f"--subjects-dir {given.subjects_dir} is not a folder."
            )
        return cls(
            given.evoked,
            given.forward,
            given.cov,
            given.method,
            method_options(given),
            given.condition,
            given.tmin,
            given.tmax,
            given.subjects_dir,
            not given.no_report,
        )

    def read_evoked(self) -> mne.Evoked:
        """Read the condition, cropped to the window."""
        found = _read(mne.read_evokeds, self.evoked, "EVOKED", "*-ave.fif")
        found = [evoked for evoked in found if evoked.kind == "average"]
        names = [evoked.comment for evoked in found]
        matches = [e for e in found if self.condition in (None, e.comment)]
        if len(matches) != 1:
            problem = f"{len(matches) or 'no'} conditions"
            problem += f" named {self.condition!r}" * (self.condition is not None)
            raise ValueError(
                f"{self.evoked} has {problem}. Choose one with --condition from "
                f"{', '.join(map(repr, names))}.{suggest(self.condition, names)}"
            )
        evoked = matches[0]
        first, last, slack = evoked.times[0], evoked.times[-1], 1 / evoked.info["sfreq"]
        limits = [
            first if self.tmin is None else self.tmin,
            last if self.tmax is None else self.tmax,
        ]
        if not all(first - slack <= limit <= last + slack for limit in limits):
            raise ValueError(
                f"--tmin and --tmax must lie within the data, {first:.4g} to "
                f"{last:.4g} seconds; got {limits[0]:g} and {limits[1]:g}."
            )
        return evoked.crop(
            *(min(max(limit, first), last) for limit in limits), verbose="error"
        )

    def stem(self, evoked: mne.Evoked) -> str:
        """Return the start of the names of all files for this condition."""
        return f"{safe_name(evoked.comment or '') or 'evoked'}-{self.method}"

    def fit(self, evoked: mne.Evoked) -> SparseFit:
        """Read the other inputs, and fit."""
        forward = _read(mne.read_forward_solution, self.forward, "FORWARD", "*-fwd.fif")
        noise_cov = _read(mne.read_cov, self.cov, "COV", "*-cov.fif")
        subject_folder(read_geometry(forward)[0], self.subjects_dir)  # fail early
        return apply_sparse_inverse(
            evoked, forward, noise_cov, self.method, output="fit", **self.options
        )

    def write(self, fit: SparseFit, folder: Path) -> list[Row]:
        """Write all results into an empty folder, and return the source table."""
        stem = self.stem(fit.evoked)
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


def results_in(folder: Path, stem: str) -> list[Path]:
    """List the files in a folder that :meth:`Job.write` would give these names."""
    pattern = re.compile(f"{re.escape(stem)}-{_ENDINGS}")
    return sorted(path for path in folder.glob("*") if pattern.fullmatch(path.name))


def safe_name(text: str) -> str:
    """Keep letters, digits and inner hyphens of a text; each other run becomes "_"."""
    name = re.sub(r"[^\w-]+", "_", text).strip("_-")
    return name.encode()[:_LONGEST_NAME].decode(errors="ignore")


def require_file(path: str, role: str) -> None:
    """Raise unless the input that the command calls ``role`` exists."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"The {role} file {path} does not exist.")


def _read(reader: Callable[..., Any], path: str, role: str, kind: str) -> Any:
    require_file(path, role)
    try:
        content = reader(path, verbose="error")
        if isinstance(content, list) and not content:
            raise ValueError("it is empty")
    except Exception as error:  # a damaged FIF file fails in many ways
        cause = (
            error if isinstance(error, OSError) else f"it is damaged, or no {kind} file"
        )
        raise ValueError(
            f"{path} cannot be read as {role}: {cause}. The order is EVOKED FORWARD "
            "COV."
        ) from error
    return content
