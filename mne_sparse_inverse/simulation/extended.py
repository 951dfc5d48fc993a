"""Recordings of spiking cortical patches."""

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import check_count, check_number
from ..heads.mesh import source_mesh
from ..heads.model import Model
from ..solvers.core.blocks import energy
from ..solvers.core.graph import Mesh, edge_lengths
from .focal import Seed, Simulation, as_evoked, check_snr, cortical_model, unit_fields
from .heads import Head

_REGIONS = dict(  # mm, in the template's MRI frame
    superior_frontal=(-17, 30, 52),
    inferior_frontal=(-50, 27, 10),
    superior_occipital=(-19, -88, 28),
    inferior_parietal=(-42, -66, 41),
    middle_temporal=(-61, -33, -12),
    occipito_temporal=(-48, -67, -8),
)
_SCENARIOS = {
    1: ("superior_frontal", "inferior_frontal", "superior_occipital"),
    2: ("superior_occipital", "inferior_parietal", "inferior_frontal"),
    3: ("inferior_parietal", "middle_temporal", "occipito_temporal"),
}
_SFREQ, _N_TIMES = 256.0, 200
_SCATTER = 0.005  # m: standard deviation of a centre about its region
_MOMENT = 1e-9  # Am per source at the spike's peak


def simulate_patches(
    head: Head,
    centres: int | ArrayLike = 1,
    *,
    n_sources: int = 100,
    area: float | None = None,
    snr: float = 1.0,
    rng: Seed = 0,
) -> Simulation:
    """Simulate an epileptic spike that spreads over patches, as for SVB-SCCD.

    The recording has 200 samples at 256 Hz. Within a patch, amplitudes vary by
    15 % and delays by 2 ms. The spike reaches later patches after 4 to 24 ms,
    by distance. All other sources carry white Gaussian background activity.

    Parameters
    ----------
    head : Head
        A head with a surface source space. Its covariance is not used.
    centres : 1 | 2 | 3 | array_like, shape (n_patches, 3)
        One of the paper's scenarios (distant patches, two close, three close), whose
        centres scatter by 5 mm with the seed; or centres in the head frame (m).
    n_sources : int
        The sources in each patch.
    area : float | None
        The area of each patch in m², in place of ``n_sources``.
    snr : float
        Signal power over background power at the sensors. With several sensor
        types it is the mean over them.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    simulation : Simulation
        The recording and the truth. Its covariance is the background's.
    """
    check_count("n_sources", n_sources, 1)
    check_snr(snr)
    if area is not None:
        check_number("area", area, 0, 0.1, above=True)
    generator = np.random.default_rng(rng)
    model = cortical_model(head)
    mesh = source_mesh(model)
    patches: list[NDArray] = []
    for centre in _centres(model, centres, generator):
        patches.append(_grow(model, mesh, centre, n_sources, area, patches))
    positions = np.array([model.positions[patch].mean(axis=0) for patch in patches])

    fields = unit_fields(model, np.arange(len(model.sources)))
    times = np.arange(_N_TIMES) / _SFREQ
    signal = np.zeros((len(fields), _N_TIMES))
    courses: list[NDArray] = []
    for patch, position in zip(patches, positions):
        distance = np.linalg.norm(position - positions[0])
        delay = np.interp(distance, [0.02, 0.12], [0.004, 0.024]) if courses else 0.0
        delays = delay + 0.002 * generator.standard_normal((len(patch), 1))
        sizes = _MOMENT * np.exp(0.15 * generator.standard_normal((len(patch), 1)))
        moments = sizes * _spike(times - 0.3 - delays)
        signal += fields[:, patch] @ moments
        courses.append(moments.sum(axis=0))

    others = np.delete(fields, np.concatenate(patches), axis=1)
    noise = others @ generator.standard_normal((others.shape[1], _N_TIMES))
    kinds, names = model.sensors.kinds, model.sensors.names
    ratios = [
        energy(signal[kinds == k]) / energy(noise[kinds == k]) for k in set(kinds)
    ]
    variance = np.mean(sorted(ratios))
    covariance = variance * fields @ fields.T
    # A little sensor noise, as any amplifier has, keeps the covariance invertible.
    floor = 1e-4 * covariance.diagonal()
    hiss = np.sqrt(floor)[:, None] * generator.standard_normal(signal.shape)
    noise = (np.sqrt(variance) * noise + model.sensors.project(hiss)) / np.sqrt(snr)
    evoked, clean = (
        as_evoked(head, names, data, 0.0, _SFREQ) for data in (signal + noise, signal)
    )
    noise_cov = mne.Covariance(covariance + np.diag(floor), names, [], [], 100_000)
    members = [np.sort(model.columns[patch]) for patch in patches]
    return Simulation(evoked, noise_cov, clean, positions, np.array(courses), members)


def _centres(
    model: Model, centres: int | ArrayLike, rng: np.random.Generator
) -> NDArray:
    if isinstance(centres, int) and centres in _SCENARIOS:
        points = 1e-3 * np.array([_REGIONS[name] for name in _SCENARIOS[centres]])
        points += _SCATTER * rng.standard_normal(points.shape)
        return mne.transforms.apply_trans(model.forward["mri_head_t"], points)
    points = np.asarray(centres, dtype=float)
    if points.ndim != 2 or points.shape[1] != 3 or not len(points):
        raise ValueError(
            f"centres must be 1, 2, 3 or have shape (n_patches, 3), got {centres!r}."
        )
    return points


def _grow(
    model: Model,
    mesh: Mesh,
    centre: NDArray,
    n_sources: int,
    area: float | None,
    taken: list[NDArray],
) -> NDArray:
    """Return the free sources closest to a centre, along the cortex."""
    from scipy.sparse.csgraph import dijkstra

    positions = model.positions
    graph = edge_lengths(mesh.edges, positions)
    seed = np.linalg.norm(positions - centre, axis=1).argmin()
    order = np.argsort(dijkstra(graph, directed=False, indices=seed), kind="stable")
    order = order[~np.isin(order, np.concatenate([[], *taken]))]
    if area is not None:
        n_sources = 1 + int(np.abs(np.cumsum(mesh.areas[order]) - area).argmin())
    return order[:n_sources]


def _spike(times: NDArray) -> NDArray:
    """Return a sharp spike at time zero, its trough and the slow wave after it."""
    lobes = ((1.0, 0.0, 0.012), (-0.45, 0.040, 0.018), (0.35, 0.160, 0.055))
    return np.sum([a * np.exp(-0.5 * ((times - t) / w) ** 2) for a, t, w in lobes], 0)
