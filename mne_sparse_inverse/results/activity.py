"""Source activity in physical units, and MNE's estimates of it."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from ..heads.geometry import Geometry

_CLASSES = dict(
    surface=("SourceEstimate", "VectorSourceEstimate"),
    volume=("VolSourceEstimate", "VolVectorSourceEstimate"),
    mixed=("MixedSourceEstimate", "MixedVectorSourceEstimate"),
)


@dataclass(frozen=True)
class Activity:
    """The moments of the active sources."""

    sources: NDArray  # (n_active,) sorted indices into the geometry
    moments: NDArray  # (n_active, 3, n_times) in Am, head frame
    tmin: float
    tstep: float
    signed: bool  # orientations were fixed, so amplitudes keep their sign

    @property
    def times(self) -> NDArray:
        """The sample times in seconds."""
        return self.tmin + self.tstep * np.arange(self.moments.shape[2])

    def estimate(self, geometry: Geometry, pick_ori: str | None, dense: bool) -> Any:
        """Return the estimate of the class that fits the source space."""
        if pick_ori == "vector":
            values = self.moments.copy()
        elif pick_ori == "normal" or self.signed:
            normals = geometry.normals[self.sources]
            values = np.einsum("sk,skt->st", normals, self.moments)
        else:
            values = np.linalg.norm(self.moments, axis=1)
        sources = self.sources
        if dense:
            sources = np.arange(len(geometry.positions))
            values, active = np.zeros((len(sources), *values.shape[1:])), values
            values[self.sources] = active
        return make_estimate(geometry, sources, values, self.tmin, self.tstep)


def make_estimate(
    geometry: Geometry, sources: NDArray, values: NDArray, tmin: float, tstep: float
) -> Any:
    """Wrap values, (n, n_times) or (n, 3, n_times), at sorted source indices."""
    vertices = geometry.split(sources)
    surfaces = [space.name for space in geometry.spaces if space.kind == "surface"]
    if len(surfaces) == 1:  # MNE's estimates always have both hemispheres
        vertices.insert(surfaces == ["lh"], np.zeros(0, dtype=int))
    estimate_class = getattr(mne, _CLASSES[geometry.kind][values.ndim == 3])
    return estimate_class(values, vertices, tmin, tstep, subject=geometry.subject)
