"""The compiled loops over the neighbours of patches' sources."""

import math

from numpy.typing import NDArray

from ..solvers.core.compiled import compiled, linked


@compiled
def count_cuts(
    starts: NDArray,
    neighbours: NDArray,
    members: NDArray,
    ends: NDArray,
    marks: NDArray,
    counts: NDArray,
) -> None:
    """Add to each patch's count the edges that leave it.

    The neighbours of source ``i`` are ``neighbours[starts[i] : starts[i + 1]]``. The
    patches' members are joined, with each patch's end in ``ends``. ``marks`` is room,
    with -1 for each source.
    """
    for patch in range(len(ends)):
        own = range(ends[patch - 1] if patch else 0, ends[patch])
        for i in own:
            marks[members[i]] = patch
        for i in own:
            for j in range(starts[members[i]], starts[members[i] + 1]):
                counts[patch] += marks[neighbours[j]] != patch


@compiled
def label_parts(starts: NDArray, ends: NDArray, labels: NDArray) -> None:
    """Replace each node's own number by the least one in its connected part."""
    for edge in range(len(starts)):
        a, b = starts[edge], ends[edge]
        while labels[a] != a:
            labels[a] = a = labels[labels[a]]
        while labels[b] != b:
            labels[b] = b = labels[labels[b]]
        labels[max(a, b)] = min(a, b)
    for node in range(len(labels)):  # each points to an earlier one, which is final
        labels[node] = labels[labels[node]]


@compiled
def nearest_first(
    starts: NDArray,
    neighbours: NDArray,
    lengths: NDArray,
    centre: int,
    limit: float,
    distances: NDArray,
    heap: NDArray,
    order: NDArray,
) -> int:
    """List the nodes within ``limit`` of a centre in ``order``, and return their count.

    This is Dijkstra's search. SciPy's cannot tell the order, and holds the GIL. Of
    nodes that are equally far, the lower comes first. ``distances`` is infinite at all
    nodes, before and after. ``heap``, (n_edges + 1, 2), is room for distance and node.
    """
    distances[centre], heap[0, 0], heap[0, 1], size, count = 0.0, 0.0, centre, 1, 0
    while size:
        distance, node, size = heap[0, 0], int(heap[0, 1]), size - 1
        _insert(heap, _lift(heap, size), heap[size, 0], heap[size, 1])
        if distance > distances[node]:  # a shorter way was found since
            continue
        order[count], count = node, count + 1
        for edge in range(starts[node], starts[node + 1]):
            other, far = neighbours[edge], distance + lengths[edge]
            if far <= limit and far < distances[other]:
                _insert(heap, size, far, float(other))
                distances[other], size = far, size + 1
    for place in range(count):
        distances[order[place]] = math.inf
    return count


@linked
def _lift(heap: NDArray, size: int) -> int:
    """Close the gap at the top of a heap, and return the leaf that is then free."""
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size:
            left, right = heap[child, 0], heap[child + 1, 0]
            is_higher = heap[child, 1] > heap[child + 1, 1]
            child += (left > right) | ((left == right) & is_higher)
        heap[place, 0], heap[place, 1], place = heap[child, 0], heap[child, 1], child
    return place


@linked
def _insert(heap: NDArray, place: int, distance: float, node: float) -> None:
    """Put an entry into a heap, at a free leaf or above it."""
    while place:
        above = (place - 1) // 2
        if (heap[above, 0], heap[above, 1]) < (distance, node):
            break
        heap[place, 0], heap[place, 1], place = heap[above, 0], heap[above, 1], above
    heap[place, 0], heap[place, 1] = distance, node
