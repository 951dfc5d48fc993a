"""What experiments evoke, added to real EEG under a head that is not the template.

Generators are patches on the cortex of one of the heads in :mod:`.anatomies`, and the
cap slips by 5°. The epochs have only their channels' names.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from mne_sparse_inverse.heads.placement.electrodes import standard_montage

from .anatomies import anatomy, graph, on_scalp

AREA = 3e-4  # m²
TMIN, TMAX = -0.2, 0.5


class Wave(NamedTuple):
    """Generators that share a time course."""

    places: tuple  # MNI, in mm
    latency: float  # s
    width: float  # s
    size: float | None = None  # nAm; by default 40 to 70


def pair(x, y, z):
    return (-x, y, z), (x, y, z)


AUDITORY = Wave(pair(48, -22, 8), 0.1, 0.018)
S1 = Wave(((-40, -28, 54),), 0.05, 0.012)
S2 = Wave(pair(52, -22, 20), 0.11, 0.022)
CINGULATE = Wave(((-5, 22, 32),), 0.22, 0.03)
PARADIGMS = {
    "tones": [AUDITORY],
    "touch": [S1, S2],
    "faces": [Wave(pair(32, -88, 2), 0.1, 0.015), Wave(pair(40, -54, -18), 0.17, 0.02)],
    "oddball": [AUDITORY, CINGULATE, Wave(pair(36, -56, 46), 0.33, 0.04)],
}
ALONE = {
    "temporal": [AUDITORY._replace(places=AUDITORY.places[:1])],
    "cingulate": [CINGULATE],
    "central": [S1],
}
UNMIRRORED = [Wave(((-40, -28, 54), (40, -80, 0)), 0.12, 0.02)]
WIDESPREAD = ((0.3, 0.05), (0.4, 0.06))  # each wave's latency and width, in s


def patch(folder, place, subject="sample"):
    """Return the sources of a patch, and weights that give it a net moment of 1."""
    head = anatomy(folder, subject)
    centre = np.linalg.norm(head.mni - place, axis=1).argmin()
    distances = dijkstra(graph(folder, subject), False, centre, limit=0.03)
    order = np.argsort(distances)[: min(400, np.isfinite(distances).sum())]
    members = order[: 1 + np.abs(np.cumsum(head.areas[order]) - AREA).argmin()]
    areas = head.areas[members]
    return members, areas / np.linalg.norm(areas @ head.normals[members])


@cache
def background(folder):
    """Return twelve minutes of real EEG at 1-40 Hz, and an info with names only."""
    raw = mne.io.read_raw_fif(Path(folder) / "task64_raw.fif", preload=True)
    raw.filter(1, 40)
    names_only = mne.create_info(raw.ch_names, raw.info["sfreq"], "eeg")
    return raw.get_data(), names_only


@cache
def unfiltered(folder):
    """Return the same EEG with only its drift removed."""
    raw = mne.io.read_raw_fif(Path(folder) / "task64_raw.fif", preload=True)
    return raw.filter(1, None).get_data()


@cache
def _standard_places():
    return standard_montage().get_positions()["ch_pos"]


def crowded(folder, seed):
    """Return eight generators of about 60 nAm, anywhere but 4 cm apart."""
    rng, points, waves = np.random.default_rng([8, seed]), anatomy(folder).mni, []
    for _ in range(8):
        place = points[rng.integers(len(points))]
        points = points[np.linalg.norm(points - place, axis=1) > 40]
        timing = rng.uniform(0.08, 0.35), rng.uniform(0.02, 0.06)
        waves.append(Wave((place,), *timing, 60 * rng.lognormal(0, 0.4)))
    return waves


def wave_at(times, latency, width):
    lags = (times - latency) / width
    return np.exp(-0.5 * lags**2) - 0.5 * np.exp(-0.5 * ((lags - 2.5) / 1.5) ** 2)


class Person:
    """One simulated subject: a head, a cap, and a variant of each generator.

    Attributes
    ----------
    places : ndarray, shape (n_generators, 3)
        The centres of the patches, in MNI (mm).
    fields : ndarray, shape (n_channels, n_generators)
        In V/Am.
    courses : ndarray, shape (n_generators, n_times)
        In Am.
    regions : list of str
        The ``aparc`` region of each patch's central vertex.
    directions : list of ndarray
        The unit vector of each patch's net moment.
    """

    def __init__(self, folder, waves, seed, cap=None, subject="sample"):
        self.rng = rng = np.random.default_rng(seed)
        head, self.subject = anatomy(folder, subject), subject
        self._noise, self.info = background(folder)
        sfreq = self.info["sfreq"]
        self.times = np.arange(round(TMIN * sfreq), round(TMAX * sfreq) + 1) / sfreq
        if cap is None:
            cap = np.array([_standard_places()[name] for name in self.info.ch_names])
        axis, centre = rng.standard_normal(3), head.scalp.mean(axis=0)
        slip = Rotation.from_rotvec(np.deg2rad(5) * axis / np.linalg.norm(axis))
        cap = slip.apply(mne.transforms.apply_trans(head.to_mri, cap) - centre) + centre
        if subject != "sample":
            cap += rng.normal(0, 0.003, cap.shape)
        self.reading = on_scalp(head, cap)
        self.potentials = head.potentials[rng.integers(len(head.potentials))]
        places, fields, courses, self.owners, self.regions = [], [], [], [], []
        self.directions = []
        for number, wave in enumerate(waves):
            latency = wave.latency + rng.normal(0, 0.008)
            for place in wave.places:
                members, weights = patch(folder, place + rng.normal(0, 4, 3), subject)
                self.regions.append(head.regions[members[0]])
                places.append(np.average(head.mni[members], axis=0, weights=weights))
                self.directions.append(weights @ head.normals[members])
                fields.append(self.reading @ self.potentials[:, members] @ weights)
                size = wave.size or rng.uniform(40, 70) * max(rng.normal(1, 0.25), 0.3)
                courses.append(1e-9 * size * wave_at(self.times, latency, wave.width))
                self.owners.append(number)
        self.places = np.reshape(places, (-1, 3))
        self.fields = np.reshape(fields, (-1, len(cap))).T
        self.courses = np.reshape(courses, (-1, len(self.times)))
        self._unused = list(rng.permutation(self._noise.shape[1] // len(self.times)))

    def add_widespread(self, size=4e-6, timings=WIDESPREAD):
        """Add waves of so many volts, each from 1,000 random sites."""
        for latency, width in timings:
            sites = self.rng.choice(self.potentials.shape[1], 1000, replace=False)
            field = (
                self.reading @ self.potentials[:, sites] @ self.rng.normal(size=1000)
            )
            course = np.exp(-0.5 * ((self.times - latency) / width) ** 2)
            self.fields = np.column_stack([self.fields, field / field.std()])
            self.courses = np.vstack([self.courses, size * course])
            self.owners.append(max(self.owners, default=-1) + 1)
        return self

    def stretches(self, count):
        """Return unused stretches of the background, each with a random sign."""
        starts = len(self.times) * np.array([self._unused.pop() for _ in range(count)])
        noise = self._noise[:, starts[:, None] + np.arange(len(self.times))]
        return noise.transpose(1, 0, 2) * self.rng.choice([-1, 1], (count, 1, 1))

    def trials(self, count, factors=1.0):
        """Return trials, and each generator's relative size in each."""
        sizes = self.rng.normal(1, 0.3, (count, max(self.owners, default=0) + 1))
        sizes = sizes[:, self.owners] * factors
        signal = self.fields * sizes[:, None] @ self.courses
        return self.stretches(count) + signal, sizes

    def epochs(self, **conditions):
        """Return epochs; each condition is a count, or (count, generators' factors)."""
        settings = conditions or dict(response=100)
        parts = [
            self.trials(*s if isinstance(s, tuple) else (s,))[0]
            for s in settings.values()
        ]
        codes = np.repeat(np.arange(len(parts)) + 1, [len(part) for part in parts])
        order = self.rng.permutation(len(codes))
        events = np.column_stack([200 * np.arange(len(codes)), 0 * codes, codes[order]])
        names = {name: code for code, name in enumerate(settings, start=1)}
        trials = np.concatenate(parts)[order]
        return mne.EpochsArray(
            trials, self.info, events, TMIN, names, baseline=(None, 0)
        )


def mni_of(rows):
    return np.reshape([[row[f"mni_{a}_mm"] for a in "xyz"] for row in rows], (-1, 3))


def errors(found, true):
    """Return each found place's distance from the true one paired with it, or inf."""
    distances, paired = cdist(found, true), np.full(len(found), np.inf)
    rows, columns = linear_sum_assignment(np.minimum(distances, 50))
    paired[rows] = distances[rows, columns]
    return paired


def is_exact(found, true, reach=25):
    return len(found) == len(true) and bool((errors(found, true) < reach).all())
