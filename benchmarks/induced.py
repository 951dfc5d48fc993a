"""Rhythms and spikes, added to real EEG under a head that is not the template."""

import mne
import numpy as np
from scipy.signal import butter, sosfiltfilt
from scipy.sparse.csgraph import dijkstra

from . import textbook
from .anatomies import anatomy, graph
from .textbook import AUDITORY, Person, Wave

HAND = Wave(((-38, -24, 56),), 0, 1)
RHYTHMS = {
    "one source": [HAND],
    "two sources": [HAND, Wave(((32, -80, 12),), 0, 1)],
    "a coherent pair": [AUDITORY],
}
FOCI = {
    ("lh", "temporal"): (-55, -20, -12),
    ("rh", "temporal"): (55, -20, -12),
    ("lh", "frontal"): (-38, 30, 32),
    ("rh", "frontal"): (38, 30, 32),
    ("lh", "parietal"): (-36, -58, 48),
    ("rh", "parietal"): (36, -58, 48),
}
ANTERIOR_TEMPORAL = {"lh": (-50, 2, -28), "rh": (50, 2, -28)}
CLINICAL = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
SPIKE_AREA = 15e-4  # m²


def background(folder, rng, count, seconds):
    """Return separate stretches of the background, (count, n_channels, n_times)."""
    noise, info = textbook.background(folder)
    length = round(seconds * info["sfreq"])
    starts = length * rng.permutation(noise.shape[1] // length)[:count]
    return noise[:, starts[:, None] + np.arange(length)].transpose(1, 0, 2)


def band_noise(rng, shape, band, sfreq):
    """Return noise in a band, with a root mean square of one."""
    sections = butter(4, band, "bandpass", fs=sfreq, output="sos")
    noise = sosfiltfilt(sections, rng.standard_normal((*shape[:-1], shape[-1] + 200)))
    return noise[..., 100:-100] / noise[..., 100:-100].std()


def induced(folder, name, seed, sizes=(40, 15)):
    """Return 40 stretches of 2 s a condition, with 15-25 Hz in nAm; and the truth."""
    person = Person(folder, RHYTHMS[name], seed)
    trials, sfreq = background(folder, person.rng, 80, 2.0), person.info["sfreq"]
    waves = band_noise(
        person.rng, (80, len(RHYTHMS[name]), trials.shape[2]), (15, 25), sfreq
    )
    trials += (
        person.fields
        @ waves[:, person.owners]
        * 1e-9
        * np.repeat(sizes, 40)[:, None, None]
    )
    events = np.column_stack(
        [400 * np.arange(80), np.zeros(80, int), np.repeat([1, 2], 40)]
    )
    return mne.EpochsArray(
        trials, person.info, events, 0, dict(high=1, low=2)
    ), person.places


def steady(folder, seed):
    """Return 150 trials of 2 s with 40 Hz of 5 nAm in both auditory cortices."""
    person = Person(folder, [AUDITORY], seed)
    raw = textbook.unfiltered(folder)  # the usual background ends at 40 Hz
    length = round(2 * person.info["sfreq"])
    starts = length * person.rng.permutation(raw.shape[1] // length)[:150]
    trials = raw[:, starts[:, None] + np.arange(length)].transpose(1, 0, 2)
    trials *= person.rng.choice([-1, 1], (150, 1, 1))
    phases = (
        2
        * np.pi
        * (40 * np.arange(length) / person.info["sfreq"] + person.rng.random())
    )
    trials += np.outer(person.fields.sum(axis=1), 5e-9 * np.sin(phases))
    return mne.EpochsArray(trials, person.info), person.places


def extended_field(folder, person, place, area):
    """Return the field of a patch of uniform density, per Am of its summed moment."""
    head = anatomy(folder)
    centre = np.linalg.norm(
        head.mni - (place + person.rng.normal(0, 3, 3)), axis=1
    ).argmin()
    order = np.argsort(dijkstra(graph(folder), False, centre, limit=0.06))
    members = order[: 1 + np.abs(np.cumsum(head.areas[order]) - area).argmin()]
    weights = head.areas[members] / head.areas[members].sum()
    return person.reading @ person.potentials[:, members] @ weights, weights @ head.mni[
        members
    ]


def continuous(folder, rng, seconds):
    noise, info = textbook.background(folder)
    length = round(seconds * info["sfreq"])
    start = rng.integers(noise.shape[1] - length)
    return noise[:, start : start + length].copy()


def seizure(folder, seed):
    """Return 80 s in which 5 Hz of 50 µV, from 10 cm², begins at 60 s; and its lobe."""
    person, where = Person(folder, [], seed), list(FOCI)[seed % len(FOCI)]
    field = extended_field(folder, person, FOCI[where], 10e-4)[0]
    sfreq = person.info["sfreq"]
    values = continuous(folder, person.rng, 80)
    times = np.arange(values.shape[1]) / sfreq
    wave = np.clip((times - 60) / 2, 0, 1) * np.sin(
        2 * np.pi * 5 * times + np.sin(times)
    )
    values += np.outer(50e-6 * field / np.abs(field - field.mean()).max(), wave)
    return mne.io.RawArray(values, person.info), where


def spike_wave(lags):
    """Return a spike with its peak at 0, and the slow wave after it."""
    sharp = np.exp(-0.5 * (lags / np.where(lags < 0, 0.014, 0.02)) ** 2)
    return sharp - 0.4 * np.exp(-0.5 * ((lags - 0.14) / 0.05) ** 2)


def spiking(folder, counts, seed, places=ANTERIOR_TEMPORAL):
    """Return 200 s with spikes of 80 µV, marked to ±30 ms; each mark's side; the foci.

    ``counts`` gives the number of spikes from each hemisphere's place.
    """
    person, centres = Person(folder, [], seed), {}
    rng, values = person.rng, continuous(folder, person.rng, 200)
    times = np.arange(values.shape[1]) / person.info["sfreq"]
    sides = rng.permutation(np.repeat(list(counts), list(counts.values())))
    peaks = np.linspace(4, 196, len(sides)) + rng.uniform(-1.5, 1.5, len(sides))
    for side in counts:
        field, centres[side] = extended_field(folder, person, places[side], SPIKE_AREA)
        wave = rng.lognormal(0, 0.2, counts[side]) @ spike_wave(
            times - peaks[sides == side, None]
        )
        values -= np.outer(80e-6 * field / np.abs(field - field.mean()).max(), wave)
    raw = mne.io.RawArray(values, person.info)
    marks = peaks + rng.uniform(-0.03, 0.03, len(peaks))
    return raw.set_annotations(mne.Annotations(marks, 0, "spike")), sides, centres
