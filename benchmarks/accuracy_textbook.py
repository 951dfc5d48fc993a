"""The dipole model on simulated responses in real EEG, under a wrong head."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi

from . import harness, textbook
from .textbook import ALONE, PARADIGMS, UNMIRRORED, Person, mni_of

FOCAL = PARADIGMS | ALONE | {"unmirrored": UNMIRRORED}
WIDESPREAD = {"widespread waves": [], "tones beside them": PARADIGMS["tones"]}
NAMES = [*FOCAL, "crowded", *WIDESPREAD]
EDGES = (0, 0.5, 0.65, 0.8, 0.9, 0.97, 1.001)  # of the stated probabilities


class Run(NamedTuple):
    """One fit against the truth. The arrays have a value for each source."""

    is_exact: bool
    n_generators: int
    probabilities: np.ndarray
    is_near: np.ndarray  # a generator lies within 25 mm
    is_found: np.ndarray  # and no other source is paired with that generator
    is_covered: np.ndarray


def person_of(data, name, seed):
    waves = (
        (FOCAL | WIDESPREAD)[name]
        if name != "crowded"
        else textbook.crowded(data, seed)
    )
    person = Person(data, waves, [seed, NAMES.index(name)])
    return person.add_widespread() if name in WIDESPREAD else person


def our_run(data, name, seed):
    person = person_of(data, name, seed)
    rows = msi.fit_sources(person.epochs()).table()
    found, errors = mni_of(rows), textbook.errors(mni_of(rows), person.places)
    return Run(
        textbook.is_exact(found, person.places),
        len(person.places),
        np.array([row["probability"] for row in rows]),
        cdist(found, person.places).min(axis=1, initial=np.inf) < 25,
        errors < 25,
        errors <= [row["radius_mm"] for row in rows],
    )


def pooled(runs):
    """Return one Run with the mean exactness, all generators and all sources."""
    exact, counts, *arrays = zip(*runs)
    return Run(np.mean(exact), sum(counts), *map(np.concatenate, arrays))


def summary(runs):
    """Return exact, found, found as sure, sure a run, sure and right, and covered."""
    total, percent = pooled(runs), harness.percent
    is_sure, count = total.probabilities >= 0.8, total.n_generators or np.nan
    return [
        percent(total.is_exact if total.n_generators else np.nan),
        percent(total.is_found.sum() / count),
        percent(total.is_found[is_sure].sum() / count),
        f"{is_sure.sum() / len(runs):.2f}",
        percent(total.is_near[is_sure].mean() if total.n_generators else np.nan),
        percent(total.is_covered.mean() if total.n_generators else np.nan),
    ]


def plot_calibration(groups, out):
    figure, ax = harness.subplots(figsize=(5.2, 4.6))
    ax.plot([0, 1], [0, 1], color="0.7", lw=1)
    for label, runs in groups.items():
        total = pooled(runs)
        bins = np.digitize(total.probabilities, EDGES)
        masks = [
            bins == number for number in np.unique(bins) if np.sum(bins == number) >= 5
        ]
        stated, seen = (
            [values[m].mean() for m in masks]
            for values in (total.probabilities, total.is_near)
        )
        errors = [np.sqrt(s * (1 - s) / m.sum()) for s, m in zip(seen, masks)]
        ax.errorbar(
            stated,
            seen,
            errors,
            fmt="o-",
            capsize=2,
            label=f"{label} ({len(bins)} sources)",
        )
    ax.set(
        xlabel="Stated probability",
        ylabel="Share with a generator within 25 mm",
        aspect="equal",
    )
    ax.legend(frameon=False, fontsize=9)
    harness.save(figure, out, "calibration")


def main():
    options = harness.arguments(__doc__, runs=40, needs_data=True)
    each = harness.seeded(options)
    textbook.anatomy(options.data)  # fills the cache before workers start
    runs = {name: each(our_run, name) for name in NAMES}

    def joined(names):
        return [run for name in names for run in runs[name]]

    groups = (
        {name: runs[name] for name in PARADIGMS}
        | {
            "**These four paradigms**": joined(PARADIGMS),
            "one generator alone": joined(ALONE),
            "an unmirrored pair": runs["unmirrored"],
            "crowded: eight generators": runs["crowded"],
            "**Paradigms and crowded**": joined([*PARADIGMS, "crowded"]),
        }
        | {name: runs[name] for name in WIDESPREAD}
    )
    header = [
        "Response",
        "Exact (%)",
        "Generators found (%)",
        "As sure (%)",
        "Sure sources a run",
    ]
    header += ["Of those, right (%)", "Radius covers (%)"]
    harness.report(
        options.out,
        "accuracy_textbook",
        header,
        [[n, *summary(r)] for n, r in groups.items()],
    )
    curves = {
        "Focal generators": joined([*FOCAL, "crowded"]),
        "With widespread waves": joined(WIDESPREAD),
    }
    plot_calibration(curves, options.out)


if __name__ == "__main__":
    main()
