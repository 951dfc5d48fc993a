"""What a fit and a study have in common: sources in a head."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import check_choice
from .._files import PathLike
from .._steps import Steps
from ..dipoles.summary import probability_map
from ..heads.geometry import Geometry
from .activity import Activity, make_estimate
from .source import Source, make_dipoles
from .table import Row, source_table, summary_html

if TYPE_CHECKING:
    from nibabel import Nifti1Image
    from pyvista import Plotter

USUAL_VIEWS = ("left", "dorsal", "right")


@dataclass(frozen=True)
class DipoleSamples:
    """Sets of dipoles that explain the data about equally well."""

    sites: NDArray  # (n_samples, n) indices into the geometry; -1 where a set has fewer
    displacement: float  # m on each axis, from a dipole to its generator


class _Cached:
    """Gives a class with slots the dict in which its cached properties live."""


@dataclass(kw_only=True, eq=False, repr=False, slots=True)
class SourceResult(_Cached):
    """Sources in a head, with what was assumed and what was warned of."""

    method: str
    params: dict[str, Any]
    geometry: Geometry
    activity: Activity
    sources: list[Source]
    cautions: list[str]
    evoked: Any  # the data as fitted; a study of format 1 has None
    residual: Any
    samples: DipoleSamples | None = None
    widespread: float | None = None
    steps: Steps = ()  # that really ran; the methods paragraph is written from them

    @cached_property
    def dipoles(self) -> list[mne.Dipole]:
        """One :class:`mne.Dipole` per source, patch or peak, with its share of GOF."""
        return make_dipoles(self.sources, self.activity, self.geometry)

    @cached_property
    def probability_map(self) -> Any:
        """An estimate of one sample: the probability of a generator within 10 mm.

        It is None unless our model chose the sources.
        """
        if self.samples is None:
            return None
        sites, blur = self.samples.sites, self.samples.displacement
        return self._as_map(probability_map(sites, self.geometry.positions, blur))

    def table(
        self, subjects_dir: PathLike | None = None, *, atlas: PathLike | None = None
    ) -> list[Row]:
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
            area, :doc:`error bars </error_bars>` and position in surface RAS, then
            the probabilities of the source, its lobe and its region, and its direction
            in the head frame. Units are in the keys, and None stands for what is
            unknown.
            ``pandas.DataFrame(rows)`` makes a data frame of it.
        """
        return source_table(
            self.geometry, self.sources, self.dipoles, subjects_dir, atlas
        )

    def to_nifti(
        self, subjects_dir: PathLike | None = None, *, kind: str = "estimate"
    ) -> "Nifti1Image":
        """Return an image that a viewer lays over the MRI; see :ref:`images`.

        It is in the scanner's space for a person's own head, and in MNI on the
        template. A cortex's values fill its grey matter, in voxels of 1 mm.

        Parameters
        ----------
        subjects_dir : path-like | None
            FreeSurfer's subjects folder. Only a cortex from FreeSurfer needs it.
        kind : "estimate" | "probability"
            The estimate is the size of each site's moment at its peak, in nAm. On a
            regular grid it is in Am, with one volume per sample. ``"probability"``
            gives :attr:`probability_map`.

        Returns
        -------
        image : nibabel.Nifti1Image
            The image; ``image.to_filename("map.nii.gz")`` writes it.
        """
        from .nifti import estimate_image, map_image  # it needs nibabel

        check_choice("kind", kind, ("estimate", "probability"))
        if kind == "estimate":
            return estimate_image(self.geometry, self.activity, subjects_dir)
        if self.probability_map is None:
            raise ValueError(
                "This result has no probability map, since our model did not choose "
                "its sources. Leave alpha on automatic, or use kind='estimate'."
            )
        values = self.probability_map.data[:, 0]
        return map_image(self.geometry, values, "probability", subjects_dir)

    def plot_brain(
        self,
        subjects_dir: PathLike | None = None,
        *,
        surface: str = "white",
        views: Sequence[str] = USUAL_VIEWS,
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
            The default gains a medial or ventral view where a source lies there.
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
            If there is no OpenGL. :meth:`SparseFit.plot_glass` needs none.
        """
        from ..viz.brain import plot_brain
        from ..viz.scene import fit_scene, views_for

        views = views_for(self) if views is USUAL_VIEWS else views
        return plot_brain(fit_scene(self), subjects_dir, surface, views, glyph, show)

    def _as_map(self, values: NDArray) -> Any:
        """Wrap a value for each site of the geometry as an estimate of one sample."""
        timing = self.activity.tmin, self.activity.tstep
        return make_estimate(
            self.geometry, np.arange(len(values)), values[:, None], *timing
        )

    def _summary(self) -> str:
        """Describe the result in one line."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__} | {self._summary()}>"

    def _repr_html_(self, subjects_dir: PathLike | None = None) -> str:
        return summary_html(self._summary(), self.cautions, self.table(subjects_dir))
