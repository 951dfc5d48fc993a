"""The result of a sparse method: the facade that joins records and pictures."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import mne
import numpy as np
from numpy.typing import NDArray

from ._files import PathLike
from .results.activity import make_estimate
from .results.courses import apply_fit
from .results.nifti import to_nifti
from .results.parts import Coefficients, Patch, make_patch
from .results.record import FitRecord
from .results.storage import read_record, write_record
from .results.table import source_table, summary_html
from .viz.brain import plot_brain
from .viz.curves import plot_residual, plot_time_courses
from .viz.diagnostics import plot_atoms, plot_path
from .viz.glass import plot_glass
from .viz.mri import plot_mri
from .viz.report import add_fit
from .viz.scene import fit_scene
from .viz.topographies import plot_topographies

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.figure import Figure
    from nibabel import Nifti1Image
    from pyvista import Plotter


T = TypeVar("T")
Recorded = TypeVar("Recorded", bound="mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked")


class _Field(Generic[T]):
    """An attribute of a fit that lives in its record."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self.__doc__ = name, None  # the class's docstring describes it

    def __get__(self, fit: "SparseFit | None", owner: type) -> T:
        return cast(T, self if fit is None else getattr(fit._record, self._name))

    def __set__(self, fit: "SparseFit", value: T) -> None:
        setattr(fit._record, self._name, value)


