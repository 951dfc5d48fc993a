"""One source on the template under different caps."""

from functools import cache

import mne
import numpy as np
from scipy.signal import lfilter

import mne_sparse_inverse as msi
from mne_sparse_inverse.heads.placement.electrodes import standard_places

from .. import textbook
from ..textbook import Person, mni_of
from .conditions import drawn
from .scorecard import Study, distance, hits

# The electrodes of EGI's nets that lie nearest some places of the 10-20 system. They
# put a net on the true head without the fit to the scalp that is being judged.
_LABELS = "fp1 fp2 f3 f4 f7 f8 c3 c4 t7 t8 p3 p4 p7 p8 pz o1 o2 oz".split()
NETS = {
    "GSN-HydroCel-129": "22 9 24 124 33 122 36 104 45 108 52 92 58 96 62 70 83 75",
    "GSN-HydroCel-257": "37 18 36 224 47 2 59 183 69 202 87 153 96 170 101 116 150 126",
}
template_head = cache(msi.simulation.template_head)


@cache
def cap(data, name):
    """Return the info that a user has, and the electrodes' true places in MNI (m)."""
    if name not in NETS:
        info = textbook.background(data)[1]
        return info, np.array([standard_places()[n.lower()] for n in info.ch_names])
    montage = mne.channels.make_standard_montage(name)
    info = mne.create_info(montage.ch_names, 160.0, "eeg").set_montage(montage)
    points = np.column_stack(
        [[ch["loc"][:3] for ch in info["chs"]], np.ones(info["nchan"])]
    )
    known = (
        points[np.array(NETS[name].split(), int) - 1],
        [standard_places()[n] for n in _LABELS],
    )
    return info, points @ np.linalg.lstsq(*known)[0]


def background(person, count):
    """Return simulated trials of noise: no real recording has these nets."""
    fields = person.reading @ person.potentials[:, ::50]
    white = person.rng.standard_normal((count, fields.shape[1], len(person.times)))
    trials = lfilter([1], [1, -0.9], fields @ white)
    trials *= 1e-5 / (trials - trials.mean(axis=1, keepdims=True)).std()
    return trials + 2e-6 * person.rng.standard_normal(trials.shape)


def cap_run(data, name, seed):
    """Return the nearest source's error in mm, and whether it is alone and covered."""
    info, places = cap(data, name)
    person = Person(data, drawn(seed, 150), seed, places)
    trials = background(person, 100) + person.fields @ person.courses
    epochs = mne.EpochsArray(trials, info, tmin=textbook.TMIN, baseline=(None, 0))
    rows = msi.fit_sources(epochs).table()
    errors = np.linalg.norm(mni_of(rows) - person.places, axis=1)
    return (
        errors.min(),
        len(rows) == 1,
        errors.min() <= rows[errors.argmin()]["radius_mm"],
    )


_MEASURES = [distance("Median error"), hits("One source"), hits("Radius covers")]
STUDIES = [
    Study(name, cap_run, (name,), 12, _MEASURES)
    for name in ("64 electrodes of the 10-05 system", *NETS)
]
