"""Recordings of a few focal sources."""

from dataclasses import dataclass, field

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import check_count, check_number
from ..heads.model import Model, Preparation, make_model
from ..recordings.channels import rows_of, usable_channels
from ..responses.sensors import make_sensors
from ..responses.whitening import covariance_matrix
from ..solvers.core.blocks import block_norms, energy
from .heads import Head

Seed = int | np.random.Generator | None

_NOISE_CORNER = 25.0  # Hz: above it the noise spectrum falls
_NOISE_FLOOR = 0.1  # share of the noise that is white in time


@dataclass(frozen=True, repr=False)
class Simulation:
    """A simulated recording and the truth behind it.

    Attributes
    ----------
    evoked : mne.Evoked
        Signal plus noise.
    noise_cov : mne.Covariance
        The noise's spatial covariance, up to a factor.
    signal : mne.Evoked
        The recording without noise.
    positions : ndarray, shape (n_sources, 3)
        The sources, or the centres of patches, in the head frame in metres.
    time_courses : ndarray, shape (n_sources, n_times)
        Their moments in Am; for a patch, the sum over its sources.
    patches : list of ndarray
        For extended sources, the indices of each patch's sources in the forward.
    """

    evoked: mne.Evoked
    noise_cov: mne.Covariance
    signal: mne.Evoked
    positions: NDArray
    time_courses: NDArray
    patches: list[NDArray] = field(default_factory=list)

    def __repr__(self) -> str:
        channels, samples = self.evoked.data.shape
        return (
            f"<Simulation | {len(self.positions)} sources, {channels} channels, "
            f"{samples} samples>"
        )


def simulate_focal(
    head: Head,
    n_sources: int = 2,
    *,
    snr: float = 2.63,
    near: ArrayLike | None = None,
    rng: Seed = 0,
) -> Simulation:
    """Simulate cortical dipoles with overlapping time courses, as for irMxNE.

    The recording has 91 samples from 60 to 150 ms. The sources peak 10 ms apart
    with 55 and 45 nAm in turn. The noise has the head's covariance and is
    coloured in time.

    Parameters
    ----------
    head : Head
        A head with a surface source space.
    n_sources : int
        How many sources, at least 4 cm apart and of above-median sensitivity.
        Zero gives noise alone.
    snr : float
        Signal power over noise power, after whitening; ``numpy.inf`` for none.
    near : array_like, shape (n_sources, 3) | None
        Use the sensitive sites closest to these head positions (m), not random ones.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    simulation : Simulation
        The recording and the truth.
    """
    check_count("n_sources", n_sources, 0)
    times = np.arange(60, 151) / 1e3
    order = np.arange(n_sources)[:, None]
    peaks = 0.105 + 0.010 * (order - (n_sources - 1) / 2)
    courses = np.where(order % 2, 45e-9, 55e-9) * _bump(times, peaks, 0.012)
    return _simulate(head, courses, times[0], snr, near, rng)


def simulate_transients(
    head: Head,
    *,
    snr: float = 1.0,
    n_times: int = 256,
    near: ArrayLike | None = None,
    rng: Seed = 0,
) -> Simulation:
    """Simulate a sharp transient and slow waves in two sources, as for irTF-MxNE.

    The first source has a transient at 40 ms and a wave at 70 ms. The second has
    waves at 100 and 150 ms. The noise is as in :func:`simulate_focal`.

    Parameters
    ----------
    head : Head
        A head with a surface source space.
    snr : float
        Signal power over noise power, after whitening; ``numpy.inf`` for none.
    n_times : int
        The number of samples, at 1 kHz. The pattern repeats every 256.
    near : array_like, shape (2, 3) | None
        Use the sensitive sites closest to these head positions (m), not random ones.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    simulation : Simulation
        The recording and the truth.
    """
    times = np.arange(check_count("n_times", n_times, 1)) % 256 / 1e3
    transient = _bump(times, 0.040, 0.003) * np.cos(2 * np.pi * 90 * (times - 0.040))
    courses = [
        60e-9 * transient - 40e-9 * _bump(times, 0.070, 0.010),
        40e-9 * _bump(times, 0.100, 0.012) - 25e-9 * _bump(times, 0.150, 0.016),
    ]
    return _simulate(head, np.array(courses), 0.0, snr, near, rng)


def simulate_epochs(
    simulation: Simulation, n_epochs: int = 50, *, snr: float = 2.63, rng: Seed = 0
) -> mne.Epochs:
    """Simulate single trials of a simulation's signal, each in new coloured noise.

    Parameters
    ----------
    simulation : Simulation
        The signal and the noise covariance.
    n_epochs : int
        The number of trials.
    snr : float
        Signal power over noise power in their average, after whitening.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    epochs : mne.Epochs
        The trials.
    """
    check_count("n_epochs", n_epochs, 1)
    check_snr(snr)
    generator, signal = np.random.default_rng(rng), simulation.signal
    sensors = make_sensors([signal.info], simulation.noise_cov, signal.ch_names, None)
    root = sensors.project(_covariance_root(simulation.noise_cov, signal.ch_names))
    shape = signal.data.shape
    noise = np.array(
        [root @ _coloured_noise(generator, *shape) for _ in range(n_epochs)]
    )
    power = energy(sensors.whitener @ noise.mean(axis=0))
    noise *= np.sqrt(energy(sensors.whitener @ signal.data) / power / snr)
    return mne.EpochsArray(
        signal.data + noise, signal.info, tmin=signal.tmin, verbose="warning"
    )


