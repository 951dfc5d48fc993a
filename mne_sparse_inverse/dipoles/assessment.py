"""How sure some sources are, whichever solver estimated them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import energy, orthonormal, without
from .posterior import Place
from .selection import Selected, Selection
from .summary import thinned

_DISAGREEING = 0.1  # a standard error of a probability that deserves a caution
_NOWHERE = Place(np.nan, np.nan, np.zeros((0, 3)))


class Assessment(NamedTuple):
    """What the dipole model says of a result. It is small, unlike the samples."""

    places: list[Place]
    p_values: list[float]
    sites: NDArray | None  # (n_samples, n) sampled dipoles; None if none were sought
    displacement: float  # m on each axis, from a dipole to its generator
    widespread: float  # the share of the response that no few dipoles explain
    n_outside: int  # probable sources where the user's weights allow none
    error: float  # the largest standard error of a probability
    converged: bool
    is_coloured: bool  # as in Standardised
    is_narrow: bool


def assess(selection: Selection, points: NDArray, fields: list[NDArray]) -> Assessment:
    """Describe sources at points, (n, 3), with whitened fields, (k, n_channels)."""
    response, posterior = selection.response, selection.posterior
    doubts = response.is_coloured, response.is_narrow
    p_values = [response.p_value(e) for e in _added_energies(response.data, fields)]
    if posterior is None:
        sites = None if len(points) else np.zeros((0, 1), dtype=np.intp)
        places = [_NOWHERE] * len(points)
        return Assessment(places, p_values, sites, np.nan, 0.0, 0, 0.0, True, *doubts)
    widespread = posterior.samples["widespread"].mean()
    if not response.is_known:  # then that part is the noise
        widespread -= posterior.samples["nondipolar"].mean()
    clusters = posterior.clusters_at(points)
    return Assessment(
        [posterior.place(cluster) for cluster in clusters],
        p_values,
        thinned(posterior.sites),
        posterior.prior.displacement,
        float(np.clip(widespread + _share_outside(selection), 0, 1)),
        len(selection.outside),
        error := posterior.error_of(clusters),
        error <= _DISAGREEING,
        *doubts,
    )


def _share_outside(selection: Selection) -> float:
    """Return the share of a response that only sources outside the mask explain."""
    if not selection.outside or (posterior := selection.posterior) is None:
        return 0.0
    maps = posterior.data.maps.T
    gain = posterior.subspace.gain[..., : len(maps)]

    def fields(sources: list[Selected]) -> NDArray:
        return np.vstack([maps.T[:0], *(s.directions @ gain[s.site] for s in sources)])

    both = [fields(selection.outside), fields(selection.sources)]
    return _added_energies(maps, both)[0] / posterior.data.energies.sum()


def _added_energies(data: NDArray, fields: list[NDArray]) -> list[float]:
    """Return the energy that each source explains beyond the others."""
    units = [f / (np.linalg.norm(f, axis=1)[:, None] + 1e-300) for f in fields]

    def left(rows: list[NDArray]) -> float:
        return energy(without(orthonormal(np.vstack([data.T[:0], *rows]).T), data))

    rest = left(units)
    return [max(left(units[:i] + units[i + 1 :]) - rest, 0) for i in range(len(units))]
