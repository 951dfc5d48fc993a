"""Refining the borders of patches, by sampling their likely shapes."""

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import (
    chunks,
    correlate,
    fewest_columns,
    flat,
    halves,
    without,
)
from ..solvers.core.threads import for_each
from .model import Patches, PatchModel

_EDGE_COST = 1.0  # prior cost, in nats, of each mesh edge that a border cuts
_SIZE_STEP = 0.15  # the share by which a patch's size may typically change in a round
_RINGS = 2  # how far a border can move in one round
_SMALL, _LARGE = 10, 100  # sources
_LEAST_GAIN = 1e-2  # nats; without noise, less can be rounding
_CHAINS, _TOGETHER = 24, 6  # the odds of so many chains stay in the fastest cache
_SWEEPS, _KEPT = 16, 8
_MOST_UNDECIDED = 1500  # sources; more means a map without clear patches
_ROWS = 96  # of the overlaps, in one thread's task
_USUAL_ROUNDS = 7  # for which random numbers are drawn at once
_HOTTEST = 3.0  # chains start this much too warm, to leave the first shape


def refine_borders(model: PatchModel, patches: Patches, n_rounds: int) -> Patches:
    """Keep the sources that are more likely than not to belong to each patch.

    The total variation rounds off corners, and trades amplitude for extent. Here
    the data are explained by uniform patches, under a prior that favours short
    borders. Gibbs sampling with a fixed seed estimates the memberships.
    """
    noise = _Noise()
    start = patches = _trim_small(model, patches)
    for _ in range(n_rounds * bool(patches)):
        before, patches = patches, _resample(model, patches, noise)
        if all(map(np.array_equal, patches, before)):
            break
    # Weak data let borders drift, so the shapes may also stay as they were.
    return min(start, _trim_small(model, patches), key=model.cost)


def _trim_small(model: PatchModel, patches: Patches) -> Patches:
    """Improve small patches source by source, where sampling's shortcut fails."""
    patches = list(patches)
    for i in range(len(patches)):
        while len(patch := patches[i]) <= _SMALL:
            free = np.setdiff1d(model.around(patch), np.concatenate(patches))
            shapes = [np.setxor1d(patch, [site]) for site in (*patch, *free)]
            shapes += [np.array([site]) for site in (*patch, *free)]
            shapes = [shape for shape in shapes if len(shape)]
            *costs, now = model.costs_with(
                patches[:i] + patches[i + 1 :], [*shapes, patch]
            )
            limit = now - _LEAST_GAIN
            better = (shapes[j] for j in np.argsort(costs) if costs[j] < limit)
            shape = next((s for s in better if len(model.connected(s)) == 1), None)
            if shape is None:
                break
            patches[i] = shape
    return patches


def _resample(model: PatchModel, patches: Patches, noise: "_Noise") -> Patches:
    gain, data = model.fit.gain, model.fit.data
    owner = np.full(len(gain), -1)
    for number, patch in enumerate(patches):
        owner[patch] = number
    sites, claimant = _undecided(model, patches, owner)
    if not 0 < len(sites) <= _MOST_UNDECIDED:
        return patches
    was_in = (owner[sites] == claimant).astype(float)

    # To first order, a source that joins adds its field, less what refitting the
    # time courses would take back. The misfit is then quadratic in the memberships.
    span, spread = model.span(patches), np.sqrt(model.noise_variances(patches))
    courses = model.amplitudes(patches, data) / spread
    # Only their products count in the overlaps, and a few courses need few columns.
    narrow = fewest_columns(flat(courses)).reshape(*courses.shape[:2], -1)
    fields = without(span, flat(gain[sites]).T).T.reshape(len(sites), -1, len(span))
    sizes = np.array([len(patch) for patch in patches])[claimant]
    coupling = _overlaps(fields, narrow[claimant])
    own = claimant == np.arange(len(patches))[:, None]
    coupling += (own / np.maximum(_SIZE_STEP * sizes, 1) ** 2)[claimant]
    correlations = correlate(fields, without(span, data) / spread)
    pull = np.einsum("sot,sot->s", correlations, courses[claimant])
    pull += coupling.diagonal() * (was_in - 0.5)
    np.fill_diagonal(coupling, 0)

    rows = np.arange(len(sites)).repeat(model.degrees[sites])
    columns = model.around(sites)
    votes = np.where(owner[columns] == claimant[rows], 1.0, -1.0)
    pull += _EDGE_COST * np.bincount(rows, votes, len(sites))
    # Short borders alone would favour small patches; this pressure offsets that.
    n_cut = np.bincount(claimant[rows], was_in[rows] * (votes < 0), len(patches))
    pull += _EDGE_COST * n_cut[claimant] / (2 * sizes)
    first, second = model.edges_within(sites)
    coupling[first, second] -= 2 * _EDGE_COST * (claimant[first] == claimant[second])

    keep = _membership(pull, coupling, was_in, noise.draw(len(sites))) > 0.5
    owner[sites] = np.where(keep, claimant, -1)
    parts = [model.connected(np.flatnonzero(owner == n)) for n in range(len(patches))]
    return [max(part, key=len) for part in parts] if all(parts) else patches


