"""The result of a stability analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._files import PathLike
from .fit import SparseFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pyvista import Plotter


@dataclass(frozen=True, repr=False, eq=False)
class Stability:
    """How often sources recur in subsamples; from :func:`selection_probability`.

    Attributes
    ----------
    stc : SourceEstimate
        One sample over the whole source space: the share of subsamples in which each
        source was active.
    recurrence : ndarray, shape (n_dipoles,)
        For each of ``fit.dipoles``, the share of subsamples with an active source
        within ``radius`` of it.
    krippendorff_alpha : float
        How well the subsamples agree on the exact sources: 1 always, 0 by chance.
        NaN if none of them found anything.
    fit : SparseFit
        The fit of the average of all epochs.
    """

    stc: Any
    recurrence: NDArray
    krippendorff_alpha: float
    fit: SparseFit

    def plot_brain(
        self,
        subjects_dir: PathLike | None = None,
        *,
        surface: str = "white",
        views: Sequence[str] = ("left", "dorsal", "right"),
        show: bool = True,
    ) -> "Plotter":
        """Draw every source that was ever active, coloured by its probability.

        Parameters
        ----------
        subjects_dir : path-like | None
            FreeSurfer's subjects folder. Without it the forward's own mesh is drawn.
        surface : "white" | "pial" | "inflated"
            The surface.
        views : sequence of str
            One panel each, as in :meth:`SparseFit.plot_brain`.
        show : bool
            Whether to open a window, where there is a screen.

        Returns
        -------
        plotter : pyvista.Plotter
            The scene.
        """
        from ..viz.brain import plot_brain
        from ..viz.scene import probability_scene

        scene = probability_scene(self.fit, self.stc.data[:, 0])
        return plot_brain(scene, subjects_dir, surface, views, "sphere", show)

    def plot_glass(self, *, show: bool = True) -> "Figure":
        """Draw the same in three see-through projections, with matplotlib.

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
        from ..viz.scene import probability_scene

        return plot_glass(probability_scene(self.fit, self.stc.data[:, 0]), show)

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.2f}" for share in self.recurrence[:8])
        return (
            f"<Stability | {self.fit.method}, recurrence [{shares}"
            f"{', ...' * (len(self.recurrence) > 8)}], Krippendorff's alpha "
            f"{self.krippendorff_alpha:.2f}>"
        )


def krippendorff_alpha(selected: NDArray) -> float:
    """Return Krippendorff's alpha of repeated yes-or-no decisions on all sources.

    Parameters
    ----------
    selected : ndarray of bool, shape (n_runs, n_sources)
        Which sources each run selected.

    Returns
    -------
    alpha : float
        1 if all runs agree, and about 0 if they agree no more than by chance. NaN
        if there is nothing to agree on, because all decisions are the same.
    """
    n_runs, n_sources = selected.shape
    counts = selected.sum(axis=0).astype(float)
    n_values, n_yes = n_runs * n_sources, counts.sum()
    if n_runs < 2 or n_yes in (0, n_values):
        return np.nan
    observed = (counts * (n_runs - counts)).sum() / (n_runs - 1)
    return float(1 - observed * (n_values - 1) / (n_yes * (n_values - n_yes)))
