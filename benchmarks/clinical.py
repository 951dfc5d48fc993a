"""Spikes as clinics record and mark them, in the four real heads and in real EEG."""

from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from scipy.sparse.csgraph import dijkstra

from mne_sparse_inverse.heads.atlas import LOBE_OF

from .anatomies import anatomy, graph, person_of
from .induced import ANTERIOR_TEMPORAL, CLINICAL, continuous, spike_wave
from .textbook import Person

LOBES = ("temporal", "frontal", "parietal", "occipital")
CHAINS = (
    "Fp1 F7 T3 T5 O1",
    "Fp2 F8 T4 T6 O2",
    "Fp1 F3 C3 P3 O1",
    "Fp2 F4 C4 P4 O2",
    "Fz Cz Pz",
)
_OLD_NAMES = dict(T7="T3", T8="T4", P7="T5", P8="T6")
_WITHIN = 2 / 3  # of a focus's area lies in its lobe
_DENSEST = 3e-3  # Am/m²: a patch that needs more for its spike is not seen on the scalp


class Case(NamedTuple):
    """A marked recording, and the truth."""

    raw: mne.io.BaseRaw
    peaks: np.ndarray  # (n_spikes,) in s, marked or not
    side: str
    lobe: str
    area: float  # m²


def _patient(folder, seed):
    return Person(folder, [], [40, seed], subject=person_of(seed))


def _patch(folder, person, centre, area):
    """Return a patch's sources, and its field per Am/m² against the average."""
    head = anatomy(folder, person.subject)
    distances = dijkstra(graph(folder, person.subject), False, centre, limit=0.06)
    order = np.argsort(distances)
    members = order[: 1 + np.abs(np.cumsum(head.areas[order]) - area).argmin()]
    field = person.reading @ person.potentials[:, members] @ head.areas[members]
    return members, field - field.mean()


def _focus(folder, person, side, lobe, area, size):
    """Return the field, with a peak of 1, of a patch anywhere in a lobe."""
    head = anatomy(folder, person.subject)
    is_in = np.array([LOBE_OF.get(region) == lobe for region in head.regions])
    is_in &= (head.mni[:, 0] < 0) == (side == "lh")
    for centre in person.rng.permutation(np.flatnonzero(is_in)):
        members, field = _patch(folder, person, centre, area)
        share = np.average(is_in[members], weights=head.areas[members])
        if share >= _WITHIN and _DENSEST * np.abs(field).max() >= size:
            return field / np.abs(field).max()
    raise ValueError(f"No patch of the {lobe} lobe gives {size} V.")


def _recorded(person, values, marks, n_channels, durations=0.0):
    raw = mne.io.RawArray(values, person.info.copy())
    raw.set_annotations(mne.Annotations(marks, durations, "spike"))
    return raw.pick(CLINICAL) if n_channels == 19 else raw


