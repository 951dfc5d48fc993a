"""The result of a group study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import NDArray

from ..._files import PathLike
from ...recordings.averages import evoked_from
from ..band_power import BandPower
from ..base import SourceResult
from ..courses import source_info
from ..files import storage
from ..table import STUDY_COLUMNS, Row
from . import comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(kw_only=True, eq=False, repr=False, slots=True)
class StudyFit(SourceResult):
    """A group's sources and waveforms; from :func:`fit_study` or :func:`read_study`.

    Attributes
    ----------
    subjects : list of str
        The subjects' names, in the order of the lists in ``evokeds``.
    cautions : list of str
        The warnings about this study.
    widespread : float | None
        The percentage of the group's response that no few sources explain. It is None
        for given sources.
    leakage : ndarray, shape (n_sources, n_sources) | None
        How the waveforms correlate by construction in the median subject, as
        :attr:`SparseFit.leakage`.
    """

    subjects: list[str]
    conditions: list[str]
    n_subjects: list[int]  # who show each source
    times: NDArray  # (n_times,) in s, with the baseline
    courses: NDArray  # (n_subjects, n_conditions, n_sources, n_times) in Am
    naves: NDArray  # (n_subjects, n_conditions)
    gofs: NDArray  # (n_subjects,) percent of each one's whitened data
    n_channels: NDArray  # (n_subjects,)
    likeness: NDArray  # (n_sources, n_sources): the fields' usual correlation
    leakage: NDArray | None = None  # files before format 3 lack it
    power: BandPower | None = None  # of a band, whose courses are one sample: its RMS

    @cached_property
    def stc(self) -> Any:
        """The mean over subjects on fsaverage5, in Am, of all that was fitted."""
        return self.activity.estimate(self.geometry, self.params["pick_ori"], False)

    @cached_property
    def evokeds(self) -> dict[str, list[mne.Evoked]]:
        """For each condition, each subject's waveforms: a channel per source, in Am."""
        found: dict[str, list[mne.Evoked]] = {name: [] for name in self.conditions}
        if self.sources:
            info = source_info(1 / self.activity.tstep, len(self.sources))
            for naves, courses in zip(self.naves.tolist(), self.courses.copy()):
                for name, nave, values in zip(self.conditions, naves, courses):
                    found[name].append(
                        evoked_from(
                            values, info, self.times[0], comment=name, nave=nave
                        )
                    )
        return found

    def table(
        self, subjects_dir: PathLike | None = None, *, atlas: PathLike | None = None
    ) -> list[Row]:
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
            The keys of :meth:`SparseFit.table`, and ``n_subjects``: in how many
            subjects the source stands above the noise. For a band, it is in how many
            the power changes the way that the mean, ``change_db``, does.
        """
        rows = zip(SourceResult.table(self, subjects_dir, atlas=atlas), self.n_subjects)
        return [{k: row.get(k, count) for k in STUDY_COLUMNS} for row, count in rows]

    def compare(
        self,
        first: str | Sequence[str] | Mapping[str, float],
        second: str | None = None,
        *,
        by: Mapping[str, Any] | None = None,
        tmin: float | None = None,
        tmax: float | None = None,
        sources: tuple[int, int] | None = None,
    ) -> list[Row]:
        """Test at which sources and times conditions, or groups, differ.

        This is a test by sign flips, with a fixed seed; see :doc:`/groups`.

        Parameters
        ----------
        first : str | list of str | dict
            A condition, or tags that pool several. A list asks whether any of its
            conditions differ. A dict gives each of any number of conditions a weight,
            as an interaction needs.
        second : str | None
            The condition to subtract from a single one.
        by : dict | None
            Maps each subject to a group's name, or to a number such as their age.
            Subjects with None, NaN or ``"n/a"`` are left out. By default the test is
            against zero.
        tmin : float | None
            The start of the tested times, in seconds. By default the fitted window's.
        tmax : float | None
            Their end.
        sources : tuple of int | None
            Two sources' numbers, to test the effect at the first minus that at the
            second, as for laterality. The rows then have the first as their
            ``source``, and the second as ``minus_source``.

        Returns
        -------
        rows : list of dict
            One for each cluster, significant or not, the smallest p-value first:
            ``source``, ``tmin_ms``, ``tmax_ms``, ``difference_nAm``, and the
            ``p_value``, corrected over all sources and times. The difference is the
            cluster's mean; for two groups, that of the first in ``by`` minus the
            other's; for more groups or levels, the largest minus the smallest; and for
            a number, the slope per unit. With groups, ``groups`` names them in that
            order. A steady state has one row for each source, in their order. So has a
            band, with ``source``, ``change_db`` and ``p_value``.
        """
        return comparison.compare(self, first, second, by, tmin, tmax, sources)

    def to_data_frame(self) -> "DataFrame":
        """Return the waveforms in long form, for R or pingouin.

        Returns
        -------
        frame : pandas.DataFrame
            A row for each ``subject``, ``condition``, ``source`` and ``time_ms``, with
            the signed ``amplitude_nAm``. A band has no times; its amplitude is a root
            mean square, and it adds ``power_db``, the level over 1 nAm². With a
            baseline it also has ``change_db``.
        """
        import pandas

        levels = dict(
            subject=self.subjects,
            condition=self.conditions,
            source=np.arange(len(self.sources)) + 1,
            time_ms=(1e3 * self.times).round(6),
        )
        values = dict(amplitude_nAm=1e9 * self.courses.ravel())
        if (power := self.power) is not None:
            del levels["time_ms"]
            values["power_db"] = power.levels.ravel()
            if power.baselines is not None:
                values["change_db"] = (power.levels - power.references).ravel()
        index = pandas.MultiIndex.from_product(levels.values(), names=list(levels))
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
        storage.STUDY.write(storage.pack(self), Path(fname).expanduser(), overwrite)

    def plot_time_courses(
        self, subjects_dir: PathLike | None = None, *, show: bool = True
    ) -> "Figure":
        """Plot each source's conditions, with the standard error over subjects.

        Stretches with p ≤ 0.05 are shaded, for the study's contrast or else for its
        conditions. For a band, it draws the spectra and each subject's change.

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
        from ...viz.study import plot_conditions

        return plot_conditions(self, subjects_dir, None, show)

    def report(
        self,
        subjects_dir: PathLike | None = None,
        *,
        report: "mne.Report | None" = None,
        title: str | None = None,
        by: Mapping[str, Any] | None = None,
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
        by : dict | None
            Each subject's group or number, as in :meth:`compare`. The report then
            draws each group, and tests them.

        Returns
        -------
        report : mne.Report
            The report; :meth:`mne.Report.save` writes it.
        """
        from ...viz.study import add_study

        return add_study(self, subjects_dir, report, title, by)

    def _summary(self) -> str:
        count, (start, end) = len(self.sources), 1e3 * self.activity.times[[0, -1]]
        span = f"{start:z.0f} to {end:z.0f} ms"
        if self.power is not None:
            span = "{:g} to {:g} Hz".format(*self.params["band"])
        return (
            f"{len(self.subjects)} subjects, {count} source{'s' * (count != 1)}, {span}"
        )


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
    return storage.STUDY.read(
        Path(path).expanduser(), lambda content: StudyFit(**storage.unpack(content))
    )
