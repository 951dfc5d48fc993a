"""Single topographies of dipoles in white noise."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import check_count, check_number
from ..solvers.core.blocks import energy, predict
from .focal import Seed, Simulation, as_evoked, plain_model
from .heads import Head, from_paper_axes

# The CARSS paper's positions in mm and moments, which we take as tens of nAm.
_CASES = {
    "I": (
        [
            (53.87, -24.22, 31.56),
            (53.87, -24.22, 42.71),
            (53.87, -13.06, 31.56),
            (-13.06, 65.02, 31.56),
            (-13.06, 65.02, 42.71),
            (-13.06, 53.86, 42.71),
        ],
        (1.1, 1.2, 1.3),
    ),
    "II": (
        [
            (53.86, -24.23, 31.56),
            (-1.9, -46.53, -1.9),
            (-35.37, 20.40, -57.68),
            (-35.37, 53.86, 31.55),
            (-1.91, -1.91, -57.68),
        ],
        (5.0, 5.0, 5.0),
    ),
}
_LOWEST = -0.03  # m: random sources lie above this height


def simulate_dipoles(
    head: Head,
    sources: str | int | ArrayLike = "I",
    *,
    snr_db: float | None = None,
    n_times: int = 1,
    rng: Seed = 0,
) -> Simulation:
    """Simulate dipoles on the head's grid in white noise, as for CARSS.

    Parameters
    ----------
    head : Head
        The head; :func:`sphere_head` is the paper's.
    sources : "I" | "II" | int | array_like, shape (n_sources, 3)
        One of the paper's test cases; or so many random sites above z = -30 mm; or
        the sites nearest these positions (m). All but the paper's cases have
        50 nAm and random orientations.
    snr_db : float | None
        Signal power over noise power at the sensors, in dB. None adds no noise.
    n_times : int
        The number of samples, at 1 kHz. With more than one, each source
        oscillates at its own frequency between 5 and 30 Hz.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    simulation : Simulation
        The recording and the truth.
    """
    check_count("n_times", n_times, 1)
    if snr_db is not None:
        check_number("snr_db", snr_db, -100, 300)
    generator = np.random.default_rng(rng)
    model = plain_model(head, loose=1)
    sensors = model.sensors
    sites, moments = _sources(model.positions, sources, generator)
    courses = np.ones((len(sites), n_times))
    if n_times > 1:
        rates, phases = generator.uniform([[5], [0]], [[30], [1]], (2, len(sites)))
        courses = np.sin(
            2 * np.pi * (np.outer(rates, np.arange(n_times) / 1e3) + phases[:, None])
        )
    fields = model.lead_fields(sites) / model.scale[sites, None, None]
    signal = predict(fields, moments[:, :, None] * courses[:, None])
    noise = sensors.project(generator.standard_normal(signal.shape))
    level = (
        0 if snr_db is None else energy(signal) / energy(noise) / 10 ** (snr_db / 10)
    )
    evoked, clean = (
        as_evoked(head, sensors.names, data, 0.0, 1000.0)
        for data in (signal + np.sqrt(level) * noise, signal)
    )
    courses *= np.linalg.norm(moments, axis=1, keepdims=True)
    return Simulation(evoked, head.noise_cov, clean, model.positions[sites], courses)


def _sources(
    grid: NDArray, sources: str | int | ArrayLike, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """Return the sites and their moments, (n_sources, 3) in Am."""
    moment = None
    if isinstance(sources, int):
        check_count("sources", sources, 1)
        points = rng.choice(grid[grid[:, 2] > _LOWEST], sources, replace=False)
    elif isinstance(sources, str) and sources in _CASES:
        points, moment = (from_paper_axes(np.array(v)) for v in _CASES[sources])
        points = 1e-3 * points
    elif np.ndim(sources) == 2 and np.shape(sources)[1] == 3:
        points = np.asarray(sources, dtype=float)
    else:
        raise ValueError(
            "sources must be 'I', 'II', a number or have shape (n, 3), got "
            f"{sources!r}."
        )
    sites = np.linalg.norm(grid - points[:, None], axis=2).argmin(axis=1)
    if moment is not None:
        return sites, 1e-8 * np.tile(moment, (len(sites), 1))
    directions = rng.standard_normal(points.shape)
    return sites, 50e-9 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
