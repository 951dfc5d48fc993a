"""Two forms of a whitener that apply to a large gain faster than a full matrix."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_STRIPE = 48  # rows of a triangular whitener that one product applies


def triangular(whitener: NDArray) -> NDArray:
    """Turn a whitener, (n, n_channels), into a triangle on the channels it uses."""
    used, turned = whitener.any(axis=0), np.zeros(whitener.shape)
    triangle = np.asarray(np.linalg.qr(whitener[:, used], mode="r"))
    # With its signs fixed, the triangle depends on the covariance alone.
    turned[:, used] = np.where(triangle.diagonal() < 0, -1, 1)[:, None] * triangle
    return turned


class TriangularWhitener(NamedTuple):
    """A whitener turned so that over half of it is zero, which products can skip."""

    rows: NDArray  # (rank, n_channels)
    stripes: list[tuple[slice, slice]]  # some rows, and the channels that they use

    @classmethod
    def of(cls, blocks: list[NDArray]) -> "TriangularWhitener":
        """Join the :func:`triangular` whiteners of independent sets of channels."""
        stripes, start = [], 0
        for block in blocks:
            used, end = np.flatnonzero(block.any(axis=0)), start + len(block)
            for first in range(start, end, _STRIPE):
                channels = slice(used[first - start], used[-1] + 1)
                stripes.append((slice(first, min(first + _STRIPE, end)), channels))
            start = end
        return cls(np.vstack(blocks), stripes)

    def apply(self, fields: NDArray, out: NDArray) -> None:
        """Whiten (n, n_channels) into (n, rank)."""
        for rows, channels in self.stripes:
            np.matmul(
                fields[:, channels], self.rows[rows, channels].T, out=out[:, rows]
            )

    @property
    def dtype(self) -> np.dtype:
        """The precision in which it works."""
        return self.rows.dtype

    def in_single(self, factor: float) -> "TriangularWhitener":
        """Return a multiple of it in single precision."""
        return self._replace(rows=(factor * self.rows).astype(np.float32))

    def matrix(self) -> NDArray:
        """Return the whitener, (rank, n_channels)."""
        return self.rows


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

    @property
    def dtype(self) -> np.dtype:
        """The precision in which it works."""
        return self.scales.dtype

    def in_single(self, factor: float) -> "DiagonalWhitener":
        """Return a multiple of it in single precision."""
        parts = factor * self.scales, factor * self.mirror, self.spread
        return DiagonalWhitener(*(part.astype(np.float32) for part in parts))

    def matrix(self) -> NDArray:
        """Return the whitener, (rank, n_channels)."""
        out = np.empty((len(self.scales), self.spread.shape[1]))
        self.apply(np.eye(len(self.scales)), out)
        return np.ascontiguousarray(out.T)


Whitener = TriangularWhitener | DiagonalWhitener
