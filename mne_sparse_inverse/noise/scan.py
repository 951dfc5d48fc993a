"""A coarse scan of the brain, which measures what dipoles can take from noise."""

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import chunks, correlate, fewest_columns, flat, without

_N_DIRECTIONS = 40
_DEAF = 1e-4  # of a site's power: a direction with less is not scanned


def _directions() -> NDArray:
    """Return unit vectors that cover half a sphere evenly, (n, 3)."""
    steps = np.arange(_N_DIRECTIONS) + 0.5
    z, angle = steps / _N_DIRECTIONS, np.pi * (1 + np.sqrt(5)) * steps
    across = np.sqrt(1 - z**2)
    return np.column_stack([across * np.cos(angle), across * np.sin(angle), z])


_DIRECTIONS = _directions()
_OUTER = np.einsum("di,dj->ijd", _DIRECTIONS, _DIRECTIONS).reshape(9, -1)


class Scan:
    """A fixed set of fields: blocks, (n, 3, n_channels), in all directions.

    Attributes
    ----------
    typical : ndarray, shape (n, n_channels)
        One unit field of each block.
    """

    def __init__(self, blocks: NDArray) -> None:
        values, vectors = np.linalg.eigh(blocks @ blocks.mT)
        largest = values[:, -1:] + 1e-300
        self.typical = (vectors[..., -1:].mT @ blocks)[:, 0] / np.sqrt(largest)
        scales = (values > _DEAF * largest) / np.sqrt(values.clip(0) + 1e-12 * largest)
        self._axes = (vectors * scales[:, None]) @ vectors.mT @ blocks
        self._powers = _energies(self._axes) + _DEAF

    def best(self, data: NDArray, span: NDArray) -> tuple[NDArray, float]:
        """Return the unit field that adds most to an orthonormal span, and its energy.

        ``data`` is (n_channels, n), and the field is orthogonal to the span.
        """
        powers = self._powers - _energies(correlate(self._axes, span))
        energies = _energies(correlate(self._axes, without(span, data))) / powers
        field = without(span, self.field(int(energies.argmax())))
        return field / (np.linalg.norm(field) + 1e-300), float(energies.max())

    def variances(self, covariances: NDArray) -> NDArray:
        """Return each field's variance under each of (n, n_channels, n_channels)."""
        axes = self._axes.astype(np.float32)
        grams = [
            correlate(axes, each) @ axes.mT for each in covariances.astype(np.float32)
        ]
        variances = np.reshape(grams, (len(grams), -1, 9)) @ _OUTER.astype(np.float32)
        return ((variances + _DEAF) / self._powers.astype(np.float32)).reshape(
            len(grams), -1
        )

    def field(self, index: int) -> NDArray:
        """Return one of the fields, in the order of :meth:`variances`."""
        block, direction = divmod(index, _N_DIRECTIONS)
        field = _DIRECTIONS[direction] @ self._axes[block]
        return field / (np.linalg.norm(field) + 1e-300)

    def largest_energies(self, draws: NDArray) -> NDArray:
        """Return the most a field takes from each of (n, n_channels, n_samples)."""
        if draws.shape[2] > draws.shape[1]:
            draws = fewest_columns(draws)
        scale = np.abs(draws).max() or 1.0
        axes = flat(self._axes.transpose(1, 0, 2)).astype(np.float32)
        draws, largest = (draws / scale).astype(np.float32), np.empty(len(draws))
        outer = _OUTER.astype(np.float32)
        weights = (1 / self._powers).astype(np.float32)
        for part in chunks(len(draws), len(axes) * draws.shape[2], 1 << 18):
            # With the sites last, the sums over samples run along whole rows.
            projections = draws[part].mT @ axes.T
            projections = projections.reshape(*projections.shape[:2], 3, -1)
            grams = np.einsum("dtis,dtjs->dijs", projections, projections).reshape(
                len(projections), 9, -1
            )
            largest[part] = (grams.mT @ outer * weights).max(axis=(1, 2))
        return largest * scale**2


def _energies(projections: NDArray) -> NDArray:
    """Return each direction's energy in (n, 3, n_samples), as (n, n_directions)."""
    return (projections @ projections.mT).reshape(len(projections), 9) @ _OUTER
