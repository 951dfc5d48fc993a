"""Designs of a study: null ones, and effects that are planted in real groups."""

from functools import cache

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi

from .. import harness, textbook
from ..anatomies import person_of
from ..textbook import PARADIGMS, Person, Wave, mni_of
from .groups import real_group
from .scorecard import Measure, Study, faults, hits

PLANTED = Wave(((-45, -30, 50),), 0.25, 0.04)
# Each condition's trials, whether the averages say so, and the contrast to search in.
NULL_DESIGNS = (
    ((60, 60), True, None),
    ((20, 160), True, None),
    ((20, 160), False, None),
    ((20, 160), False, ("a", "b")),
)
DESIGNS = ("an interaction", "a difference of groups", "a covariate's effect")
INTERACTION = {"a/x": 1, "a/y": -1, "b/x": -1, "b/y": 1}


@cache
def _real(data, name):
    return real_group(data, name)


def is_significant(rows):
    return any(row["p_value"] <= 0.05 for row in rows)


def averages(person, counts, factors, has_nave=True):
    """Return a person's averages, given each condition's trials and size."""
    made = []
    for name, count in counts.items():
        values = person.trials(count, factors[name])[0].mean(axis=0)
        labels = dict(comment=name, nave=count if has_nave else 1, baseline=(None, 0))
        made.append(mne.EvokedArray(values, person.info, textbook.TMIN, **labels))
    return made


def null_run(data, seed):
    """Return whether conditions, groups or a covariate come out as significant.

    Each person's size differs between the conditions, but not in the mean.
    """
    rng = np.random.default_rng(seed)
    counts, has_nave, contrast = NULL_DESIGNS[seed % len(NULL_DESIGNS)]
    group, counts = {}, dict(zip("ab", counts))
    for i in range(12):
        person = Person(data, PARADIGMS["tones"], [seed, i])
        factors = dict(zip("ab", rng.normal(1, 0.5, 2)))
        group[str(i)] = averages(person, counts, factors, has_nave)
    study = msi.fit_study(group, contrast=contrast, tmax=0.3, max_iter=100)
    designs = (
        None,
        dict(zip(group, "pc" * 4 + "cccc")),
        dict(zip(group, rng.normal(40, 10, 12))),
    )
    return [is_significant(study.compare("a", "b", by=by)) for by in designs]


def main_effects_run(data, seed):
    """Return whether an interaction is significant beside main effects alone."""
    rng, group = np.random.default_rng(seed), {}
    for i in range(12):
        sizes = np.array([1.7, 1.3, 1.2, 0.8]) + rng.normal(0, 0.3, 4)
        counts = dict(zip(INTERACTION, (20, 60, 40, 80)))
        person = Person(data, PARADIGMS["tones"], [seed, i])
        group[str(i)] = averages(person, counts, dict(zip(INTERACTION, sizes)))
    return is_significant(
        msi.fit_study(group, tmax=0.3, max_iter=100).compare(INTERACTION)
    )


def shuffled_run(data, contrast, seed):
    """Return whether the real sentences differ, with random labels."""
    rng, group = np.random.default_rng(seed), {}
    for name, evokeds in _real(data, "sentences").items():
        group[name] = [evokeds[i].copy() for i in rng.permutation(2)]
        for evoked, label in zip(group[name], "ab"):
            evoked.comment = label
    study = msi.fit_study(group, contrast=contrast, tmax=0.6, max_iter=100)
    return is_significant(study.compare("a", "b"))


def _planted_wave(data, evoked, seed, subject="sample"):
    """Return 1 nAm under another head, (n_channels, n_times), and that person."""
    forward = msi.template_forward(evoked.info)
    cap = 1e-3 * harness.mni_positions(
        forward, [ch["loc"][:3] for ch in forward["info"]["chs"]]
    )
    person = Person(data, [PLANTED], seed, cap, subject)
    field = np.zeros(len(evoked.ch_names))
    field[[evoked.ch_names.index(name) for name in forward.ch_names]] = person.fields[
        :, 0
    ]
    wave = np.exp(-0.5 * ((evoked.times - PLANTED.latency) / PLANTED.width) ** 2)
    return 1e-9 * np.outer(field - field.mean(), wave), person


