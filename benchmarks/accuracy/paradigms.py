"""The model's probabilities on what experiments evoke, fitted on the template."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi

from .. import anatomies, harness, strong, textbook
from ..textbook import ALONE, PARADIGMS, UNMIRRORED, Person, mni_of
from .scorecard import Measure, Study, distance, faults, hits

FOCAL = PARADIGMS | ALONE | {"unmirrored": UNMIRRORED}
WIDESPREAD = {"widespread waves": [], "tones beside them": PARADIGMS["tones"]}
NAMES = [*FOCAL, "crowded", *WIDESPREAD]
EDGES = (0, 0.5, 0.65, 0.8, 0.9, 0.97, 1.001)  # of the stated probabilities
REGION_EDGES = (0, 0.3, 0.5, 0.7, 1.001)
_INPUT_CAUTIONS = ("positions", "seem to be in", "offsets", "have rank", "the eyes")
_LOBES = (
    ("superiorparietal", "precuneus"),
    ("superiorfrontal",),
    ("middletemporal", "superiortemporal"),
    ("inferiorparietal", "supramarginal"),
)


class Run(NamedTuple):
    """One fit against the truth, in the order of ``MEASURES``."""

    is_exact: bool
    found_as_sure: np.ndarray  # for each generator
    sure_is_right: np.ndarray  # for each sure source
    is_covered: np.ndarray  # for each source
    sure_is_covered: np.ndarray  # for each sure source
    errors: np.ndarray  # mm, for each source that has a generator
    has_caution: bool  # about the input
    is_unconverged: bool
    region_is_right: np.ndarray  # for each source
    region_probabilities: np.ndarray  # in percent
    probabilities: np.ndarray
    is_near: np.ndarray  # a generator lies within 25 mm


MEASURES = [
    hits("Exact"),
    hits("Generators found as sure"),
    hits("Sure sources that are right"),
    hits("Radius covers"),
    hits("The same, of sure sources"),
    distance("Median error"),
    faults("A caution about the input"),
    faults("Chains that disagree"),
    hits("The named region is right"),
    Measure("Its stated probability, mean (%)", 0),
]


def person_of(data, name, seed, subject="sample"):
    waves = (
        textbook.crowded(data, seed)
        if name == "crowded"
        else (FOCAL | WIDESPREAD)[name]
    )
    person = Person(data, waves, [seed, NAMES.index(name)], subject=subject)
    return person.add_widespread() if name in WIDESPREAD else person


def judged(fit, person):
    rows = fit.table()
    found, errors = mni_of(rows), textbook.errors(mni_of(rows), person.places)
    probabilities = np.array([row["probability"] for row in rows])
    apart, is_sure = cdist(found, person.places), probabilities >= 0.8
    is_near = apart.min(axis=1, initial=np.inf) < 25
    regions = [
        row["region"] in np.array(person.regions)[own < 40]
        for row, own in zip(rows, apart)
    ]
    return Run(
        textbook.is_exact(found, person.places),
        np.arange(len(person.places)) < np.sum(errors[is_sure] < 25),
        is_near[is_sure],
        is_covered := errors <= [row["radius_mm"] for row in rows],
        is_covered[is_sure],
        errors[np.isfinite(errors)],
        any(words in text for text in fit.cautions for words in _INPUT_CAUTIONS),
        not fit.converged,
        np.array(regions),
        100 * np.array([row["region_probability"] or 0 for row in rows]),
        probabilities,
        is_near,
    )


def sample_run(data, names, seed):
    """Fit one of some responses, in turns, under ``sample``'s head."""
    person = person_of(data, names[seed % len(names)], seed)
    return judged(msi.fit_sources(person.epochs()), person)


