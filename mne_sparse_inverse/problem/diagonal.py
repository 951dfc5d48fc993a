"""Whitening with a diagonal covariance, at the cost of a copy."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class DiagonalWhitener(NamedTuple):
    """Scales the channels, then reflects what is projected out onto the first few.

    Those few are dropped. The reflection differs from the identity only by a
    matrix of their rank, so a large gain needs no large product.
    """

    scales: NDArray  # (n_channels,) one over the noise's standard deviation
    mirror: NDArray  # (n_channels, n_removed)
    spread: NDArray  # (n_removed, rank)

    @classmethod
    def of(cls, variances: NDArray, removed: NDArray) -> "DiagonalWhitener":
        """Build it for noise from which ``removed``, (n_channels, n), is taken out."""
        scales, count = variances**-0.5, removed.shape[1]
        basis = np.linalg.qr(scales[:, None] * removed)[0]
        left, _, right = np.linalg.svd(basis[:count])
        mirror = basis @ (left @ right).T  # now its first rows are positive definite
        mirror[:count] += np.eye(count)
        spread = np.linalg.solve(mirror[:count], mirror[count:].T)
        return cls(scales, scales[:, None] * mirror, spread)

    def apply(self, fields: NDArray, out: NDArray) -> None:
        """Whiten (n, n_channels) into (n, rank)."""
        count = len(self.spread)
        np.multiply(fields[:, count:], self.scales[count:], out=out)
        out -= (fields @ self.mirror).dot(self.spread)

    def matrix(self) -> NDArray:
        """Return the whitener, (rank, n_channels)."""
        out = np.empty((len(self.scales), self.spread.shape[1]))
        self.apply(np.eye(len(self.scales)), out)
        return np.ascontiguousarray(out.T)
