"""The compiled loops over a graph's edges and nodes.

Each row holds ``n_groups`` interleaved groups, whose norms the penalty takes.
"""

import math

from numpy.typing import NDArray

from ..core.compiled import compiled, inlined


@inlined
def _clip(rows: NDArray, i: int, radius: float, n_groups: int) -> None:
    """Project each group of one row on a ball."""
    n, zero = rows.shape[1], rows.dtype.type(0)
    if n_groups == 1:  # the plain loops are vectorised
        energy = zero
        for k in range(n):
            energy += rows[i, k] * rows[i, k]
        if energy > radius * radius:  # others must stay exactly as they are
            factor = radius / math.sqrt(energy)
            for k in range(n):
                rows[i, k] *= factor
    elif n_groups == n:
        for k in range(n):
            rows[i, k] = min(max(rows[i, k], -radius), radius)
    else:
        for group in range(n_groups):
            energy = zero
            for k in range(group, n, n_groups):
                energy += rows[i, k] * rows[i, k]
            if energy > radius * radius:
                for k in range(group, n, n_groups):
                    rows[i, k] *= radius / math.sqrt(energy)


@compiled
def update_terms(
    amplitudes: NDArray,
    edges: NDArray,
    terms: NDArray,
    duals: NDArray,
    radii: NDArray,
    steps: NDArray,
    relaxation: float,
    n_groups: int,
    gathered: NDArray,
) -> tuple[float, float, float, float]:
    """Take ADMM's step in the terms, edges first, and in their scaled duals; in place.

    ``gathered`` gets the right side of the next step in the amplitudes. The results are
    the weighted energies of the amplitudes' own terms, of the duals, of the terms'
    mismatch with the former, and of their change.
    """
    n, zero = terms.shape[1], terms.dtype.type(0)
    size = dual_size = mismatch = change = 0.0
    for t in range(len(terms)):
        if t < len(edges):
            a, b, sign = edges[t, 0], edges[t, 1], terms.dtype.type(1)
        else:
            a, b, sign = t - len(edges), t - len(edges), zero
        row, own, dual, off, moved = gathered[-1], zero, zero, zero, zero
        for k in range(n):
            stacked = amplitudes[a, k] - sign * amplitudes[b, k]
            duals[t, k] += terms[t, k] + relaxation * (stacked - terms[t, k])
            row[k] = duals[t, k]
        _clip(duals, t, radii[t], n_groups)
        for k in range(n):
            stacked = amplitudes[a, k] - sign * amplitudes[b, k]
            new = row[k] - duals[t, k]
            own += stacked * stacked
            dual += duals[t, k] * duals[t, k]
            off += (stacked - new) * (stacked - new)
            moved += (new - terms[t, k]) * (new - terms[t, k])
            terms[t, k] = new
        for k in range(n):
            gathered[a, k] += steps[t] * (terms[t, k] - duals[t, k])
        for k in range(n):
            gathered[b, k] -= sign * steps[t] * (terms[t, k] - duals[t, k])
        size, dual_size = size + steps[t] * own, dual_size + steps[t] * dual
        mismatch, change = mismatch + steps[t] * off, change + steps[t] * moved
    return size, dual_size, mismatch, change


@compiled
def drain_step(
    edges: NDArray,
    flows: NDArray,
    ahead: NDArray,
    loads: NDArray,
    spill: NDArray,
    limits: NDArray,
    capacities: NDArray,
    rates: NDArray,
    momentum: float,
    n_groups: int,
) -> None:
    """Take an accelerated gradient step in the flows, against the squared overflow.

    ``loads`` is what the flows ``ahead`` leave at each node, and is kept so. ``spill``
    is room for what exceeds each node's limit, with one more row.
    """
    n, row = flows.shape[1], len(loads)
    for i in range(len(loads)):
        for k in range(n):
            spill[i, k] = loads[i, k]
        _clip(spill, i, limits[i], n_groups)
        for k in range(n):
            spill[i, k] = loads[i, k] - spill[i, k]
    for e in range(len(edges)):
        a, b = edges[e, 0], edges[e, 1]
        for k in range(n):
            spill[row, k] = ahead[e, k] + rates[e] * (spill[a, k] - spill[b, k])
        _clip(spill, row, capacities[e], n_groups)
        for k in range(n):
            moved = spill[row, k]
            further = moved + momentum * (moved - flows[e, k])
            loads[a, k] -= further - ahead[e, k]
            loads[b, k] += further - ahead[e, k]
            flows[e, k], ahead[e, k] = moved, further


@compiled
def add_flows(edges: NDArray, flows: NDArray, loads: NDArray) -> None:
    """Add ``Vᵀ flows`` to the nodes' ``loads``: first ends gain, second ones lose."""
    for e in range(len(edges)):
        a, b = edges[e, 0], edges[e, 1]
        for k in range(flows.shape[1]):
            loads[a, k] += flows[e, k]
            loads[b, k] -= flows[e, k]


@compiled
def dilate(edges: NDArray, inside: NDArray, free: NDArray, grown: NDArray) -> None:
    """Mark in ``grown`` the ``free`` neighbours of the nodes that are ``inside``."""
    for e in range(len(edges)):
        a, b = edges[e, 0], edges[e, 1]
        if inside[a] != inside[b]:
            grown[a] |= free[a]
            grown[b] |= free[b]