def plain_model(head: Head, loose: float) -> Model:
    """Return a head's whitened model, without depth weights."""
    names = usable_channels([head.info], head.forward, head.noise_cov)
    sensors = make_sensors([head.info], head.noise_cov, names, None)
    return make_model(head.forward, sensors, Preparation(loose=loose, depth=None))


def cortical_model(head: Head) -> Model:
    """Return the model of dipoles normal to the cortex."""
    if head.forward["src"].kind != "surface":
        raise ValueError("This simulation needs a head with a surface source space.")
    return plain_model(head, loose=0)


def unit_fields(model: Model, sites: NDArray) -> NDArray:
    """Return the fields of 1 Am along the normal, (n_channels, n_sites)."""
    return model.lead_fields(sites)[:, 0].T / model.scale[sites]


def as_evoked(
    head: Head, names: list[str], data: NDArray, tmin: float, sfreq: float
) -> mne.Evoked:
    """Wrap data on the named channels, at any sampling rate."""
    info = mne.create_info(head.info.ch_names, sfreq, head.info.get_channel_types())
    # The rate of an Info is locked, so its other fields move to a new one.
    kept = {
        key: head.info[key] for key in ("chs", "dig", "dev_head_t", "projs", "comps")
    }
    info = mne.Info({**info, **kept}).copy()
    info = mne.pick_info(info, rows_of(names, info.ch_names), verbose="warning")
    return mne.EvokedArray(data, info, tmin, comment="simulated", verbose="warning")


def check_snr(snr: float) -> None:
    """Require a positive power ratio, which may be infinite."""
    if snr != np.inf:
        check_number("snr", snr, 0, above=True)


def _simulate(
    head: Head,
    courses: NDArray,
    tmin: float,
    snr: float,
    near: ArrayLike | None,
    rng: Seed,
) -> Simulation:
    check_snr(snr)
    generator = np.random.default_rng(rng)
    model = cortical_model(head)
    sites = _pick_sites(model, len(courses), near, generator)
    signal = unit_fields(model, sites) @ courses
    whitener = model.sensors.whitener
    noise = _coloured_noise(generator, len(signal), courses.shape[1])
    noise = model.sensors.project(
        _covariance_root(head.noise_cov, model.sensors.names) @ noise
    )
    if len(courses):
        noise *= np.sqrt(energy(whitener @ signal) / energy(whitener @ noise) / snr)
    evoked, clean = (
        as_evoked(head, model.sensors.names, data, tmin, 1000.0)
        for data in (signal + noise, signal)
    )
    return Simulation(evoked, head.noise_cov, clean, model.positions[sites], courses)


def _pick_sites(
    model: Model, n_sources: int, near: ArrayLike | None, rng: np.random.Generator
) -> NDArray:
    sensitivity = block_norms(model.gain)
    allowed = np.flatnonzero(sensitivity > np.median(sensitivity))
    positions = model.positions
    if near is not None:
        targets = np.asarray(near, dtype=float)
        if targets.shape != (n_sources, 3):
            raise ValueError(f"near needs shape ({n_sources}, 3), got {targets.shape}.")
        distances = np.linalg.norm(positions[allowed] - targets[:, None], axis=2)
        return allowed[distances.argmin(axis=1)]
    sites = []
    for _ in range(n_sources):
        if not len(allowed):
            raise ValueError(f"{n_sources} sources do not fit 4 cm apart. Use fewer.")
        sites.append(rng.choice(allowed))
        distances = np.linalg.norm(positions[allowed] - positions[sites[-1]], axis=1)
        allowed = allowed[distances >= 0.04]
    return np.array(sites, dtype=np.intp)


def _bump(times: NDArray, peak: NDArray | float, width: float) -> NDArray:
    return np.exp(-0.5 * ((times - peak) / width) ** 2)


def _coloured_noise(rng: np.random.Generator, n_rows: int, n_times: int) -> NDArray:
    """Draw unit-variance noise at 1 kHz, mostly slow, as in an evoked response."""
    n_drawn = n_times + 256  # so that the end does not wrap round to the start
    power = 1 / (1 + (np.fft.rfftfreq(n_drawn, 1e-3) / _NOISE_CORNER) ** 4)
    power = (1 - _NOISE_FLOOR) * power / power.mean() + _NOISE_FLOOR
    spectrum = np.fft.rfft(rng.standard_normal((n_rows, n_drawn))) * np.sqrt(power)
    return np.fft.irfft(spectrum, n_drawn)[:, :n_times]


def _covariance_root(noise_cov: mne.Covariance, names: list[str]) -> NDArray:
    """Return a square root that does not depend on the signs LAPACK picks."""
    matrix = covariance_matrix(noise_cov, names)
    scale = np.sqrt(matrix.diagonal())
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return scale[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T
