"""Correcting the number of patches: close ones fuse, and folded ones fall apart."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .borders import refine_borders
from .discs import best_disc, best_discs
from .model import Patches, PatchModel, key_of
from .significance import PatchSelector, leaving_one_out
from .unevenness import uneven_cost

_TRIAL_ROUNDS = 6  # of border refinement, before a change is judged
_MOST_STARTS = 3
_MOST_TRIALS = 12
_WORSE_AT_FIRST = 15.0  # nats by which a change may start out worse
_HOPELESS = 7.0  # a margin that moving borders will not bring down to 0
_SMALLEST_SPLIT = 4  # sources
_SMALL = 0.5  # of the largest patch's sources
_AROUND = 0.018  # m from a dipole to the centre of the disc that may replace it


def regroup(
    selector: PatchSelector, proposals: list[Patches], max_iter: int
) -> Patches:
    """Return the best patches that refining, splitting and merging can reach."""
    model, n_rounds = selector.model, min(_TRIAL_ROUNDS, max_iter)
    borders: dict[bytes, Patches] = {}
    cost = partial(uneven_cost, model)

    def refined(patches: Patches) -> Patches:
        # Refining can leave a marginal patch just below significance.
        if (key := key_of(patches)) not in borders:
            options = refine_borders(model, patches, n_rounds), patches
            kept = (selector.significant(each, trusting=True) for each in options)
            borders[key] = min(kept, key=cost)
        return borders[key]

    def improved(best: Patches) -> Patches:
        changes = _changes(model, best, cost)
        for _ in range(min(_MOST_TRIALS, max_iter)):
            if (change := next(changes, None)) is None:
                break
            if (trial := refined(change)) and cost(trial) < cost(best):
                best, changes = trial, _changes(model, trial, cost)
        return refined(best)

    def is_enough(fewer: Patches, more: Patches) -> bool:
        return cost(fewer) <= cost(more) or selector.margins(more, [fewer])[0] <= 0

    starts: dict[int, Patches] = {}  # the best proposal for each number of patches
    for patches in sorted(proposals, key=cost):
        starts.setdefault(len(patches), patches)
    best = improved(min(map(refined, list(starts.values())[:_MOST_STARTS]), key=cost))
    # Local changes cannot reach a source that no map showed, but the dipoles can.
    points, places = selector.missed([]), model.fit.positions
    if model.is_fixed and 1 < len(points) <= model.capacity:
        near = [np.linalg.norm(places - places[p], axis=1) < _AROUND for p in points]
        discs = best_discs(model, [], [*map(np.flatnonzero, near)])
        best = min(best, improved(refined(discs)), key=cost)
    if selector.margins(points, [best])[0] > 1 and cost(points) < cost(best):
        best = improved(refined(points))
    for point in selector.missed(best):
        if len(best) < model.capacity and point[0] not in np.concatenate(best):
            more = refined([*best, point])
            best = more if selector.margins(more, [best])[0] > 0 else best
    # The cost trusts the head. A patch must also outweigh what a wrong one leaves.
    while len(best) > 1:
        fewer = (
            refine_borders(model, p, n_rounds) for p in _fewer(selector, best, starts)
        )
        simpler = next((p for p in fewer if is_enough(p, best)), None)
        if simpler is None:
            break
        best = simpler
    return best


def _fewer(
    selector: PatchSelector, patches: Patches, starts: dict[int, Patches]
) -> list[Patches]:
    """Return the two most promising sets with one patch less."""
    options = leaving_one_out(patches)
    options += [starts[len(patches) - 1]] if len(patches) - 1 in starts else []
    options += _merges(selector.model, patches)
    margins = selector.margins(patches, options)
    return [options[i] for i in np.argsort(margins)[:2] if margins[i] < _HOPELESS]


def _merges(model: PatchModel, patches: Patches) -> list[Patches]:
    """Return the sets in which two patches that touch are one."""
    return [
        [
            np.union1d(patch, other),
            *(p for k, p in enumerate(patches) if k not in (i, j)),
        ]
        for i, patch in enumerate(patches)
        for j, other in enumerate(patches[:i])
        if np.isin(model.around(patch), other).any()
    ]


def _changes(
    model: PatchModel, patches: Patches, cost: Callable[[Patches], float]
) -> Iterator[Patches]:
    """Yield promising splits, merges and removals, the most promising first."""
    if len(patches) > 1 and model.is_fixed:
        yield from _small_ones_as_a_disc(model, patches)
    splits = [
        (patches[:i] + patches[i + 1 :], _halves(model, patch))
        for i, patch in enumerate(patches)
        if len(patch) >= _SMALLEST_SPLIT and len(patches) < model.capacity
    ]
    options = _merges(model, patches) + [others + halves for others, halves in splits]
    if splits and model.is_fixed:
        # Two close patches fuse with the cortex between them, which their halves keep.
        # Discs fit poorly until their borders are refined, so no limit applies.
        others, halves = max(splits, key=lambda split: sum(map(len, split[1])))
        yield others + best_discs(model, others, [np.concatenate(halves)] * 2)
    limit = cost(patches) + _WORSE_AT_FIRST
    yield from sorted((o for o in options if cost(o) < limit), key=cost)
    if len(patches) > 1:
        weakest = int(model.losses(patches).argmin())
        yield patches[:weakest] + patches[weakest + 1 :]


def _small_ones_as_a_disc(model: PatchModel, patches: Patches) -> Iterator[Patches]:
    """Yield the set with one disc for the smallest patch and its small neighbours.

    A few small patches can mimic the field of a large one, and no border leads there.
    """
    places, sizes = model.fit.positions, np.array([len(patch) for patch in patches])
    centres = np.array([places[patch].mean(axis=0) for patch in patches])
    apart = np.linalg.norm(centres - centres[sizes.argmin()], axis=1)
    is_replaced = (sizes < _SMALL * sizes.max()) & (apart < 2 * _AROUND)
    if is_replaced.any():
        others = [patch for patch, gone in zip(patches, is_replaced) if not gone]
        away = np.linalg.norm(places - centres[is_replaced].mean(axis=0), axis=1)
        own = np.flatnonzero(away < _AROUND)
        near = np.union1d(own, patches[int(sizes.argmin())])
        yield [*others, best_disc(model, others, near)]


def _halves(model: PatchModel, patch: NDArray) -> Patches:
    """Cut a patch across its longest axis along the mesh."""
    from scipy.sparse.csgraph import dijkstra

    graph = model.neighbours[patch][:, patch]
    from_one = dijkstra(graph, indices=dijkstra(graph, indices=0).argmax())
    nearer = from_one < dijkstra(graph, indices=from_one.argmax())
    return [max(model.connected(patch[side]), key=len) for side in (nearer, ~nearer)]
