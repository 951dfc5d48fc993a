"""One source on the template under different caps, and cautions without a cause."""

from functools import cache

import mne
import numpy as np
from scipy.signal import lfilter

import mne_sparse_inverse as msi
from mne_sparse_inverse.heads.electrodes import standard_places

from . import harness, textbook
from .accuracy_conditions import drawn
from .textbook import PARADIGMS, Person, mni_of

# The electrodes of EGI's nets that lie nearest some places of the 10-20 system. They
# put a net on the true head without the fit to the scalp that is being judged.
_LABELS = "fp1 fp2 f3 f4 f7 f8 c3 c4 t7 t8 p3 p4 p7 p8 pz o1 o2 oz".split()
NETS = {
    "GSN-HydroCel-129": "22 9 24 124 33 122 36 104 45 108 52 92 58 96 62 70 83 75",
    "GSN-HydroCel-257": "37 18 36 224 47 2 59 183 69 202 87 153 96 170 101 116 150 126",
}
_INPUT_CAUTIONS = ("positions", "seem to be in", "offsets", "have rank", "the eyes")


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


def cap_run(data, name, seed):
    """Return the nearest source's error in mm, and whether it is alone and covered."""
    info, places = cap(data, name)
    person = Person(data, drawn(seed, 150), seed, places)
    # No real recording has these nets, so all caps get a simulated background.
    fields = person.reading @ person.potentials[:, ::50]
    white = person.rng.standard_normal((100, fields.shape[1], len(person.times)))
    trials = lfilter([1], [1, -0.9], fields @ white)
    trials *= 1e-5 / (trials - trials.mean(axis=1, keepdims=True)).std()
    trials += (
        2e-6 * person.rng.standard_normal(trials.shape) + person.fields @ person.courses
    )
    epochs = mne.EpochsArray(trials, info, tmin=textbook.TMIN, baseline=(None, 0))
    rows = msi.fit_sources(epochs).table()
    errors = np.linalg.norm(mni_of(rows) - person.places, axis=1)
    return (
        errors.min(),
        len(rows) == 1,
        errors.min() <= rows[errors.argmin()]["radius_mm"],
    )


def caution_run(data, seed):
    """Return whether a sound simulation gets a caution about its input."""
    waves = list(PARADIGMS.values())[seed % len(PARADIGMS)]
    cautions = msi.fit_sources(Person(data, waves, seed).epochs()).cautions
    return any(words in caution for caution in cautions for words in _INPUT_CAUTIONS)


def main():
    options = harness.arguments(__doc__, runs=40, needs_data=True)
    each, rows = harness.seeded(options), []
    for name in ("64 electrodes of the 10-05 system", *NETS):
        errors, *shares = np.transpose(each(cap_run, name))
        cells = [f"{100 * share.mean():.0f}" for share in shares]
        rows.append([name, options.runs, f"{np.median(errors):.0f}", *cells])
    header = ["Cap", "Runs", "Median error (mm)", "One source (%)", "Radius covers (%)"]
    harness.report(options.out, "accuracy_caps", header, rows)
    count = 2 * options.runs
    row = [count, f"{100 * np.mean(each(caution_run, runs=count)):.0f}"]
    header = ["Sound textbook responses", "With a caution about the input (%)"]
    harness.report(options.out, "accuracy_cautions", header, [row])


if __name__ == "__main__":
    main()
