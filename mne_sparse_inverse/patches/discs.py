"""Discs along the mesh, which stand for the shapes that a patch could have."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..solvers.core.blocks import (
    DEPENDENT,
    EXACT,
    correlate_shared,
    energy,
    flat,
    halves,
    orthonormal,
    without,
)
from ..solvers.core.threads import for_each
from .model import Patches, PatchModel

_WIDEST = 0.045  # m along the mesh: the radius of the largest disc
_CENTRES, _SIZES = 60, 6  # of the discs that are tried in place of a patch
_LEAST = 0.05  # of the widest: smaller discs lead to many points for one patch
_TURNS = 2
_OVERLAP = 1.0  # nats for each source in two discs, which then goes to the first


def make_discs(
    graph: sparse.csr_array,
    centres: NDArray,
    free: NDArray,
    n_sizes: int,
    least: float = 0.0,
) -> Patches:
    """Return ``n_sizes`` discs for each centre, evenly spread in their log size.

    They hold only the sources that are ``free``, (n_sources,), as the centres must be.
    The smallest has the share ``least`` of the largest one's sources, or one source.
    """
    from .graph_loops import nearest_first

    parts = graph.indptr.astype(np.intp), graph.indices.astype(np.intp), graph.data
    reached: Patches = [np.zeros(0, np.intp)] * len(centres)

    def search(some: slice) -> None:
        distances, order = np.full(len(free), np.inf), np.empty(len(free), np.intp)
        room = distances, np.empty((graph.nnz + 1, 2)), order
        for i in range(len(centres))[some]:
            count = nearest_first(*parts, int(centres[i]), _WIDEST, *room)
            reached[i] = order[:count][free[order[:count]]]

    for_each(search, halves(len(centres)))
    counts = np.array([len(each) for each in reached])
    sizes = np.geomspace(np.maximum(least * counts, 1), counts, n_sizes, axis=1)
    return [
        each[:size]
        for each, own in zip(reached, sizes.round().astype(int))
        for size in own
    ]


def best_disc(model: PatchModel, others: Patches, centres: NDArray) -> NDArray:
    """Return the disc around one of some free sources that fits best beside others."""
    discs = _candidates(model, others, centres)
    best = np.sort(discs[int(model.costs_with(others, discs).argmin())])
    return max(model.connected(best), key=len)


def best_discs(model: PatchModel, others: Patches, centres: list[NDArray]) -> Patches:
    """Return two discs or more that fit best, beside other patches.

    ``centres`` holds, for each disc, the sources on which it may be centred. The
    orientations must be fixed. Discs are chosen two at a time: neighbours make up for
    each other's faults, so that neither could be improved alone.
    """
    gain = model.fit.gain[:, 0]

    def described(sites: NDArray) -> tuple[Patches, sparse.csr_array, NDArray, NDArray]:
        discs = _candidates(model, others, sites)
        members = indicator(discs, len(gain))
        fields = members @ gain
        fields /= np.linalg.norm(fields, axis=1)[:, None] + 1e-300
        return discs, members, fields, model.penalties(discs)

    distinct = {sites.tobytes(): sites for sites in centres}  # two may share theirs
    known = {key: described(sites) for key, sites in distinct.items()}
    options, members, fields, penalties = zip(*(known[c.tobytes()] for c in centres))
    # Until a disc is chosen, the main fields of its options stand in for it.
    current = [np.linalg.eigh(f.T @ f)[1].T[-3:] for f in fields]
    chosen = [np.zeros(0, dtype=int)] * len(centres)
    pairs = [(i, (i + 1) % len(centres)) for i in range(len(centres))]
    pairs = pairs[:1] if len(pairs) == 2 else pairs
    shared = {(i, j): _shared_counts(members[i], members[j]) for i, j in pairs}
    for i, j in pairs * (_TURNS if len(pairs) > 1 else 1):
        rest = [k for k in range(len(centres)) if k not in (i, j)]
        rows = np.vstack([model.span(others).T, *(current[k] for k in rest)])
        costs = _pair_misfits(fields[i], fields[j], orthonormal(rows.T), model.fit.data)
        taken = ~outside([chosen[k] for k in rest], len(gain))
        overlaps = shared[i, j] + np.add.outer(members[i] @ taken, members[j] @ taken)
        costs += np.add.outer(penalties[i], penalties[j]) + _OVERLAP * overlaps
        for k, best in zip((i, j), np.unravel_index(costs.argmin(), costs.shape)):
            chosen[k], current[k] = options[k][best], fields[k][[best]]
    discs: Patches = []
    for disc in chosen:
        left = np.sort(disc[outside(discs, len(gain))[disc]])
        discs += sorted(model.connected(left), key=len)[-1:]
    return discs


def _candidates(model: PatchModel, others: Patches, centres: NDArray) -> Patches:
    free = outside(others, len(model.degrees))
    centres = centres[free[centres]]
    centres = centres[:: len(centres) // _CENTRES + 1]
    return make_discs(model.lengths, centres, free, _SIZES, _LEAST)


def _shared_counts(first: sparse.csr_array, second: sparse.csr_array) -> NDArray:
    """Return how many sources each shape of one set shares with each of another."""
    both = np.flatnonzero(first.sum(axis=0) * second.sum(axis=0))
    a, b = (each[:, both].toarray().astype(np.float32) for each in (first, second))
    counts = correlate_shared(a[:, None], b.T)  # they are exact in single precision
    return flat(counts).astype(float)


def _pair_misfits(
    first: NDArray, second: NDArray, span: NDArray, data: NDArray
) -> NDArray:
    """Return the negative log likelihood of each pair of unit fields, beside a span."""
    first, second = (without(span, fields.T).T for fields in (first, second))
    aa, bb = np.vecdot(first, first)[:, None], np.vecdot(second, second)
    ab, logs = first @ second.T, np.zeros((len(first), len(second)))
    determinants = np.maximum(aa * bb - ab**2, DEPENDENT)
    for column in without(span, data).T:
        a, b = (first @ column)[:, None], second @ column
        explained = (bb * a**2 - 2 * ab * a * b + aa * b**2) / determinants
        logs += np.log((column @ column - explained).clip(0) + EXACT * energy(data))
    return 0.5 * len(data) * logs


def outside(patches: Patches, n_sources: int) -> NDArray:
    """Return which sources belong to none of some patches."""
    free = np.ones(n_sources, dtype=bool)
    for patch in patches:
        free[patch] = False
    return free


def indicator(shapes: Patches, n_sources: int) -> sparse.csr_array:
    """Return which sources each shape holds, (n_shapes, n_sources)."""
    starts = np.cumsum([0, *map(len, shapes)])
    entries = np.ones(starts[-1]), np.concatenate(shapes), starts
    return sparse.csr_array(entries, (len(shapes), n_sources))
