"""The compiled loops over the neighbours of patches' sources."""

from numpy.typing import NDArray

from ..solvers.core.compiled import compiled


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