def _overlaps(fields: NDArray, courses: NDArray) -> NDArray:
    """Return the inner products of what sources add at the sensors, (n, n).

    ``fields`` is (n, n_orient, n_channels), and ``courses`` (n, n_orient, n_columns).
    """
    if fields.shape[1] == 1:
        maps, waves = flat(fields), flat(courses)
        overlaps = np.empty((len(maps), len(maps)))

        def fill(rows: slice) -> None:
            later = slice(rows.start, None)  # the matrix is symmetric
            block = maps[rows] @ maps[later].T
            block *= waves[rows] @ waves[later].T
            overlaps[rows, later], overlaps[later, rows] = block, block.T

        for_each(fill, chunks(len(fields), 1, _ROWS))
        return overlaps
    added = (courses.mT @ fields).reshape(len(fields), -1)
    parts, products = halves(added.shape[1]), []
    for_each(lambda part: products.append(added[:, part] @ added[:, part].T), parts)
    return sum(products[1:], products[0])  # the order of two terms changes nothing


def _undecided(
    model: PatchModel, patches: Patches, owner: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the sources near a border, and the patch that each may belong to."""
    # Free orientations mostly mean a volume, where a large patch's rings are vast.
    is_vast = model.fit.n_orient > 1 and np.count_nonzero(owner >= 0) > _LARGE
    n_rings = 1 if is_vast else _RINGS
    claimant, near = owner.copy(), np.zeros(len(owner), dtype=bool)
    fronts = [patch if len(patch) > _SMALL else patch[:0] for patch in patches]
    for _ in range(n_rings):
        for number, front in enumerate(fronts):
            ring = model.touched(front)
            fronts[number] = ring = ring[claimant[ring] < 0]
            claimant[ring], near[ring] = number, True
    for number, patch in enumerate(patches):
        front = model.around(patch if len(patch) > _SMALL else patch[:0])
        front = front[owner[front] != number]
        for _ in range(n_rings):
            front = model.touched(front)
            near[front[owner[front] == number]] = True
    sites = np.flatnonzero(near)
    return sites, claimant[sites]


def _membership(
    pull: NDArray, coupling: NDArray, start: NDArray, noise: NDArray
) -> NDArray:
    """Return how often each binary variable is on.

    Its log odds are ``pull - coupling @ (state - start)``. ``noise`` holds logistic
    numbers, (n_sweeps, n, n_chains).
    """
    from .gibbs import run_sweeps

    heat = _HOTTEST ** (1 - np.arange(_SWEEPS) / (_SWEEPS - _KEPT)).clip(0)
    states = np.tile(start > 0, (_CHAINS, _SWEEPS + 1, 1))

    def run(chains: slice) -> None:
        odds = np.tile(pull, (_TOGETHER, 1))
        run_sweeps(states[chains], odds, coupling, noise[..., chains], heat)

    for_each(run, chunks(_CHAINS, 1, _TOGETHER))
    return np.count_nonzero(states[:, -_KEPT:], axis=(0, 1)) / (_CHAINS * _KEPT)


class _Noise:
    """Logistic numbers with a fixed seed. Each refinement reads them from the start."""

    _numbers: NDArray = np.zeros(0)  # kept, as drawing takes longer than sampling

    def __init__(self) -> None:
        self._used = 0

    def draw(self, n_variables: int) -> NDArray:
        """Return the next ones, (n_sweeps, n_variables, n_chains)."""
        start, self._used = self._used, self._used + _SWEEPS * n_variables * _CHAINS
        numbers = _Noise._numbers
        if len(numbers) < self._used:
            count = max(2 * self._used, _USUAL_ROUNDS * (self._used - start))
            numbers = _Noise._numbers = np.random.default_rng(0).logistic(size=count)
        return numbers[start : self._used].reshape(_SWEEPS, n_variables, _CHAINS)
