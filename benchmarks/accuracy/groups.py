"""Group studies: the sources that are found, and the test between conditions."""

from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi
from mne_sparse_inverse.simulation.focal import _covariance_root

from .. import backgrounds, recordings, textbook
from ..anatomies import person_of
from ..textbook import AUDITORY, PARADIGMS, Person, mni_of
from .scorecard import Measure, Study, distance, faults, hits

AUDITORY_CORTICES = np.array(AUDITORY.places)
WINDOWS = (0.08, 0.16), (0.07, 0.2), (0.05, 0.2), (0, 0.2), (0, 0.25), (0, 0.3)


def people(data, waves, seed, count):
    return {f"{i:02}": Person(data, waves, [seed, i]) for i in range(count)}


def paradigm_run(data, seed):
    """Return which generators are found within 20 mm, and the count of others."""
    group = people(data, list(PARADIGMS.values())[seed % len(PARADIGMS)], seed, 12)
    found = mni_of(msi.fit_study({n: p.epochs() for n, p in group.items()}).table())
    true = np.mean([person.places for person in group.values()], axis=0)
    n_found = (textbook.errors(found, true) < 20).sum()
    return np.arange(len(true)) < n_found, len(found) - n_found


def real_heads_run(data, as_averages, seed):
    """Do the same in the four real heads; add which sure sources lie within 25 mm."""
    waves = list(PARADIGMS.values())[seed % len(PARADIGMS)]
    group = [Person(data, waves, [seed, i], subject=person_of(i)) for i in range(12)]
    each = [p.epochs().average() if as_averages else p.epochs() for p in group]
    rows = msi.fit_study(dict(enumerate(each))).table()
    true = np.mean([person.places for person in group], axis=0)
    errors = textbook.errors(mni_of(rows), true)
    n_found, is_sure = (errors < 20).sum(), [r["probability"] >= 0.8 for r in rows]
    return np.arange(len(true)) < n_found, len(rows) - n_found, errors[is_sure] < 25


def null_averages_run(data, seed):
    """Return whether averages of 12 real people, at random times, have any source."""
    rng, group = np.random.default_rng(seed), {}
    for i, path in enumerate(rng.permutation(backgrounds.arithmetic(data))[:12]):
        raw = backgrounds.read(path).copy().pick("eeg")
        group[i] = backgrounds.at_random_times(raw, rng, 60, -0.2, 0.5).average()
        group[i].comment = "nothing"
    return bool(msi.fit_study(group, max_iter=100).table())


def null_run(data, in_one, seed):
    """Return whether there is any source, and whether the odd subject is named."""
    group = people(data, [], seed, 12)
    if in_one:
        huge = [wave._replace(size=300) for wave in PARADIGMS["touch"]]
        group["03"] = Person(data, huge, [seed, 3])
    study = msi.fit_study({name: person.epochs() for name, person in group.items()})
    return bool(study.table()), any("'03'" in caution for caution in study.cautions)


def effect_run(data, factor, seed, contrast=None):
    """Return whether the right S2 is flagged, and whether any other source is."""
    group = people(data, PARADIGMS["touch"], seed, 16)
    conditions = dict(larger=(100, np.array([1, 1, factor])), usual=100)
    epochs = {name: person.epochs(**conditions) for name, person in group.items()}
    study = msi.fit_study(epochs, contrast=contrast)
    true = np.mean([person.places[2] for person in group.values()], axis=0)
    apart = np.linalg.norm(mni_of(study.table()) - true, axis=1)
    own = {1 + int(apart.argmin())} if apart.min(initial=np.inf) < 30 else set()
    clusters = study.compare(*conditions)
    flagged = {row["source"] for row in clusters if row["p_value"] <= 0.05}
    return bool(flagged & own), bool(flagged - own)


@cache
def _meg(data):
    fine, coarse = (recordings.sample_head(data, s) for s in ("ico5", "ico4"))
    info = mne.pick_info(fine.info, mne.pick_types(fine.info, meg=True))
    info = mne.EvokedArray(np.zeros((info["nchan"], 8)), info).resample(200).info
    true = mne.pick_channels_forward(fine.forward, info.ch_names, ordered=True)
    true = mne.convert_forward_solution(true, force_fixed=True, use_cps=False)
    mni = mne.head_to_mni(
        true["source_rr"], "sample", true["mri_head_t"], fine.subjects_dir
    )
    root = _covariance_root(fine.noise_cov, info.ch_names)
    return info, true["sol"]["data"], mni, root, coarse.forward


