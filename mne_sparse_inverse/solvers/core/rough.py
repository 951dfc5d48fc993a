"""Quick passes over the gain, with bounds on how far they are off."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .blocks import (
    block_norms,
    cached_parts,
    chunks,
    correlate,
    correlation_norms,
    largest,
    row_energies,
    spectral_bound,
)
from .sketch import Sketch
from .threads import for_each

_AT_A_TIME = 1 << 18  # numbers of the gain, or of its products
_N_STRONG = 8  # time courses: with so few, a pass only waits for memory


class RoughGain(NamedTuple):
    """A gain and its cheaper forms, made once for all recordings of a model."""

    stored: NDArray  # (n_sources, n_orient, n_channels), in either precision
    single: NDArray  # the same in float32
    sizes: NDArray  # (n_sources,) the norm of each block
    sketch: Sketch | None

    @classmethod
    def of(cls, gain: NDArray, positions: NDArray | None = None) -> "RoughGain":
        """Round a gain. Given the sources' positions, a large one is also sketched."""
        single = gain if gain.dtype == np.float32 else np.empty(gain.shape, np.float32)
        if single is not gain:
            for_each(
                lambda part: np.copyto(single[part], gain[part]), cached_parts(gain)
            )
        if positions is None or not Sketch.pays_for(gain):
            return cls(gain, single, block_norms(single).astype(float), None)
        sketch = Sketch.of(single, positions)
        return cls(gain, single, sketch.sizes, sketch)

    def exact(self, sources: NDArray) -> NDArray:
        """Return some sources' blocks in double precision."""
        return self.stored[sources].astype(float, copy=False)

    def rounding(self, residual: NDArray) -> NDArray:
        """Return the most that rounding changes each source's correlation norm."""
        rounding = (self.single.shape[2] + 100) * float(np.finfo(np.float32).eps)
        return rounding * float(np.linalg.norm(residual)) * self.sizes

    def errors(self, residual: NDArray) -> NDArray:
        """Return the most that each of the :meth:`norms` is off by."""
        if self.sketch is None:
            return self.rounding(residual)
        missed = self.sketch.missed * spectral_bound(residual)
        return self.sketch.rounding_factor * self.rounding(residual) + missed

    def bounds(self, residual: NDArray, norms: NDArray) -> NDArray:
        """Bound the correlation norms from above, given the residual's :meth:`norms`.

        A sketch's error grows with the strongest time course. So the few strongest
        are taken out of it, and meet the gain itself.
        """
        if self.sketch is None or residual.shape[1] < 8 * _N_STRONG:
            return norms + self.errors(residual)
        courses = residual[largest(row_energies(residual), _N_STRONG)].T
        for _ in range(2):
            courses = np.linalg.qr(residual.T @ (residual @ courses))[0]
        strong = residual @ courses
        rounding = self.sketch.rounding_factor * self.rounding(residual)
        sketched = (self.norms([strong])[0] - rounding).clip(0)
        rest = np.sqrt(((norms + rounding) ** 2 - sketched**2).clip(0))
        rest += self.errors(residual - strong @ courses.T)
        exact = correlation_norms(self.single, strong.astype(np.float32))
        return np.hypot(exact + rounding, rest)

    def norms(self, residuals: Sequence[NDArray]) -> NDArray:
        """Return the correlation norms, (n_residuals, n_sources), from one product."""
        if self.sketch is not None:
            return self.sketch.norms(residuals)
        joined = np.hstack(residuals, dtype=np.float32)
        widths = [each.shape[1] for each in residuals]
        owners = np.eye(len(widths), dtype=np.float32).repeat(widths, axis=0)
        energies = np.empty((len(self.sizes), len(widths)))

        def fill(part: slice) -> None:
            products = correlate(self.single[part], joined)
            energies[part] = np.einsum("sot,sot->st", products, products) @ owners

        size = self.single.shape[1] * max(len(owners), self.single.shape[2])
        for_each(fill, chunks(len(energies), size, _AT_A_TIME))
        return np.sqrt(energies.T, order="C")
