"""Passes over the gain in single precision, in half the time of double."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .blocks import block_norms, cached_parts, chunks, correlate
from .threads import for_each


class RoughGain(NamedTuple):
    """A gain and its rounded copy, made once for all recordings of a model."""

    exact: NDArray  # (n_sources, n_orient, n_channels)
    single: NDArray  # the same in float32
    sizes: NDArray  # (n_sources,) the norm of each block

    @classmethod
    def of(cls, gain: NDArray) -> "RoughGain":
        """Round a gain."""
        single, sizes = np.empty(gain.shape, np.float32), np.empty(len(gain))

        def fill(part: slice) -> None:
            single[part] = gain[part]
            sizes[part] = block_norms(single[part])

        for_each(fill, cached_parts(gain))
        return cls(gain, single, sizes)

    def errors(self, residual: NDArray) -> NDArray:
        """Return the most that rounding changes each source's correlation norm."""
        rounding = (self.exact.shape[2] + 100) * float(np.finfo(np.float32).eps)
        return rounding * float(np.linalg.norm(residual)) * self.sizes

    def norms(self, residuals: Sequence[NDArray]) -> NDArray:
        """Return the correlation norms, (n_residuals, n_sources), from one product."""
        joined = np.hstack(residuals, dtype=np.float32)
        widths = [each.shape[1] for each in residuals]
        owners = np.eye(len(widths), dtype=np.float32).repeat(widths, axis=0)
        energies = np.empty((len(self.sizes), len(widths)))
        for part in chunks(len(energies), self.single.shape[1] * len(owners)):
            products = correlate(self.single[part], joined)
            energies[part] = np.einsum("sot,sot->st", products, products) @ owners
        return np.sqrt(energies.T, order="C")
