"""The result of a sparse method."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import NDArray

from ._files import PathLike
from .problem.geometry import Geometry
from .results.activity import Activity, make_estimate
from .results.generators import Generator
from .results.parts import Coefficients, Patch, make_patch

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.figure import Figure
    from pyvista import Plotter


@dataclass(repr=False, eq=False)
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
    """

    method: str
    params: dict[str, Any]
    alpha: float
    path: dict[str, NDArray]
    converged: bool
    gap: float
    gof: float
    evoked: mne.Evoked
    residual: mne.Evoked
    coefficients: list[Coefficients]
    _geometry: Geometry
    _activity: Activity
    _generators: list[Generator]
    _certainty: NDArray | None
    _gof_over_time: NDArray

    @cached_property
    def stc(self) -> Any:
        """The source estimate in Am, of the class that fits the source space."""
        dense = self.method == "svb_sccd"
        return self._activity.estimate(self._geometry, self.params["pick_ori"], dense)

    @cached_property
    def dipoles(self) -> list[mne.Dipole]:
        """One :class:`mne.Dipole` per source, patch or peak, with its share of GOF."""
        return make_dipoles(self._generators, self._activity, self._geometry)

    @cached_property
    def patches(self) -> list[Patch]:
        """The patches of :func:`svb_sccd`, largest first; otherwise empty."""
        return [
            make_patch(generator, dipole, self._geometry)
            for generator, dipole in zip(self._generators, self.dipoles)
            if not np.isnan(generator.area)
        ]

    @cached_property
    def certainty(self) -> Any:
        """The one-sample certainty map of :func:`carss`; otherwise None."""
        if self._certainty is None:
            return None
        everywhere = np.arange(len(self._certainty))
        timing = self._activity.tmin, self._activity.tstep
        return make_estimate(
            self._geometry, everywhere, self._certainty[:, None], *timing
        )

    def to_dense(self) -> Any:
        """Return the estimate on the whole source space, zero where inactive.

        Returns
        -------
        stc : instance of SourceEstimate
            The form that MNE's morphing and label functions need.
        """
        return self._activity.estimate(self._geometry, self.params["pick_ori"], True)

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write the fit to one HDF5 file, which :func:`read_fit` reads.

        Parameters
        ----------
        fname : path-like
            The file. Its name ends in ``.h5``, by convention in ``-fit.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        from .results.storage import write_fit

        write_fit(self, Path(fname).expanduser(), overwrite)

    def table(self, subjects_dir: PathLike | None = None) -> list[dict[str, Any]]:
        """Describe each source in a record, in the order of ``dipoles``.

        Parameters
        ----------
        subjects_dir : path-like | None
            FreeSurfer's subjects folder, for regions and MNI positions. By default
            MNE's ``SUBJECTS_DIR`` setting, if it holds this subject.

        Returns
        -------
        rows : list of dict
            Hemisphere, region, head and MNI position, peak time, amplitude, GOF and
            area, with units in the keys and None for what is unknown.
            ``pandas.DataFrame(rows)`` makes a data frame of it.
        """
        from .results.table import source_table

        return source_table(self, subjects_dir)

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
        from .viz.brain import plot_brain
        from .viz.scene import fit_scene

        return plot_brain(fit_scene(self), subjects_dir, surface, views, glyph, show)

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
        from .viz.glass import plot_glass
        from .viz.scene import fit_scene

        return plot_glass(fit_scene(self), show)

    def plot_time_courses(
        self, subjects_dir: PathLike | None = None, *, show: bool = True
    ) -> "Figure":
        """Plot each source's signed moment in nAm, in the colours of the brain plot.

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
        from .viz.curves import plot_time_courses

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
        from .viz.curves import plot_residual

        return plot_residual(self, show)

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
        from .viz.diagnostics import plot_path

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
        from .viz.diagnostics import plot_atoms

        return plot_atoms(self, show)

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
        from .viz.report import add_fit

        return add_fit(self, subjects_dir, report, title)

    def __repr__(self) -> str:
        count = len(self._generators)
        extended = self.method == "svb_sccd"
        noun = (("patch", "patches") if extended else ("source", "sources"))[count != 1]
        start, end = 1e3 * self._activity.times[[0, -1]]
        return (
            f"<SparseFit | {self.method}, {count} {noun}, {start:.0f} to {end:.0f} ms, "
            f"GOF {self.gof:.1f} %, alpha {self.alpha:.3g}"
            f"{'' if self.converged else ', NOT converged'}>"
        )

    def _repr_html_(self) -> str:
        from .results.table import summary_html

        return summary_html(self, None)


def make_dipoles(
    generators: list[Generator], activity: Activity, geometry: Geometry
) -> list[mne.Dipole]:
    """Turn generators into MNE's dipoles, numbered as in tables and plots."""
    dipoles = []
    for number, generator in enumerate(generators, start=1):
        focal = bool(np.isnan(generator.area))
        normal = geometry.normals[generator.site] if focal and activity.signed else None
        name = f"{'source' if focal else 'patch'} {number}"
        dipoles.append(generator.dipole(activity.times, normal, name))
    return dipoles