class SparseFit:
    """Everything about one fit. Get one with ``output="fit"`` or :func:`read_fit`.

    Attributes
    ----------
    method : str
        The method's name.
    params : dict
        The options, with what was chosen for those left on automatic.
    alpha : float
        The regularisation used, in percent.
    path : dict of ndarray
        What automatic selection tried and scored, as the columns of a table.
        Empty if nothing was selected automatically.
    converged : bool
        Whether the solver reached ``tol``.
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
    """

    cautions = _Field[list[str]]()
    method = _Field[str]()
    params = _Field[dict[str, Any]]()
    alpha = _Field[float]()
    path = _Field[dict[str, NDArray]]()
    converged = _Field[bool]()
    gap = _Field[float]()
    gof = _Field[float]()
    evoked = _Field[mne.Evoked]()
    residual = _Field[mne.Evoked]()
    coefficients = _Field[list[Coefficients]]()

    def __init__(self, record: FitRecord) -> None:
        self._record = record

    @cached_property
    def stc(self) -> Any:
        """The source estimate in Am, of the class that fits the source space."""
        dense = self._record.extended
        return self._record.activity.estimate(
            self._record.geometry, self.params["pick_ori"], dense
        )

    @cached_property
    def dipoles(self) -> list[mne.Dipole]:
        """One :class:`mne.Dipole` per source, patch or peak, with its share of GOF."""
        return self._record.dipoles()

    @cached_property
    def patches(self) -> list[Patch]:
        """The patches of :func:`svb_sccd`, largest first; otherwise empty."""
        return [
            make_patch(generator, dipole, self._record.geometry)
            for generator, dipole in zip(self._record.generators, self.dipoles)
            if not np.isnan(generator.area)
        ]

    @cached_property
    def certainty(self) -> Any:
        """The one-sample certainty map of :func:`carss`; otherwise None."""
        if self._record.certainty is None:
            return None
        everywhere = np.arange(len(self._record.certainty))
        timing = self._record.activity.tmin, self._record.activity.tstep
        return make_estimate(
            self._record.geometry, everywhere, self._record.certainty[:, None], *timing
        )

    def to_dense(self) -> Any:
        """Return the estimate on the whole source space, zero where inactive.

        Returns
        -------
        stc : instance of SourceEstimate
            The form that MNE's morphing and label functions need.
        """
        return self._record.activity.estimate(
            self._record.geometry, self.params["pick_ori"], True
        )

    def apply(self, data: Recorded) -> Recorded:
        """Read the sources' time courses from a recording, trial by trial.

        Each source's filter passes it with unit gain, nulls the other sources, and
        lets through the least noise. Activity that the fit does not hold can leak in;
        see :doc:`/conditions`.

        Parameters
        ----------
        data : mne.io.Raw | mne.Epochs | mne.Evoked
            A recording with the fit's channels, of which further ones may be bad. It
            need not be preloaded.

        Returns
        -------
        courses : mne.io.Raw | mne.Epochs | mne.Evoked
            The same kind of object, with its events, metadata and annotations. It has
            one channel of type ``"dipole"`` for each row of :meth:`table`, in Am.
        """
        return cast(Recorded, apply_fit(self._record, data))

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write the fit to one HDF5 file, which :func:`read_fit` reads.

        Parameters
        ----------
        fname : path-like
            The file. Its name ends in ``.h5``, by convention in ``-fit.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        write_record(self._record, Path(fname).expanduser(), overwrite)

    def table(
        self, subjects_dir: PathLike | None = None, *, atlas: PathLike | None = None
    ) -> list[dict[str, Any]]:
        """Describe each source in a record, in the order of ``dipoles``.

        Parameters
        ----------
        subjects_dir : path-like | None
            FreeSurfer's subjects folder, for regions and MNI positions. By default
            MNE's ``SUBJECTS_DIR`` setting, if it holds this subject.
        atlas : path-like | None
            What names the regions: an annotation of the subject, such as
            ``"aparc.a2009s"``, or a segmentation, such as ``"aparc+aseg"`` or an
            ``.mgz`` file. By default ``"aparc"``, if the subject has it; the
            template always does.

        Returns
        -------
        rows : list of dict
            Hemisphere, region, head and MNI position, peak time, amplitude, GOF,
            area, :doc:`error bars </error_bars>` and position in surface RAS, with
            units in the keys and None for what is unknown.
            ``pandas.DataFrame(rows)`` makes a data frame of it.
        """
        return source_table(self._record, subjects_dir, atlas)

    def to_nifti(self) -> "Nifti1Image":
        """Return the estimate of a volume source space as an image.

        Returns
        -------
        image : nibabel.Nifti1Image
            The size of the moments in Am, with one voxel per source and one volume
            per sample. It overlays the MRI on which the source space was set up.
        """
        return to_nifti(self._record)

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
        return plot_mri(self._record, subjects_dir, show)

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
        return plot_topographies(self._record, None, show)

    def plot_brain(
        self,
        subjects_dir: PathLike | None = None,
        *,
        surface: str = "white",
        views: "Sequence[str]" = ("left", "dorsal", "right"),
        glyph: str = "sphere",
        show: bool = True,
    ) -> "Plotter":
        """Draw the sources in 3D: on the cortex, or in a glass brain for a volume.

        Parameters
        ----------
        subjects_dir : path-like | None
            FreeSurfer's subjects folder. Without it the forward's own mesh is drawn.
        surface : "white" | "pial" | "inflated"
            The surface. Only ``"white"`` works without the subject's files.
        views : sequence of str
            One panel each, from ``"left"``, ``"right"``, ``"left medial"``,
            ``"right medial"``, ``"dorsal"``, ``"ventral"``, ``"front"`` and ``"back"``.
        glyph : "sphere" | "arrow"
            How focal sources are drawn. Arrows show the moment at its peak.
        show : bool
            Whether to open a window, where there is a screen.

        Returns
        -------
        plotter : pyvista.Plotter
            The scene. ``plotter.screenshot("brain.png")`` saves it.

        Raises
        ------
        RuntimeError
            If there is no OpenGL. :meth:`plot_glass` needs none.
        """
        return plot_brain(
            fit_scene(self._record), subjects_dir, surface, views, glyph, show
        )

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
        return plot_glass(fit_scene(self._record), show)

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
        return plot_time_courses(self._record, subjects_dir, show)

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
        return plot_residual(self._record, show)

    def plot_path(self, *, show: bool = True) -> "Figure":
        """Plot what automatic selection tried, and mark its choice.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return plot_path(self._record, show)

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
        return plot_atoms(self._record, None, show)

    def report(
        self,
        subjects_dir: PathLike | None = None,
        *,
        report: "mne.Report | None" = None,
        title: str | None = None,
    ) -> "mne.Report":
        """Put the table and all the figures in an HTML report.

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
        return add_fit(self._record, subjects_dir, report, title)

    def __repr__(self) -> str:
        return f"<SparseFit | {self._record.summary()}>"

    def _repr_html_(self) -> str:
        return summary_html(self._record, self.table())


def record_of(fit: SparseFit) -> FitRecord:
    """Return the plain data behind a fit, for the rest of this package."""
    return fit._record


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
    return SparseFit(read_record(Path(fname).expanduser()))
