"""Recordings as users have them: real noise, an estimated covariance, a wrong head."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from scipy import signal as filters
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from mne_sparse_inverse import simulation as sim
from mne_sparse_inverse.heads.mesh import source_mesh
from mne_sparse_inverse.simulation.focal import (
    _covariance_root,
    as_evoked,
    cortical_model,
    unit_fields,
)

from . import wrong_heads

N_EPOCHS, HALF = 60, 0.2  # each epoch runs from -HALF to HALF seconds
APART = 0.05  # m
PEAK_WIDTH = 0.015  # s: the standard deviation of a source's first peak


class Case(NamedTuple):
    """The three arguments of a method, and the truth."""

    evoked: mne.Evoked
    forward: mne.Forward
    noise_cov: mne.Covariance
    positions: np.ndarray  # (n_sources, 3), head frame
    reach: float = 0.025  # m: how near a source must be found
    epochs: mne.BaseEpochs | None = None

    @property
    def inputs(self):
        """The evoked, the forward and the covariance."""
        return self[:3]

    def errors(self, found):
        """Return each found position's distance from the true one paired with it."""
        from scipy.optimize import linear_sum_assignment

        distances = cdist(np.reshape(found, (-1, 3)), self.positions)
        errors = distances.min(axis=1, initial=np.inf)
        pairs = linear_sum_assignment(distances)
        errors[pairs[0]] = distances[pairs]
        return errors

    def is_exact(self, found):
        """Say whether the count is right and each source within reach."""
        same_count = len(found) == len(self.positions)
        return same_count and bool((self.errors(found) < self.reach).all())


class Cortex:
    """The true fields of the fine grid, and the sites of above-median sensitivity."""

    def __init__(self, heads):
        self.head = sim.Head(heads.info, heads.true, mne.make_ad_hoc_cov(heads.info))
        self.model = cortical_model(self.head)
        self.names, self.positions = self.model.sensors.names, self.model.positions
        self.fields = unit_fields(self.model, np.arange(len(self.positions)))
        heard = np.linalg.norm(self.model.sensors.whitener @ self.fields, axis=0)
        self.sensitive = np.flatnonzero(heard > np.median(heard))
        self._graph = None

    def draw(self, count, rng):
        """Return random sensitive sites, 5 cm apart."""
        sites, allowed = [], self.sensitive
        for _ in range(count):
            sites.append(rng.choice(allowed))
            offsets = self.positions[allowed] - self.positions[sites[-1]]
            allowed = allowed[np.linalg.norm(offsets, axis=1) >= APART]
        return np.array(sites, dtype=int)

    def field(self, site, area=0.0, tapered=False):
        """Return the field of 1 Am over an area, which may taper to 1/e at its rim."""
        if not area:
            return self.fields[:, site]
        if self._graph is None:
            edges, self._areas = source_mesh(self.model)
            lengths = np.linalg.norm(np.subtract(*self.positions[edges.T]), axis=1)
            self._graph = csr_matrix((lengths, tuple(edges.T)), (len(self._areas),) * 2)
        distances = dijkstra(self._graph, directed=False, indices=site, limit=0.06)
        order = np.argsort(distances)
        patch = order[: 1 + np.abs(np.cumsum(self._areas[order]) - area).argmin()]
        weights = np.exp(-tapered * (distances[patch] / distances[patch].max()) ** 2)
        return self.fields[:, patch] @ weights / weights.sum()


@cache
def cortex(heads_of, *arguments):
    return Cortex(heads_of(*arguments))


def waves(times, count):
    """Return a peak and a slower opposite lobe for each source, 20 ms apart."""
    lags = times - 0.07 - 0.02 * np.arange(count)[:, None]
    return np.exp(-0.5 * (lags / PEAK_WIDTH) ** 2) - 0.5 * np.exp(
        -0.5 * ((lags - 0.05) / 0.025) ** 2
    )


