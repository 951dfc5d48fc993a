"""The result of a group study: the facade that joins its record and its pictures."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ._files import PathLike
from .results.comparison import compare
from .results.courses import study_evokeds
from .results.storage import read_study_record, write_study_record
from .results.study_record import StudyRecord
from .results.table import study_table, summary_html
from .viz.brain import plot_brain
from .viz.scene import fit_scene
from .viz.study import add_study, plot_conditions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from pyvista import Plotter


class StudyFit:
    """A group's sources and waveforms; from :func:`fit_study` or :func:`read_study`."""

    def __init__(self, record: StudyRecord) -> None:
        self._record = record

    @property
    def cautions(self) -> list[str]:
        """The warnings about this study."""
        return self._record.cautions

    @property
    def subjects(self) -> list[str]:
        """The subjects' names, in the order of the lists in ``evokeds``."""
        return list(self._record.subjects)

    @cached_property
    def stc(self) -> Any:
        """The mean over subjects on fsaverage5, in Am, of all that was fitted."""
        record = self._record
        return record.activity.estimate(
            record.geometry, record.params["pick_ori"], False
        )

    @cached_property
    def evokeds(self) -> dict[str, list[mne.Evoked]]:
        """For each condition, each subject's waveforms: a channel per source, in Am."""
        return study_evokeds(self._record)

    def table(
        self, subjects_dir: PathLike | None = None, *, atlas: PathLike | None = None
    ) -> list[dict[str, Any]]:
        """Describe each of the group's sources in a record.

        Parameters
        ----------
        subjects_dir : path-like | None
            A folder that holds ``fsaverage``; only another atlas needs it.
        atlas : path-like | None
            What names the regions, as in :meth:`SparseFit.table`.

        Returns
        -------
        rows : list of dict
            The keys of :meth:`SparseFit.table`, and then ``n_subjects``: in how many
            subjects the source stands above the noise.
        """
        return study_table(self._record, subjects_dir, atlas)

    def compare(self, first: str, second: str) -> list[dict[str, Any]]:
        """Test at which sources and times two conditions differ.

        This is MNE's cluster permutation test on each subject's difference, in the
        fitted window and with a fixed seed. The choice of sources does not bias it.

        Parameters
        ----------
        first : str
            A condition, or tags that pool several.
        second : str
            The condition to subtract.

        Returns
        -------
        rows : list of dict
            One for each cluster, significant or not, the smallest p-value first:
            ``source``, ``tmin_ms``, ``tmax_ms``, the mean ``difference_nAm``, and the
            ``p_value``, corrected over all sources and times.
        """
        return compare(self._record, first, second)

    def to_data_frame(self) -> "DataFrame":
        """Return the waveforms in long form, for R or pingouin.

        Returns
        -------
        frame : pandas.DataFrame
            A row for each ``subject``, ``condition``, ``source`` and ``time_ms``, with
            the signed ``amplitude_nAm``.
        """
        import pandas

        record = self._record
        levels = dict(
            subject=record.subjects,
            condition=record.conditions,
            source=np.arange(len(record.generators)) + 1,
            time_ms=(1e3 * record.times).round(6),
        )
        index = pandas.MultiIndex.from_product(levels.values(), names=list(levels))
        values = dict(amplitude_nAm=1e9 * record.courses.ravel())
        return pandas.DataFrame(values, index).reset_index()

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write the study to one HDF5 file, which :func:`read_study` reads.

        Parameters
        ----------
        fname : path-like
            The file. Its name ends in ``.h5``, by convention in ``-study.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        write_study_record(self._record, Path(fname).expanduser(), overwrite)

    def plot_brain(
        self,
        subjects_dir: PathLike | None = None,
        *,
        surface: str = "white",
        views: Sequence[str] = ("left", "dorsal", "right"),
        glyph: str = "sphere",
        show: bool = True,
    ) -> "Plotter":
        """Draw the group's sources on the template's cortex.

        Parameters
        ----------
        subjects_dir : path-like | None
            A folder that holds ``fsaverage``, for a surface other than the white one.
        surface : "white" | "pial" | "inflated"
            The surface.
        views : sequence of str
            One panel each, as in :meth:`SparseFit.plot_brain`.
        glyph : "sphere" | "arrow"
            How sources are drawn.
        show : bool
            Whether to open a window, where there is a screen.

        Returns
        -------
        plotter : pyvista.Plotter
            The scene.
        """
        scene = fit_scene(self._record)
        return plot_brain(scene, subjects_dir, surface, views, glyph, show)

    def plot_time_courses(
        self, subjects_dir: PathLike | None = None, *, show: bool = True
    ) -> "Figure":
        """Plot each source's conditions, with the standard error over subjects.

        Stretches with p ≤ 0.05 are shaded, for the study's contrast or for its only
        two conditions.

        Parameters
        ----------
        subjects_dir : path-like | None
            A folder that holds ``fsaverage``, to name sources by its atlas.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return plot_conditions(self._record, subjects_dir, show)

    def report(
        self,
        subjects_dir: PathLike | None = None,
        *,
        report: "mne.Report | None" = None,
        title: str | None = None,
    ) -> "mne.Report":
        """Put the sources, the comparison and each subject's fit in an HTML report.

        Parameters
        ----------
        subjects_dir : path-like | None
            A folder that holds ``fsaverage``, for its surfaces and MRI.
        report : mne.Report | None
            A report to add a section to. By default a new one.
        title : str | None
            The section's title.

        Returns
        -------
        report : mne.Report
            The report; :meth:`mne.Report.save` writes it.
        """
        return add_study(self._record, subjects_dir, report, title)

    def __repr__(self) -> str:
        return f"<StudyFit | {self._record.summary()}>"

    def _repr_html_(self) -> str:
        return summary_html(self._record, self.table())


def record_of_study(study: StudyFit) -> StudyRecord:
    """Return the plain data behind a study, for the rest of this package."""
    return study._record


def read_study(path: PathLike) -> StudyFit:
    """Read a study that :meth:`StudyFit.save` wrote.

    Parameters
    ----------
    path : path-like
        The file.

    Returns
    -------
    study : StudyFit
        The study. It needs none of the subjects' files.
    """
    return StudyFit(read_study_record(Path(path).expanduser()))
