"""The channels in use, with their projector and their whitener."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np
from numpy.typing import NDArray

from ..dipoles.space import Channels
from ..noise.whiteners import Whitener
from ..recordings.channels import kinds_of, projected_out
from ..solvers.core.triangular import lower_solve
from .whitening import Rank, check_rank, make_whitener


@dataclass(frozen=True)
class Sensors:
    """The channels in use and their linear operators."""

    info: mne.Info  # of the first recording; may hold more channels
    names: list[str]
    kinds: NDArray[np.str_]  # "mag", "grad" or "eeg"
    removed: NDArray  # (n_channels, n_vectors), orthonormal
    operator: Whitener  # projectors included
    is_diagonal: bool  # the covariance was

    @cached_property
    def whitener(self) -> NDArray:
        """The operator as a matrix, (rank, n_channels)."""
        return self.operator.matrix()

    def channels(self) -> Channels:
        """Return the whitener with its inverse, as the dipole model needs them."""
        sizes = np.linalg.norm(self.whitener, axis=0) + 1e-300
        for kind in np.unique(self.kinds):  # their units differ by many orders
            sizes[self.kinds == kind] = np.median(sizes[self.kinds == kind])
        # The rows are independent, so a QR factorisation gives the pseudo-inverse.
        basis, triangle = np.linalg.qr((self.whitener / sizes).T)
        inverse = lower_solve(triangle.T, basis.T, transposed=True).T / sizes[:, None]
        return Channels(self.whitener, self.project(inverse), self.kinds)

    def whiten(self, data: NDArray) -> NDArray:
        """Whiten (n_channels, n) into (rank, n), more quickly than the matrix does."""
        out = np.empty((len(self.whitener), data.shape[1]))
        self.operator.apply(data.T, out.T)
        return out

    def project(self, data: NDArray) -> NDArray:
        """Apply the projectors and the average reference to (n_channels, n)."""
        return data - self.removed @ (self.removed.T @ data)


def make_sensors(
    infos: Sequence[mne.Info], noise_cov: mne.Covariance, names: list[str], rank: Rank
) -> Sensors:
    """Build the projector and the whitener that the recordings share."""
    check_rank(rank)
    info = infos[0]
    kinds = kinds_of(info, names)
    removed = projected_out(infos, noise_cov, names, kinds == "eeg")
    whitener = make_whitener(info, noise_cov, names, kinds, removed, rank)
    is_diagonal = np.count_nonzero(noise_cov.data) <= len(noise_cov.data)
    return Sensors(info, names, kinds, removed, whitener, bool(is_diagonal))
