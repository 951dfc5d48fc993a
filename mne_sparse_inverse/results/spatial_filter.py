"""The filters that read a fit's sources from new data."""

from dataclasses import dataclass

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import listed, warn
from ..recordings.channels import projector_vectors, rows_of
from ..recordings.consistency import refuse_bipolar, sensor_names, unfit_kinds

_DEPENDENT = 1e-6  # relative singular value below which fields are not distinct


@dataclass(frozen=True)
class SpatialFilter:
    """The sources' fields and the noise, from which a filter is made for any data."""

    names: list[str]
    # (n_fields, n_channels), per Am: one for each source, then the further
    # directions of those that rotate.
    fields: NDArray
    whitener: NDArray  # (rank, n_channels)
    removed: NDArray  # (n_channels, n_vectors): projectors and the reference

    def filters(self, info: mne.Info, count: int) -> tuple[list[str], NDArray]:
        """Return the channels to read, and a filter for each source, (count, n).

        Each passes its source with unit gain and nulls all other fields. Among such
        filters it lets through the least noise.
        """
        if not (sensors := sensor_names(info)):
            raise ValueError(unfit_kinds(info))
        refuse_bipolar(info, self.names)
        good = set(sensors) - set(info["bads"])
        names = [name for name in self.names if name in good]
        if len(names) < len(self.names) / 2:
            raise ValueError(
                f"The data have only {len(names)} of the fit's {len(self.names)} "
                f"channels; missing or bad are "
                f"{listed([n for n in self.names if n not in good])}. Use data of the "
                "same recording."
            )
        rows = rows_of(names, self.names)
        scale = np.linalg.norm(self.whitener, axis=0)  # sensor types differ in size
        scale[scale == 0] = 1
        root = np.linalg.pinv(self.whitener / scale)
        fields = (root @ self.whitener @ self.fields.T)[rows]
        removed = np.hstack(
            [self.removed[rows], projector_vectors(info["projs"], names).T]
        )
        removed = removed * scale[rows, None]
        removed /= np.linalg.norm(removed, axis=0) + 1e-300
        outside = np.eye(len(rows)) - removed @ np.linalg.pinv(removed, rtol=1e-4)
        whitener = np.linalg.pinv(outside @ root[rows], rtol=1e-9) @ outside
        white = whitener @ fields
        norms = np.linalg.norm(white, axis=0) + 1e-300
        if np.linalg.matrix_rank(white / norms, rtol=_DEPENDENT) < len(norms):
            warn(
                f"The {len(names)} channels cannot tell all {count} sources apart, so "
                "their time courses leak into each other. Use a fit with fewer sources."
            )
        inverse = np.linalg.pinv(white / norms, rtol=_DEPENDENT) / norms[:, None]
        return names, inverse[:count] @ whitener * scale[rows]


@dataclass(frozen=True)
class TrialMean:
    """The sources' mean over trials and its standard error, over the whole epoch."""

    times: NDArray  # (n_times,) in s
    mean: NDArray  # (n_sources, n_times) in Am
    error: NDArray  # (n_sources, n_times) in Am