def focal(
    folder,
    seed,
    n_channels,
    count=20,
    n_marked=None,
    seconds=200,
    span=False,
    size=80e-6,
):
    """Return spikes of about 80 µV from 10 to 25 cm², anywhere in one lobe.

    Heads, lobes and sides come in turns. A mark is up to 30 ms off, or with ``span``
    lasts 0.3 to 1 s and has the spike about in its middle. Another ``size``, in V,
    scales the area too.
    """
    person = _patient(folder, seed)
    rng, lobe = person.rng, LOBES[(seed + seed // 4) % 4]
    side, area = (
        ("lh", "rh")[(seed // 2 + seed // 16) % 2],
        rng.uniform(10e-4, 25e-4) * size / 80e-6,
    )
    field = _focus(folder, person, side, lobe, area, size)
    values = continuous(folder, rng, seconds)
    times = np.arange(values.shape[1]) / person.info["sfreq"]
    step = (seconds - 4) / count
    peaks = 2 + step * (np.arange(count) + rng.uniform(0.15, 0.85, count))
    wave = rng.lognormal(0, 0.2, count) @ spike_wave(times - peaks[:, None])
    values -= np.outer(size * field, wave)
    marks = np.sort(rng.permutation(peaks)[:n_marked])
    marks += rng.uniform(-0.03, 0.03, len(marks))
    durations = span * rng.uniform(0.3, 1.0, len(marks))
    marks -= durations * rng.uniform(0.35, 0.65, len(marks))
    raw = _recorded(person, values, marks, n_channels, durations)
    return Case(raw, peaks, side, lobe, area)


def few_and_blunt(folder, seed, n_channels):
    """Return five marked sharp waves in 20 s, and ten unmarked ones beside them.

    Each has 60 to 140 µV, and comes from another 20 cm² of one anterior temporal lobe.
    """
    person, side = _patient(folder, seed), ("lh", "rh")[seed // 4 % 2]
    rng, head = person.rng, anatomy(folder, person.subject)
    is_temporal = np.array([LOBE_OF.get(r) == "temporal" for r in head.regions])
    is_near = np.linalg.norm(head.mni - ANTERIOR_TEMPORAL[side], axis=1) < 20
    values = continuous(folder, rng, 20)
    times = np.arange(values.shape[1]) / person.info["sfreq"]
    names = person.info.ch_names
    is_used = np.isin(names, CLINICAL if n_channels == 19 else names)
    marks = np.linspace(2.4, 17.6, 5)
    beside = marks + [[-1], [1]] * rng.uniform(0.7, 1.5, (2, 5))
    peaks = np.sort(np.append(marks, beside))
    for lags in times - peaks[:, None]:
        centre = rng.choice(np.flatnonzero(is_temporal & is_near))
        field = _patch(folder, person, centre, 20e-4)[1]
        wave = np.exp(-0.5 * (lags / 0.035) ** 2)
        wave -= 0.5 * np.exp(-0.5 * ((lags - 0.18) / 0.08) ** 2)
        peak = np.abs(field[is_used] - field[is_used].mean()).max()
        values -= np.outer(rng.uniform(60e-6, 140e-6) * field / peak, wave)
    raw = _recorded(person, values, marks + rng.uniform(-0.03, 0.03, 5), n_channels)
    return Case(raw, peaks, side, "temporal", 20e-4)


def in_montage(raw, pairs):
    """Return a recording as the differences of electrodes, with a clinic's names."""
    rows = {_OLD_NAMES.get(name, name): row for row, name in enumerate(raw.ch_names)}
    values = raw.get_data()
    names = [f"{a}-{b}".upper() for a, b in pairs]
    derived = mne.io.RawArray(
        [values[rows[a]] - values[rows[b]] for a, b in pairs],
        mne.create_info(names, raw.info["sfreq"], "eeg"),
    )
    return derived.set_annotations(raw.annotations)


def bipolar(raw):
    """Return the longitudinal bipolar montage."""
    chains = [chain.split() for chain in CHAINS]
    return in_montage(raw, [pair for c in chains for pair in zip(c, c[1:])])


def against_ears(raw):
    """Return each side against its own ear, for which T9 and T10 stand."""
    names = [_OLD_NAMES.get(name, name) for name in CLINICAL]
    ears = ["T10" if name[-1] in "2468" else "T9" for name in names]
    derived = in_montage(raw, list(zip(names, ears)))
    return derived.rename_channels(lambda n: n.replace("T9", "A1").replace("T10", "A2"))


def discharges(folder):
    """Return the real periodic discharges, and a detector's marks, the surest first."""
    import h5py
    from scipy.io import loadmat
    from scipy.signal import find_peaks

    folder = Path(folder) / "discharges"
    with h5py.File(folder / "sample_eeg.mat") as file:
        values = 1e-6 * file["data"][()].T
        codes = [file[each][()].ravel() for each in file["channels"][()].ravel()]
    names = ["".join(map(chr, each)) for each in codes]
    scores = loadmat(folder / "SSD_sample_eeg.mat")["yp"].ravel()
    peaks = find_peaks(scores, height=0.43, distance=64)[0]
    raw = mne.io.RawArray(values, mne.create_info(names, 128.0, "eeg"))
    return raw, peaks[np.argsort(-scores[peaks], kind="stable")] / 128
