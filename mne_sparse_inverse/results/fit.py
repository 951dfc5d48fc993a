"""The result of a sparse method."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import mne
import numpy as np
from numpy.typing import NDArray

from .._files import PathLike
from .base import SourceResult
from .courses import apply_filter
from .files import storage
from .parts import Coefficients, Patch, Rhythm, Spikes, make_patch
from .spatial_filter import SpatialFilter, TrialMean

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Recorded = TypeVar("Recorded", bound="mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked")


@dataclass(kw_only=True, eq=False, repr=False, slots=True)
class SparseFit(SourceResult):
    """Everything about one fit. Get one with ``output="fit"`` or :func:`read_fit`.

    Attributes
    ----------
    method : str
        The method's name.
    params : dict
        The options, with what was chosen for those left on automatic.
    alpha : float
        The regularisation in percent. Where our model chose the sources of irMxNE, it
        is about the penalty that would let in as many; see :doc:`/alpha`.
    path : dict of ndarray
        What automatic selection tried and scored, as the columns of a table. It is
        empty for a given ``alpha``. Automatic irMxNE tries no penalties, so it has one
        row, with its result.
    converged : bool
        Whether the solver reached ``tol``, and the dipole model's chains agree.
    gap : float
        The relative duality gap of the convex problems behind the result. For
        SVB-SCCD it is ADMM's relative residual, and for FOCUSS the last relative
        change.
    gof : float
        The explained share of the whole whitened data, in percent.
    evoked : mne.Evoked
        The data as fitted: the channels in use, projected and re-referenced.
    residual : mne.Evoked
        Those data minus the model.
    coefficients : list of Coefficients
        For :func:`irtf_mxne`, one entry per dictionary; otherwise empty.
    cautions : list of str
        The warnings about this fit.
    widespread : float | None
        The percentage of the response that no few sources explain. It is None unless
        our model chose the sources.
    """

    alpha: float
    path: dict[str, NDArray]
    converged: bool
    gap: float
    gof: float
    gof_over_time: NDArray  # (n_times,) in percent
    extended: bool  # the sources are patches, and the estimate is dense
    coefficients: list[Coefficients] = field(default_factory=list)
    certainties: NDArray | None = None  # (n_sites,) CARSS's, over the geometry
    spatial_filter: SpatialFilter | None = None  # files before format 3 lack it
    trial_mean: TrialMean | None = None  # only a fit of epochs has it
    rhythm: Rhythm | None = None
    spikes: Spikes | None = None

    @cached_property
    def stc(self) -> Any:
        """The source estimate in Am, of the class that fits the source space."""
        return self.activity.estimate(
            self.geometry, self.params["pick_ori"], self.extended
        )

    @cached_property
    def patches(self) -> list[Patch]:
        """The patches of :func:`svb_sccd`, largest first; otherwise empty."""
        return [
            make_patch(source, dipole, self.geometry)
            for source, dipole in zip(self.sources, self.dipoles)
            if not np.isnan(source.area)
        ]

    @cached_property
    def certainty(self) -> Any:
        """The one-sample certainty map of :func:`carss`; otherwise None."""
        return None if self.certainties is None else self._as_map(self.certainties)

    @cached_property
    def leakage(self) -> NDArray | None:
        """How the waveforms of :meth:`apply` correlate by construction.

        Its shape is (n_sources, n_sources), and it is what independent noise at the
        sensors would give; see :doc:`/connectivity`. Old files have None.
        """
        if self.spatial_filter is None:
            return None
        if not self.sources:
            return np.zeros((0, 0))
        return self.spatial_filter.leakage(self.evoked.info, len(self.sources))

    @property
    def annotations(self) -> mne.Annotations | None:
        """The peaks of the spikes of :func:`fit_spikes`; otherwise None.

        Their times count from the first sample, as :meth:`mne.io.Raw.set_annotations`
        takes them. Their texts are such as "spike type 1/marked", or end in "/found".
        """
        if self.spikes is None:
            return None
        marks, peaks = self.params["marks"], self.spikes.peaks
        is_found = np.isin(marks, self.params.get("found_marks", []))
        texts = [
            f"{self.evoked.comment}/{'found' if f else 'marked'}" for f in is_found
        ]
        return mne.Annotations(marks if peaks is None else peaks, 0, texts)

    def to_dense(self) -> Any:
        """Return the estimate on the whole source space, zero where inactive.

        Returns
        -------
        stc : instance of SourceEstimate
            The form that MNE's morphing and label functions need.
        """
        return self.activity.estimate(self.geometry, self.params["pick_ori"], True)

    def apply(self, data: Recorded, *, pick_ori: str | None = None) -> Recorded:
        """Read the sources' time courses from a recording, trial by trial.

        Each source's filter passes it with unit gain, nulls the other sources, and
        lets through the least noise. Activity that the fit does not hold can leak in;
        see :doc:`/conditions`.

        Parameters
        ----------
        data : mne.io.Raw | mne.Epochs | mne.Evoked
            A recording with the fit's channels, of which further ones may be bad. It
            need not be preloaded.
        pick_ori : None | "vector"
            None reads each source along its direction. ``"vector"`` gives three
            channels for each, such as ``"source 1 x"``, along the head's axes. They
            show a source that turns, and are noisier.

        Returns
        -------
        courses : mne.io.Raw | mne.Epochs | mne.Evoked
            The same kind of object, with its events, metadata and annotations. It has
            one channel of type ``"dipole"`` for each row of :meth:`table`, in Am.

        Notes
        -----
        MNE does not correct the baseline of such channels, though it records that it
        has. So cut and correct the epochs at the sensors, and apply the fit to those.
        Or call ``epochs.apply_function(mne.baseline.rescale, picks="dipole",
        channel_wise=False, times=epochs.times, baseline=(None, 0))``.
        """
        return cast(
            Recorded,
            apply_filter(
                self.spatial_filter, len(self.sources), self.evoked, data, pick_ori
            ),
        )

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write the fit to one HDF5 file, which :func:`read_fit` reads.

        Parameters
        ----------
        fname : path-like
            The file. Its name ends in ``.h5``, by convention in ``-fit.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        storage.FIT.write(storage.pack(self), Path(fname).expanduser(), overwrite)

    def plot_mri(
        self, subjects_dir: PathLike | None = None, *, show: bool = True
    ) -> "Figure":
        """Draw three MRI slices through each source, with its 90 % region.

        Parameters
        ----------
        subjects_dir : path-like | None
            FreeSurfer's subjects folder. A fit on the template needs none.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure, of the six strongest sources at most.
        """
        from ..viz.mri import plot_mri

        return plot_mri(self, subjects_dir, show)

    def plot_topographies(self, *, show: bool = True) -> "Figure":
        """Draw the measured, modelled and residual maps at each source's peak.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure, of the six strongest sources at most. The model is that of
            all sources together.
        """
        from ..viz.topographies import plot_topographies

        return plot_topographies(self, None, show)

    def plot_glass(self, *, show: bool = True) -> "Figure":
        """Draw the sources in three see-through projections, with matplotlib.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ..viz.glass import plot_glass
        from ..viz.scene import fit_scene

        return plot_glass(fit_scene(self), show)

    def plot_time_courses(
        self, subjects_dir: PathLike | None = None, *, show: bool = True
    ) -> "Figure":
        """Plot each source's signed moment in nAm, in the colours of the brain plot.

        A fit of epochs also shows the baseline, and the standard error over the trials.

        Parameters
        ----------
        subjects_dir : path-like | None
            FreeSurfer's subjects folder, to name sources by their region.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ..viz.curves import plot_time_courses

        return plot_time_courses(self, subjects_dir, show)

    def plot_residual(self, *, show: bool = True) -> "Figure":
        """Plot data, model and residual for each sensor type, and GOF over time.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ..viz.curves import plot_residual

        return plot_residual(self, show)

    def plot_path(self, *, show: bool = True) -> "Figure":
        """Plot what automatic selection tried, and mark its choice.

        For irMxNE that is how many dipoles our model's draws had.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ..viz.diagnostics import plot_path

        return plot_path(self, show)

    def plot_atoms(self, *, show: bool = True) -> "Figure":
        """Plot the time-frequency atoms of :func:`irtf_mxne`, per dictionary.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ..viz.diagnostics import plot_atoms

        return plot_atoms(self, None, show)

    def report(
        self,
        subjects_dir: PathLike | None = None,
        *,
        report: "mne.Report | None" = None,
        title: str | None = None,
    ) -> "mne.Report":
        """Put the answer, views to explore and a methods paragraph in an HTML report.

        It numbers the sources from the strongest; see :doc:`/report`.

        Parameters
        ----------
        subjects_dir : path-like | None
            FreeSurfer's subjects folder, for surfaces, regions and MNI positions.
        report : mne.Report | None
            A report to add a section to. By default a new one.
        title : str | None
            The section's title. By default the method and the condition.

        Returns
        -------
        report : mne.Report
            The report; :meth:`mne.Report.save` writes it.
        """
        from ..viz.report import add_fit

        return add_fit(self, subjects_dir, report, title)

    def _summary(self) -> str:
        count = len(self.sources)
        nouns = ("patch", "patches") if self.extended else ("source", "sources")
        start, end = 1e3 * self.activity.times[[0, -1]]
        span = f"{start:z.0f} to {end:z.0f} ms"
        if self.rhythm is not None:
            span = "{:g} to {:g} Hz".format(*self.params["band"])
        return (
            f"{self.method}, {count} {nouns[count != 1]}, {span}, GOF {self.gof:.1f} "
            f"%, alpha {self.alpha:.3g}{'' if self.converged else ', NOT converged'}"
        )


def read_fit(fname: PathLike) -> SparseFit:
    """Read a fit that :meth:`SparseFit.save` wrote.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    fit : SparseFit
        The fit. It needs no forward solution, not even to plot.
    """
    return storage.FIT.read(
        Path(fname).expanduser(),
        lambda content: SparseFit(**storage.unpack_fit(content)),
    )
