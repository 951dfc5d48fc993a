"""Strong responses in real people's heads, as electrodes really record them.

*Rough* electrodes differ by 3 % in gain and by 1 ms in delay (standard deviations).
"""

from typing import NamedTuple

import mne
import numpy as np

from . import anatomies, textbook
from .textbook import Person, Wave

LATENCY, WIDTH = 0.15, 0.025  # s
GAIN, DELAY = 0.03, 0.001  # of rough electrodes; the delay is in s
MEASURED = 0.002  # m on each axis: the error of a digitiser


class Recording(NamedTuple):
    """Epochs with measured electrodes, the person's own forward, and the truth."""

    epochs: mne.BaseEpochs
    forward: mne.Forward
    person: Person


def anywhere(folder, subject, rng):
    """Return a random place on a person's cortex, in MNI (mm)."""
    head = anatomies.anatomy(folder, subject)
    return rng.choice(head.mni[head.regions != ""])


def through_electrodes(fields, times, latencies, rng, is_rough=True):
    """Return each field, (n_channels, n), times its wave: (n, n_channels, n_times)."""
    gains, delays = is_rough * rng.normal(0, [[GAIN], [DELAY]], (2, len(fields)))
    lags = times - delays[:, None] - np.reshape(latencies, (-1, 1, 1))
    return (fields.T * (1 + gains))[..., None] * np.exp(-0.5 * (lags / WIDTH) ** 2)


def recording(folder, sizes, seed, is_rough=True, n_trials=100, subject=None):
    """Simulate generators of so many nAm, 5 cm and 40 ms apart, in real EEG.

    Their sizes vary by 30 % between trials.
    """
    subject, rng = (
        subject or anatomies.person_of(seed),
        np.random.default_rng([38, seed]),
    )
    places = []
    while len(places) < len(sizes):
        place = anywhere(folder, subject, rng)
        if all(np.linalg.norm(place - other) > 50 for other in places):
            places.append(place)
    waves = [Wave((place,), LATENCY, WIDTH, 1) for place in places]
    person = Person(folder, waves, seed, subject=subject)
    latencies = LATENCY + 0.04 * np.arange(len(sizes))
    signals = through_electrodes(person.fields, person.times, latencies, rng, is_rough)
    moments = 1e-9 * np.array(sizes) * rng.normal(1, 0.3, (n_trials, len(sizes)))
    trials = person.stretches(n_trials) + np.tensordot(moments, signals, 1)

    epochs = mne.EpochsArray(
        trials, person.info, tmin=textbook.TMIN, baseline=(None, 0)
    )
    return Recording(epochs, digitised(folder, person, epochs, rng), person)


def digitised(folder, person, epochs, rng):
    """Give epochs their measured electrodes, and return the person's own forward."""
    true = person.reading @ anatomies.anatomy(folder, person.subject).scalp
    measured = true + rng.normal(0, MEASURED, true.shape)
    forward = anatomies.own_forward(folder, person.subject, epochs.ch_names, measured)
    positions = {ch["ch_name"]: ch["loc"][:3] for ch in forward["info"]["chs"]}
    epochs.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    return forward