def _case(trials, info, forward, positions, reach):
    tmin = -(trials.shape[2] // 2) / info["sfreq"]
    epochs = mne.EpochsArray(trials, info, tmin=tmin, baseline=(None, 0))
    noise_cov = mne.compute_covariance(epochs, tmax=0, rank="full", verbose="error")
    return Case(epochs.average().crop(0), forward, noise_cov, positions, reach, epochs)


def in_real_eeg(folder, name, moments, seed, n_epochs=N_EPOCHS, half=HALF):
    """Study A: sources of so many nAm in separate stretches of resting EEG."""
    rng = np.random.default_rng(seed)
    raw = wrong_heads.resting(folder, name)
    heads = wrong_heads.resting_heads(folder, name)
    true = cortex(wrong_heads.resting_heads, folder, name)
    n_half = round(half * raw.info["sfreq"])
    length = 2 * n_half + 1
    slack = np.sort(rng.integers(0, raw.n_times - n_epochs * length, n_epochs))
    starts = slack + length * np.arange(n_epochs)
    trials = raw.get_data()[:, starts[:, None] + np.arange(length)].transpose(1, 0, 2)
    sites = true.draw(len(moments), rng)
    times = np.arange(-n_half, n_half + 1) / raw.info["sfreq"]
    trials += (
        true.fields[:, sites] * 1e-9 * np.array(moments) @ waves(times, len(sites))
    )
    return _case(trials, raw.info, heads.wrong, true.positions[sites], 0.025)


def in_coloured_noise(folder, sensors, snr, sizes, seed, area=0.0, tapered=False):
    """Study B: sources of these relative sizes in noise of a real spatial shape."""
    rng = np.random.default_rng(seed)
    heads = wrong_heads.shifted_heads(folder, sensors)
    true = cortex(wrong_heads.shifted_heads, folder, sensors)
    root, whitener, info, smoothing = _noise_shape(folder, sensors)
    times = np.arange(-60, 61) / 300
    white = rng.standard_normal((N_EPOCHS, root.shape[1], smoothing.shape[0]))
    trials = root @ (white @ smoothing)
    trials -= trials[..., times <= 0].mean(axis=2, keepdims=True)
    sites = true.draw(len(sizes), rng)
    if len(sites):
        fields = np.transpose([true.field(site, area, tapered) for site in sites])
        signal = fields * sizes @ waves(times, len(sites))
        powers = [
            np.sum((whitener @ part[:, times >= 0]) ** 2)
            for part in (signal, trials.mean(axis=0))
        ]
        trials += signal * np.sqrt(snr * powers[1] / powers[0])
    reach = 0.015 if sensors == "meg" else 0.025
    return _case(trials, info, heads.wrong, true.positions[sites], reach)


@cache
def _noise_shape(folder, sensors):
    """Return the noise's spatial root and whitener, the info, and its root in time."""
    true = cortex(wrong_heads.shifted_heads, folder, sensors)
    noise_cov = mne.read_cov(Path(folder) / "audvis-cov.fif")
    info = as_evoked(true.head, true.names, true.fields[:, :1], 0.0, 300.0).info
    whitener = mne.cov.compute_whitener(noise_cov, info, pca=True, verbose="error")[0]
    impulses = filters.lfilter([1], [1, -0.9], np.eye(600))
    impulses = filters.sosfiltfilt(
        filters.butter(4, 40, fs=300, output="sos"), impulses
    )
    smoothing = np.linalg.qr(impulses[:, 300:421], mode="r")
    return _covariance_root(noise_cov, true.names), whitener, info, smoothing


def under_dense_eeg(folder, n_times, seed, noise=0.005):
    """Study C: one source under 200 misplaced electrodes, inverted with spheres."""
    rng = np.random.default_rng(seed)
    heads = wrong_heads.sphere_heads(folder)
    true = cortex(wrong_heads.sphere_heads, folder)
    sites = true.draw(1, rng)
    data = true.fields[:, sites] * 1e-7 * np.hanning(n_times + 2)[1:-1]
    data += noise * data.std() * rng.standard_normal(data.shape)
    evoked = as_evoked(true.head, true.names, data, 0.0, 1000.0)
    return Case(evoked, heads.wrong, true.head.noise_cov, true.positions[sites])


def steady_rhythm(folder, seconds, seed):
    """Return 100 nAm at 10 Hz in 10 µV of background, with its exact covariance."""
    rng = np.random.default_rng(seed)
    heads = wrong_heads.resting_heads(folder, "rest19")
    true = cortex(wrong_heads.resting_heads, folder, "rest19")
    covariance = true.fields @ true.fields.T
    covariance *= 1e-10 / covariance.diagonal().mean()
    covariance += 1e-12 * np.eye(len(covariance))
    times, sites = np.arange(250 * seconds) / 250, true.draw(1, rng)
    data = np.linalg.cholesky(covariance) @ rng.standard_normal((19, len(times)))
    data += true.fields[:, sites] * 1e-7 * np.sin(2 * np.pi * 10 * times)
    noise_cov = mne.Covariance(covariance, true.names, [], [], 100_000)
    evoked = as_evoked(true.head, true.names, data, 0.0, 250.0)
    return Case(evoked, heads.wrong, noise_cov, true.positions[sites])


# Each study's function, and its arguments between the folder and the seed.
STUDIES = {
    **{
        f"A: {name[4:]} channels, {title}": (in_real_eeg, name, moments)
        for title, moments in (
            ("no source", ()),
            ("one of 40 nAm", (40,)),
            ("two of 40 nAm", (40, 40)),
        )
        for name in ("rest64", "rest19")
    },
    "B: MEG, SNR 0.15": (in_coloured_noise, "meg", 0.15, (1, 1)),
    "B: 32 electrodes, SNR 1.5": (in_coloured_noise, "eeg32", 1.5, (1, 1)),
    "B: 59 electrodes, SNR 100, a weak second": (
        in_coloured_noise,
        "eeg59",
        100,
        (1, 0.12),
    ),
    "B: MEG, SNR 30, patches of 5 cm²": (
        lambda folder, seed: in_coloured_noise(folder, "meg", 30, (1, 1), seed, 5e-4),
    ),
    "C: one sample": (under_dense_eeg, 1),
    "C: 15 samples": (under_dense_eeg, 15),
    "10 Hz for 4 s": (steady_rhythm, 4),
    "10 Hz for 60 s": (steady_rhythm, 60),
}


def case_of(folder, study, seed):
    function, *arguments = STUDIES[study]
    return function(str(folder), *arguments, seed)
