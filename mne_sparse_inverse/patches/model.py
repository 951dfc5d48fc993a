"""From a map to connected patches of uniform activity."""

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import (
    DEPENDENT,
    EXACT,
    block_norms,
    correlate,
    energy,
    flat,
    span_of,
    without,
)
from ..solvers.core.dipole_fit import DipoleFit
from ..solvers.core.graph import adjacency, edge_lengths

Patches = list[NDArray]  # sorted source indices, one array per patch

_BORDER_NATS = 0.2  # what it takes to describe a border, per mesh edge that it cuts
_PATCH_NATS = 10.0  # and to describe a patch's place and time course
_PLACE_NATS = 7.0  # of those, for the place alone
_ALIKE = 0.6  # the ratio of two patches' sizes from which they count as halves of one
_FLOOR = 0.03  # of the map's maximum: nothing weaker belongs to a patch
_LEVELS = (0.0, 0.12, 0.2, 0.3, 0.45, 0.6)  # of a region's own maximum
_MOST_PATCHES = 20


def key_of(patches: Patches) -> bytes:
    """Return what tells one set of patches from any other."""
    return b"|".join(patch.tobytes() for patch in patches)


class PatchModel:
    """Fits patches in which all sources share one moment and time course.

    Parameters
    ----------
    fit : DipoleFit
        The gain of physical amplitudes, and the data.
    edges : ndarray, shape (n_edges, 2)
        The pairs of neighbouring sources.
    """

    def __init__(self, fit: DipoleFit, edges: NDArray) -> None:
        self.fit, self.neighbours = fit, adjacency(edges, len(fit.gain))
        self.lengths = edge_lengths(edges, fit.positions)
        self.is_fixed = fit.gain.shape[1] == 1  # the sources' orientations
        self.degrees = np.diff(self.neighbours.indptr)
        parts = self.neighbours.indptr, self.neighbours.indices
        self._graph = [part.astype(np.intp) for part in parts]
        self.uneven_costs: dict[bytes, float] = {}  # a search meets many sets again
        self._spanned: tuple[bytes | None, NDArray] = None, np.zeros(0)
        self.capacity = int(
            np.clip(0.5 * len(fit.data) // fit.n_orient, 1, _MOST_PATCHES)
        )

    def fields(self, patches: Patches) -> NDArray:
        """Return the patches' gain, (n_patches, n_orient, n_channels)."""
        sums = [self.fit.gain[patch].sum(axis=0) for patch in patches]
        return np.reshape(sums, (len(patches), *self.fit.gain.shape[1:]))

    def span(self, patches: Patches) -> NDArray:
        """Return an orthonormal basis of the patches' fields."""
        # One set of patches is judged in several steps, which each need its span.
        if (key := key_of(patches)) != self._spanned[0]:
            self._spanned = key, span_of(self.fields(patches))
        return self._spanned[1]

    def amplitudes(self, patches: Patches, data: NDArray) -> NDArray:
        """Return each patch's amplitude per source, (n_patches, n_orient, n_times).

        Directions that the sensors barely see are damped in step with the noise.
        """
        fields = self.fields(patches)
        norms = block_norms(fields)[:, None, None] + 1e-300
        columns = flat(fields / norms).T
        left = energy(without(self.span(patches), data))
        damping = left / len(data) / max(energy(data) - left, 1e-300) + 1e-10
        gram = columns.T @ columns + damping * np.eye(columns.shape[1])
        fitted = np.linalg.solve(gram, columns.T @ data)
        return fitted.reshape(*fields.shape[:2], data.shape[1]) / norms

    def noise_variances(self, patches: Patches) -> NDArray:
        """Return the residual variance of each column of the data."""
        span = self.span(patches)
        left = (without(span, self.fit.data) ** 2).sum(axis=0)
        return (left + EXACT * energy(self.fit.data)) / max(
            len(span) - span.shape[1], 1
        )

    def cost(self, patches: Patches) -> float:
        """Return the negative log posterior, up to a constant; lower is better."""
        misfit = np.log(self.noise_variances(patches)).sum()
        return float(0.5 * len(self.fit.data) * misfit + self._penalty(patches))

    def costs_with(self, others: Patches, shapes: Patches) -> NDArray:
        """Return the :meth:`cost` of ``others`` together with each of some shapes.

        A shape gets no discount for touching one of the others.
        """
        span, data = self.span(others), self.fit.data
        residual, fields = without(span, data), self.fields(shapes)
        fields /= block_norms(fields)[:, None, None] + 1e-300
        fields -= (flat(fields) @ span @ span.T).reshape(fields.shape)
        values, vectors = np.linalg.eigh(fields @ fields.transpose(0, 2, 1))
        kept = values > DEPENDENT**2
        along = vectors.transpose(0, 2, 1) @ correlate(fields, residual)
        weights = kept / np.where(kept, values, 1)
        left = (residual**2).sum(axis=0) - np.einsum("so,sot->st", weights, along**2)
        n_free = np.maximum(len(span) - span.shape[1] - kept.sum(axis=1), 1)
        variances = (left.clip(0) + EXACT * energy(data)) / n_free[:, None]
        penalties = self._penalty(others) + self.penalties(shapes)
        return 0.5 * len(data) * np.log(variances).sum(axis=1) + penalties

    def _penalty(self, patches: Patches) -> float:
        """Return what it takes to describe some patches together.

        Two patches that touch pay once for the border that they share. If they are
        about equally large, they also pay for one place only: there are few ways to
        halve a patch, but many to add a small one to it.
        """
        total = float(self.penalties(patches).sum())
        sizes = np.zeros(len(self.degrees))  # of the patch that each source is in
        for patch in sorted(patches, key=len, reverse=True):
            touched = sizes[self.around(patch)]
            if len(touched := touched[touched > 0]):
                likeness = min(len(patch) / touched.min() / _ALIKE, 1.0)
                total -= _BORDER_NATS * len(touched) + _PLACE_NATS * likeness
            sizes[patch] = len(patch)
        return total

    def penalties(self, patches: Patches) -> NDArray:
        """Return what it takes to describe each patch."""
        if not patches:
            return np.zeros(0)
        from .graph_loops import count_cuts

        n_cut, marks = np.zeros(len(patches)), np.full(len(self.degrees), -1, np.int32)
        members = np.concatenate(patches, dtype=np.intp)
        ends = np.cumsum([len(patch) for patch in patches], dtype=np.intp)
        count_cuts(*self._graph, members, ends, marks, n_cut)
        return _BORDER_NATS * n_cut + _PATCH_NATS

    def threshold(self, amplitudes: NDArray) -> Patches:
        """Cut a map, (n_sources, n), into patches, each at the level that fits best."""
        sizes = np.linalg.norm(amplitudes, axis=1)
        regions = self.connected(
            np.flatnonzero(sizes > _FLOOR * sizes.max()), amplitudes
        )
        regions = sorted(regions, key=lambda r: -sizes[r].sum())[: self.capacity]
        chosen = [[region] for region in regions]
        for i, region in [*enumerate(regions)] * min(len(regions), 2):
            others = [
                patch for parts in chosen[:i] + chosen[i + 1 :] for patch in parts
            ]
            options = {}
            for level in _LEVELS:
                inside = region[sizes[region] > level * sizes[region].max()]
                if len(inside) not in options:
                    parts = self.connected(inside, amplitudes)
                    parts.sort(key=lambda part: -sizes[part].sum())
                    options[len(inside)] = parts[: self.capacity - len(others)]
            chosen[i] = min(
                options.values(), key=lambda parts: self.cost(others + parts)
            )
        return [patch for parts in chosen for patch in parts]

    def losses(self, patches: Patches) -> NDArray:
        """Return the energy that each patch explains beyond the others."""
        fewer = [patches[:i] + patches[i + 1 :] for i in range(len(patches))]
        left = [energy(without(self.span(p), self.fit.data)) for p in [*fewer, patches]]
        return np.array(left[:-1]) - left[-1]

    def around(self, members: NDArray) -> NDArray:
        """Return the far end of every edge that starts at one of these sources."""
        starts = self.neighbours.indptr
        counts = starts[members + 1] - starts[members]
        offsets = np.repeat(starts[members + 1] - np.cumsum(counts), counts)
        return self.neighbours.indices[offsets + np.arange(counts.sum())]

    def touched(self, members: NDArray) -> NDArray:
        """Return the sources, sorted, that have one of these for a neighbour."""
        is_touched = np.zeros(len(self.degrees), dtype=bool)
        is_touched[self.around(members)] = True
        return np.flatnonzero(is_touched)

    def edges_within(self, members: NDArray) -> tuple[NDArray, NDArray]:
        """Return both ends of each edge among sorted sources, as places in them."""
        starts = np.arange(len(members)).repeat(self.degrees[members])
        places = np.full(len(self.degrees), -1)
        places[members] = np.arange(len(members))
        ends = places[self.around(members)]
        return starts[ends >= 0], ends[ends >= 0]

    def connected(self, members: NDArray, amplitudes: NDArray | None = None) -> Patches:
        """Split sorted sources into connected parts, whose amplitudes must agree."""
        from .graph_loops import label_parts

        if not len(members):
            return []
        starts, ends = self.edges_within(members)
        if amplitudes is not None:
            unit = amplitudes[members]
            unit = unit / np.linalg.norm(unit, axis=1, keepdims=True)
            agree = np.einsum("ec,ec->e", unit[starts], unit[ends]) > 0.5
            starts, ends = starts[agree], ends[agree]
        label_parts(starts, ends, part := np.arange(len(members)))
        order = np.argsort(part, kind="stable")
        return np.split(members[order], np.flatnonzero(np.diff(part[order])) + 1)