def people_run(data, names, seed):
    """Do the same under the four people's heads."""
    subject = anatomies.person_of(seed // len(names))
    person = person_of(data, names[seed % len(names)], seed, subject)
    return judged(msi.fit_sources(person.epochs()), person)


def brief_widespread_run(data, seed):
    """Fit tones beside widespread waves that are brief, against the prior."""
    person = Person(data, PARADIGMS["tones"], seed, subject=anatomies.person_of(seed))
    person.add_widespread(3e-6, ((0.25, 0.02), (0.35, 0.025)))
    return judged(msi.fit_sources(person.epochs()), person)


def slow_focal_run(data, seed):
    """Fit generators whose wave is slow, also against the prior."""
    places = (textbook.pair(36, -56, 46), ((-40, -20, 54),), ((-55, -30, 0),))
    wave = textbook.Wave(places[seed % 3], 0.3, 0.07, 90)
    person = Person(data, [wave], seed, subject=anatomies.person_of(seed))
    return judged(msi.fit_sources(person.epochs()), person)


def widespread_run(data, size, seed):
    """Return the count of sure sources in widespread waves of so many volts alone."""
    person = Person(data, [], [seed, NAMES.index("widespread waves")])
    rows = msi.fit_sources(person.add_widespread(size).epochs()).table()
    return sum(row["probability"] >= 0.8 for row in rows)


def extended_run(data, is_spreading, seed):
    """Return which sure sources lie within 25 mm of a wave's active cortex.

    The wave of 8 µV travels at 0.5 m/s over 25 cm², or is slow and comes from whole
    regions of both hemispheres.
    """
    subject = anatomies.person_of(seed)
    head, person = (
        anatomies.anatomy(data, subject),
        Person(data, [], seed, None, subject),
    )
    if is_spreading:
        place = strong.anywhere(data, subject, person.rng)
        start = np.linalg.norm(head.mni - place, axis=1).argmin()
        apart = dijkstra(anatomies.graph(data, subject), False, start, limit=0.1)
        order = np.argsort(apart)
        active = order[np.cumsum(head.areas[order]) < 25e-4]
        lags = (person.times - 0.1 - apart[active, None] / 0.5) / 0.02
    else:
        active = np.flatnonzero(np.isin(head.regions, _LOBES[seed // 4 % len(_LOBES)]))
        lags = (person.times - np.full((len(active), 1), 0.3)) / 0.07
    fields = person.reading @ person.potentials[:, active] * head.areas[active]
    signal = fields @ np.exp(-(lags**2) / 2)
    epochs = person.epochs()
    epochs.get_data(copy=False)[:] += (
        8e-6 * signal / np.abs(signal - signal.mean(0)).max()
    )
    sure = [row for row in msi.fit_sources(epochs).table() if row["probability"] >= 0.8]
    return cdist(mni_of(sure), head.mni[active]).min(axis=1) < 25


def draw_calibration(runs, folder):
    """Draw how often sources and their regions are right, by the stated probability."""
    pooled = Run(*(np.hstack(values) for values in zip(*runs)))
    figure, ax = harness.subplots(figsize=(5.2, 4.6))
    ax.plot([0, 1], [0, 1], color="0.7", lw=1)
    for label, stated, is_right, edges in (
        ("probability", pooled.probabilities, pooled.is_near, EDGES),
        (
            "region_probability",
            pooled.region_probabilities / 100,
            pooled.region_is_right,
            REGION_EDGES,
        ),
    ):
        bins = np.digitize(stated, edges)
        masks = [bins == n for n in np.unique(bins) if np.sum(bins == n) >= 5]
        x, y = ([values[m].mean() for m in masks] for values in (stated, is_right))
        errors = [np.sqrt(s * (1 - s) / m.sum()) for s, m in zip(y, masks)]
        ax.errorbar(x, y, errors, fmt="o-", capsize=2, label=label)
    ax.set(xlabel="Stated probability", ylabel="Share that is right", aspect="equal")
    ax.legend(frameon=False, title=f"{len(pooled.is_near)} sources")
    harness.save(figure, folder, "calibration")


STUDIES = [
    Study(
        "Textbook responses in four real heads",
        people_run,
        (list(FOCAL),),
        96,
        MEASURES,
        draw=draw_calibration,
    ),
    Study(
        "Four paradigms under sample's head",
        sample_run,
        (list(PARADIGMS),),
        32,
        MEASURES[:6],
    ),
    Study("Eight generators", sample_run, (["crowded"],), 8, MEASURES[:5]),
    Study(
        "Tones beside widespread waves",
        sample_run,
        (["tones beside them"],),
        40,
        MEASURES[:5],
    ),
    Study(
        "The same in four real heads",
        people_run,
        (["tones beside them"],),
        40,
        MEASURES[:5],
    ),
    Study("Tones beside brief such waves", brief_widespread_run, (), 24, MEASURES[:5]),
    Study("Generators of a slow wave", slow_focal_run, (), 24, MEASURES[:5]),
    *(
        Study(
            title,
            widespread_run,
            (size,),
            24,
            [Measure("Sure sources in a fit", -1, least_error=0.05)],
        )
        for title, size in (
            ("Widespread waves alone", 4e-6),
            ("Those waves, four times as strong", 16e-6),
        )
    ),
    *(
        Study(
            title,
            extended_run,
            (is_spreading,),
            16,
            [hits("Sure sources near the active cortex")],
        )
        for title, is_spreading in (
            ("A spreading wave", True),
            ("A slow wave from whole regions", False),
        )
    ),
]
