"""Where dipoles can lie, and their fields in the form that the sampler needs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import block_norms, cached_parts, correlate_all, flat
from ..solvers.core.graph import median_spacing
from ..solvers.core.threads import for_each
from .prior import MAX_PATTERNS, OWN_FIELDS, OWN_PATTERNS

# The rows of a subspace's spectra: of the two errors, and of the sites' fields.
SENSOR_SPECTRUM, HEAD_SPECTRUM, BRAIN_SPECTRUM = 1, 3, 4
_SAMPLED = 1500  # sites from which the covariance of widespread activity is taken
_FEWEST_PATTERNS = 64
_REACHED = 0.99  # of that activity's energy, which the modelled patterns hold
_LEAST_ODDS = 0.1  # of a site that the user's weights disfavour or leave out
_REACH = 0.005  # m: a dipole lies within this, or within one spacing, of some site
_PADDING = 32  # compiled loops over a multiple of this are several times faster
_MOST_VOXELS = 2e6
_PROBED = 400  # sites in a coarse scan of the brain; three times as many if fixed
_PAIRED = 0.02  # m: the furthest that a probe's partner lies from its mirror image


class Mirror(NamedTuple):
    """The plane between the hemispheres."""

    normal: tuple[float, float, float] = (1.0, 0.0, 0.0)
    offset: float = 0.0  # m from the origin, along the normal

    def reflect(self, points: NDArray) -> NDArray:
        """Return the mirror images of points, (n, 3)."""
        return points - 2 * np.outer(points @ self.normal - self.offset, self.normal)

    def reflect_directions(self, directions: NDArray) -> NDArray:
        """Return the mirror images of directions, (n, 3), wherever the plane lies."""
        return self._replace(offset=0.0).reflect(directions)


class Grid(NamedTuple):
    """A lookup from any point to the site whose field a dipole there has."""

    sites: NDArray  # (nx, ny, nz) of int; -1 where no site is near
    inside: NDArray  # (n, 3) the voxels that have a site
    corner: tuple[float, float, float]  # m
    step: float  # m


class Channels(NamedTuple):
    """The way between the sensors and the whitened data."""

    whitener: NDArray  # (rank, n_sensors)
    colouring: NDArray  # (n_sensors, rank)
    kinds: NDArray  # (n_sensors,) the type of each


class DipoleSpace(NamedTuple):
    """All that the model needs of a head. It is made once for many recordings."""

    gain: NDArray  # (n_sites, 3, rank) the fields of moments along the head's axes
    covariance: NDArray  # (rank, rank) of those fields
    patterns: NDArray  # (rank, n_patterns), orthonormal: those that the fields reach
    brain: NDArray  # (n_patterns,) each one's share of the fields, falling
    positions: NDArray  # (n_sites, 3) in m
    log_weights: NDArray  # (n_sites,) the logarithm of the prior odds
    is_allowed: NDArray  # (n_sites,) False where the user's weights allow no source
    mirror: Mirror
    grid: Grid
    probes: NDArray  # (n, 3, rank): the gain of some sites and mirrored pairs
    channels: Channels


class Subspace(NamedTuple):
    """A space in the patterns of one response, as the compiled loops read it.

    In them the noise and the sensors' error together are white, and the covariance of
    all sites' fields is diagonal. Each of the first two alone is taken to be diagonal.
    """

    filters: NDArray  # (rank, n_patterns): from the whitened data to the patterns
    sensor_error: float  # its energy: the sum of its shares of the patterns' variances
    # (5, n_patterns), each with a sum of 1: the shapes of what is no dipole. They are
    # white, that of faults of single sensors, and three ever nearer the sites' fields.
    spectra: NDArray
    # (n_sites, 3, n), padded with zeros. It and the grid are kept small, since the
    # sampler mostly waits for memory.
    gain: NDArray
    # (n_sites, OWN_FIELDS, OWN_PATTERNS): the root of the covariance of the fields of
    # dipoles near each site. Without people's own maps it has no rows.
    scattered: NDArray
    log_weights: NDArray
    mirror: Mirror
    grid: Grid


def make_space(
    gain: NDArray,
    moments: NDArray,
    positions: NDArray,
    weights: NDArray,
    mirror: Mirror,
    channels: Channels,
) -> DipoleSpace:
    """Undo a gain's weighting, and find the patterns that sources reach.

    Parameters
    ----------
    gain : ndarray, shape (n_sites, n_orient, rank)
        The whitened field of each unknown.
    moments : ndarray, shape (n_sites, n_orient, 3)
        The moment of each unknown. A fixed orientation stays fixed.
    positions : ndarray, shape (n_sites, 3)
        In metres.
    weights : ndarray, shape (n_sites,)
        The user's prior weights, whose squares are prior odds. They may be wrong, so
        dipoles are also drawn where they are zero; no source is listed there.
    mirror : Mirror
    channels : Channels
    """
    from scipy.spatial import KDTree

    unknowns, tree = unknowns_of(moments), KDTree(positions, balanced_tree=False)
    unknowns /= np.abs(unknowns).max()
    fields = np.empty((len(gain), 3, gain.shape[2]), np.float32)

    def fill(part: slice) -> None:
        mixing, own = unknowns[part].astype(np.float32), gain[part].astype(np.float32)
        np.matmul(mixing, own, out=fields[part])

    for_each(fill, cached_parts(gain))
    some = flat(fields[:: len(gain) // _SAMPLED + 1]).astype(float)
    covariance = some.T @ some
    return DipoleSpace(
        fields,
        covariance,
        *_main_patterns(covariance),
        positions,
        np.log(np.maximum((weights / weights.max()) ** 2, _LEAST_ODDS)),
        weights > 0,
        mirror,
        _make_grid(positions, tree),
        make_probes(gain, unknowns, positions, mirror),
        channels,
    )


def make_subspace(space: DipoleSpace, error: NDArray, scatter: float = 0.0) -> Subspace:
    """Whiten a space for its noise plus the sensors' ``error``, (rank, rank).

    ``scatter`` is how far people's own dipoles lie from a site, in m on each axis.
    """
    values, vectors = np.linalg.eigh(error)
    whitener = (vectors / np.sqrt(1 + values.clip(0))).T
    patterns, brain = _main_patterns(whitener @ space.covariance @ whitener.T)
    filters = whitener.T @ patterns
    # A strong response has small filters, whose fields must not underflow.
    largest = float(np.linalg.norm(filters, 2))
    padded = np.pad(filters / largest, [(0, 0), (0, -len(brain) % _PADDING)])
    white = np.full(len(brain), 1 / len(brain))
    sensors = np.vecdot(filters.T @ error, filters.T).clip(1e-12, 1)
    spectra = np.array([white, sensors, np.sqrt(brain), white + brain, brain])
    gain = correlate_all(space.gain, padded.astype(np.float32))
    return Subspace(
        filters,
        float(sensors.sum()),
        spectra / spectra.sum(axis=1, keepdims=True),
        gain,
        _scattered(gain[..., :OWN_PATTERNS], space.positions, scatter),
        space.log_weights,
        space.mirror,
        space.grid,
    )


def _scattered(gain: NDArray, positions: NDArray, scatter: float) -> NDArray:
    """Return the main fields of dipoles of any direction around each site."""
    if not scatter:
        return np.zeros((0, OWN_FIELDS, OWN_PATTERNS), np.float32)
    from scipy.spatial import KDTree

    # Sites in one small cell share their fields.
    cells = np.floor(positions / (0.75 * scatter))
    _, firsts, owners = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    owners = owners.ravel()  # NumPy 2.0.0 gives a column
    sums = np.array([np.bincount(owners, axis) for axis in positions.T]).T
    centres = sums / np.bincount(owners)[:, None]
    apart, near = KDTree(positions[firsts]).query(centres, min(40, len(firsts)))
    units = gain[firsts] / (block_norms(gain[firsts])[:, None, None] + 1e-30)
    weights = np.exp(-0.25 * (apart / scatter) ** 2).astype(np.float32)
    rows = (weights[..., None, None] * units[near]).reshape(len(near), -1, OWN_PATTERNS)
    powers, axes = np.linalg.eigh(rows.mT @ rows)
    powers, axes = powers[:, -OWN_FIELDS:].clip(1e-30), axes[..., -OWN_FIELDS:]
    roots = axes.mT * np.sqrt(powers / powers.sum(axis=1, keepdims=True))[..., None]
    return np.ascontiguousarray(roots[owners], np.float32)


def _main_patterns(covariance: NDArray) -> tuple[NDArray, NDArray]:
    """Return the leading eigenvectors, and their shares of what they hold together."""
    values, vectors = np.linalg.eigh(covariance)
    values = values[::-1].clip(1e-12 * values[-1]) / values.sum()
    needed = np.searchsorted(np.cumsum(values), _REACHED) + 1
    count = int(np.clip(needed, _FEWEST_PATTERNS, MAX_PATTERNS))
    patterns = np.ascontiguousarray(vectors[:, ::-1][:, :count])
    return patterns, values[:count] / values[:count].sum()


def unknowns_of(moments: NDArray) -> NDArray:
    """Return the unknowns nearest a unit moment on each axis, (n, 3, n_orient)."""
    grams = moments @ moments.mT
    ridge = 1e-12 * np.trace(grams, axis1=1, axis2=2)[:, None, None]
    return np.linalg.solve(grams + ridge * np.eye(grams.shape[1]), moments).mT


def make_probes(
    gain: NDArray, unknowns: NDArray, positions: NDArray, mirror: Mirror
) -> NDArray:
    """Return a coarse sample of the fields that one component can have."""
    from scipy.spatial import KDTree

    def unit_blocks(sites: NDArray) -> NDArray:
        blocks = unknowns[sites] @ gain[sites]
        return blocks / np.linalg.norm(blocks, axis=(1, 2), keepdims=True)

    step = max(len(gain) * gain.shape[1] // (3 * _PROBED), 1)
    sites = np.arange(0, len(gain), step)
    astray, partners = KDTree(positions, balanced_tree=False).query(
        mirror.reflect(positions[sites])
    )
    paired = (astray < _PAIRED) & (positions[sites] @ mirror.normal > mirror.offset)
    flip = np.eye(3) - 2 * np.outer(mirror.normal, mirror.normal)
    singles = unit_blocks(sites)
    return np.vstack([singles, singles[paired] + flip @ unit_blocks(partners[paired])])


def _make_grid(positions: NDArray, tree: Any) -> Grid:
    from .voxels import fill_grid

    spacing = median_spacing(tree, every=len(positions) // 500 + 1)
    reach = max(_REACH, min(spacing, 0.05))
    corner = positions.min(axis=0) - 1.0137 * reach  # no site lies on a voxel's face
    sides = positions.max(axis=0) + reach - corner
    step = max(min(spacing / 2, reach / 2), (sides.prod() / _MOST_VOXELS) ** (1 / 3))
    dtype = np.int16 if len(positions) < 2**15 else np.int32
    sites = np.full(np.ceil(sides / step).astype(int) + 1, -1, dtype)
    squares = np.full(sites.shape, (reach / step) ** 2)
    fill_grid(sites, squares, (positions - corner) / step - 0.5, reach / step)
    inside = np.unravel_index(np.flatnonzero(sites >= 0), sites.shape)
    return Grid(
        sites,
        np.stack(inside, axis=1).astype(np.int16),
        tuple(corner.tolist()),
        float(step),
    )