def planted_run(data, seed, size=40):
    """Return in how many windows a planted effect is found, and its size's errors."""
    name = ("sentences", "letters")[seed % 2]
    rng, group, subjects = np.random.default_rng(seed), {}, _real(data, name)
    effect, head = _planted_wave(data, next(iter(subjects.values()))[0], seed)
    place = head.places[0]
    for (person, evokeds), flip in zip(
        subjects.items(), rng.permutation(len(subjects)) % 2
    ):
        group[person] = [evokeds[i].copy() for i in (flip, 1 - flip)]
        for evoked, label, factor in zip(group[person], "ab", (size, 0)):
            evoked.comment, evoked.data = label, evoked.data + factor * effect
    sizes = []
    for tmin, tmax in ((0.2, 0.3), (0.15, 0.3), (0.1, 0.4)):
        study = msi.fit_study(group, contrast=("a", "b"), tmin=tmin, tmax=tmax)
        apart = np.linalg.norm(mni_of(study.table()) - place, axis=1)
        waves = (
            [np.mean([e.data for e in study.evokeds[c]], axis=0) for c in "ab"]
            if len(apart)
            else 0
        )
        if apart.min(initial=np.inf) < 30:
            peak = np.abs(group[person][0].times - PLANTED.latency).argmin()
            sizes.append(1e9 * (waves[0] - waves[1])[apart.argmin(), peak] / size)
    return np.arange(3) < len(sizes), 100 * np.abs(np.array(sizes) - 1)


def own_heads_run(data, seed, size=40):
    """Do the same with a real head for each person; return the size's errors in %.

    Their patches point different ways, so the truth is the mean of their moments. The
    second error is against the moment that gives their mean field in the template.
    """
    name = ("sentences", "letters")[seed % 2]
    rng, group, heads, fields = np.random.default_rng(seed), {}, [], []
    for i, (person, evokeds) in enumerate(_real(data, name).items()):
        effect, head = _planted_wave(data, evokeds[0], [seed, i], person_of(i))
        heads.append(head)
        sign = np.sign(head.directions[0] @ heads[0].directions[0])
        head.directions[0] *= sign
        fields.append(sign * size * head.fields[:, 0])
        group[person] = [evokeds[k].copy() for k in rng.permutation(2)]
        for evoked, label, factor in zip(group[person], "ab", (sign * size, 0)):
            evoked.comment, evoked.data = label, evoked.data + factor * effect
    study = msi.fit_study(group, contrast=("a", "b"), tmin=0.15, tmax=0.3)
    place = np.mean([head.places[0] for head in heads], axis=0)
    apart = np.linalg.norm(mni_of(rows := study.table()) - place, axis=1)
    if apart.min(initial=np.inf) > 30:
        return False, [], [], []
    true = size * np.linalg.norm(np.mean([h.directions[0] for h in heads], axis=0))
    needed = _template_moment(evokeds[0].info, place, np.mean(fields, axis=0))
    found = rows[apart.argmin()]["amplitude_nAm"]
    error, own_error = (100 * abs(found / each - 1) for each in (true, needed))
    return True, [error], [error <= 25], [own_error]


def _template_moment(info, place, field):
    """Return the size of the template's dipole that gives a field from a place."""
    forward = msi.template_forward(info)
    points = harness.mni_positions(forward, forward["source_rr"])
    site = np.linalg.norm(points - place, axis=1).argmin()
    gain = forward["sol"]["data"][:, 3 * site : 3 * site + 3]
    return np.linalg.norm(np.linalg.lstsq(gain - gain.mean(axis=0), field)[0])


def levels_run(data, has_effect, seed):
    """Return whether three levels differ, with 20, 60 and 100 trials."""
    rng, group, counts = np.random.default_rng(seed), {}, dict(a=20, b=60, c=100)
    for i in range(12):
        sizes = rng.normal(1, 0.3, 3) + has_effect * np.array([0, 0.7, 0])
        person = Person(data, PARADIGMS["touch"], [seed, i])
        group[str(i)] = averages(person, counts, dict(zip(counts, sizes)))
    return is_significant(
        msi.fit_study(group, tmax=0.2, max_iter=100).compare([*counts])
    )