def meg_run(data, seed, count=10):
    """Return whether just the two auditory sources come back, within 12 mm.

    Each subject's sources lie along the cortex's normal, wherever they have scattered.
    """
    from scipy.signal import lfilter

    rng, (info, gain, mni, root, forward) = np.random.default_rng(seed), _meg(data)
    times, subjects, places = np.arange(-20, 61) / 200, {}, []
    for i in range(count):
        sites = cdist(AUDITORY_CORTICES + rng.normal(0, 5, (2, 3)), mni).argmin(axis=1)
        wave = textbook.wave_at(times, 0.1 + rng.normal(0, 0.008), AUDITORY.width)
        white = rng.standard_normal((100, root.shape[1], len(times) + 20))
        trials = root @ lfilter([0.6], [1, -0.8], white)[..., 20:]
        trials += np.outer(gain[:, sites].sum(axis=1), 20e-9 * wave)
        subjects[f"{i:02}"] = mne.EpochsArray(
            trials, info, tmin=-0.1, baseline=(None, 0)
        )
        places.append(mni[sites])
    forwards = dict.fromkeys(subjects, forward)
    study = msi.fit_study(subjects, forwards, subjects_dir=Path(data) / "subjects")
    return textbook.is_exact(mni_of(study.table()), np.mean(places, axis=0), 12)


def real_group(data, name):
    """Return the averages of ``tones`` or ``letters``, by subject."""
    subjects = {}
    for evoked in mne.read_evokeds(Path(data) / f"{name}-ave.fif"):
        subjects.setdefault(evoked.comment.split("/")[0], []).append(evoked)
    return subjects


def real_run(data, seed=None):
    """Return the further auditory cortex's distance, and the P3's least p-value."""
    found = mni_of(msi.fit_study(real_group(data, "tones")).table())
    clusters = msi.fit_study(real_group(data, "letters")).compare("target", "standard")
    late = [row["p_value"] for row in clusters if row["tmax_ms"] > 300]
    return cdist(AUDITORY_CORTICES, found).min(axis=1, initial=np.inf).max(), min(late)


def windows_run(data, seed):
    """Return the further auditory cortex's distance in one window of the tones."""
    tmin, tmax = WINDOWS[seed % len(WINDOWS)]
    study = msi.fit_study(
        real_group(data, "tones"), tmin=tmin, tmax=tmax, random_state=seed
    )
    apart = cdist(AUDITORY_CORTICES, mni_of(study.table()))
    return (furthest := apart.min(axis=1, initial=np.inf).max()), furthest < 25


STUDIES = [
    Study(
        "12 subjects, four paradigms",
        paradigm_run,
        (),
        20,
        [
            hits("Generators within 20 mm"),
            Measure("Other sources in a study", -1, least_error=0.05),
        ],
    ),
    *(
        Study(
            f"The same in real heads, from {kind}",
            real_heads_run,
            (kind == "averages",),
            16,
            [
                hits("Generators within 20 mm"),
                Measure("Other sources in a study", -1, least_error=0.05),
                hits("Sure sources within 25 mm"),
            ],
        )
        for kind in ("epochs", "averages")
    ),
    Study(
        "Real averages at random times",
        null_averages_run,
        (),
        30,
        [faults("Any source")],
    ),
    Study(
        "No response",
        null_run,
        (False,),
        10,
        [faults("Any source"), faults("A caution names a subject")],
    ),
    Study(
        "A response in one subject only",
        null_run,
        (True,),
        6,
        [faults("Any source"), hits("A caution names the subject")],
    ),
    Study(
        "16 subjects, one S2 2.5 times larger",
        effect_run,
        (2.5,),
        8,
        [hits("It is flagged"), faults("Another source is flagged")],
    ),
    Study(
        "MEG, 10 subjects",
        meg_run,
        (),
        6,
        [hits("Just the two auditory sources, within 12 mm")],
    ),
    Study(
        "Real tones, six windows from 80-160 to 0-300 ms",
        windows_run,
        (),
        6,
        [
            distance("From the further auditory cortex to a source", 2),
            hits("Both have one within 25 mm"),
        ],
    ),
    Study(
        "Real groups",
        real_run,
        (),
        1,
        [
            distance("Tones: from either auditory cortex to a source, at most", 3),
            Measure(
                "Letters: p of targets against standards after 300 ms",
                -1,
                least_error=0.015,
            ),
        ],
    ),
]