def power_run(data, seed):
    """Return whether an effect of t = 6 at a sensor is found in real people."""
    rng, subjects = np.random.default_rng(seed), _real(data, "sentences")
    design = DESIGNS[seed % len(DESIGNS)]
    pairs = [[each[i] for i in rng.permutation(2)] for each in subjects.values()]
    first, count = pairs[0][0], len(pairs)
    effect = _planted_wave(data, first, seed)[0]
    if (
        design == "an interaction"
    ):  # the second factor's noise is that of another person
        values = np.array(
            [[e.data for e in pairs[i] + pairs[i - 1]] for i in range(count)]
        )
        values[:, 2:] *= rng.choice([-1, 1], (count, 1, 1, 1))
        weights, by, regressor = INTERACTION, None, np.ones(count)
    else:
        values = np.array([[e.data for e in pair] for pair in pairs])
        weights = dict(a=1, b=-1)
        is_groups = design == "a difference of groups"
        regressor = (
            rng.permutation(count) % 2.0 if is_groups else rng.uniform(0, 1, count)
        )
        by = dict(zip(subjects, ["pc"[int(r)] if is_groups else r for r in regressor]))
    peak = np.abs(first.times - PLANTED.latency).argmin()
    noise = np.tensordot(values[..., peak], list(weights.values()), (1, 0))
    noise = (noise - noise.mean(axis=1, keepdims=True)).std(axis=0, ddof=1)
    spread = np.linalg.norm(regressor - (0 if by is None else regressor.mean()))
    values[:, 0] += (
        6
        / spread
        / np.max(np.abs(effect[:, peak]) / noise)
        * regressor[:, None, None]
        * effect
    )
    group = {
        name: [
            mne.EvokedArray(v, first.info, first.tmin, label, 40)
            for v, label in zip(own, weights)
        ]
        for name, own in zip(subjects, values)
    }
    rows = msi.fit_study(group, tmin=0.1, tmax=0.4, max_iter=200).compare(
        weights, by=by
    )
    return is_significant(
        [row for row in rows if row["tmin_ms"] < 300 and row["tmax_ms"] > 200]
    )


def longer_run(data, seed):
    """Return which sources stay within 20 mm with 10 ms more."""
    name, tmax = ("tones", "letters", "sentences")[seed % 3], (0.2, 0.4)[seed % 2]
    first, second = (
        mni_of(msi.fit_study(_real(data, name), tmax=t).table())
        for t in (tmax, tmax + 0.01)
    )
    return cdist(first, second).min(axis=1, initial=np.inf) < 20


_DESIGNS = [faults(f"{name} differ") for name in ("Conditions", "Groups")]
_DESIGNS.append(faults("A covariate is significant"))
STUDIES = [
    Study("No effect, equal or unequal trial counts", null_run, (), 32, _DESIGNS),
    Study(
        "An interaction beside main effects",
        main_effects_run,
        (),
        12,
        [faults("Significant")],
    ),
    Study(
        "Real sentences with random labels",
        shuffled_run,
        (("a", "b"),),
        8,
        [faults("Significant")],
    ),
    Study(
        "40 nAm planted in real groups, in three windows",
        planted_run,
        (),
        4,
        [hits("Found"), Measure("Its size is off by, median (%)", -1, "median", 5)],
    ),
    Study(
        "The same, with one of the real heads for each person",
        own_heads_run,
        (),
        12,
        [
            hits("Found"),
            Measure("Its size is off by, median (%)", -1, "median", 3),
            hits("Its size is within a quarter"),
            Measure("Off from what the template needs, median (%)", -1, "median", 3),
        ],
    ),
    Study("Three equal levels", levels_run, (False,), 16, [faults("Significant")]),
    Study(
        "The middle one of three is larger",
        levels_run,
        (True,),
        6,
        [hits("Significant")],
    ),
    Study(
        "t = 6 at the best sensor, in three designs", power_run, (), 6, [hits("Found")]
    ),
    Study(
        "Real groups, a window 10 ms longer",
        longer_run,
        (),
        6,
        [hits("Sources within 20 mm")],
    ),
]
