"""Figures with their standard errors, and their comparison with the committed ones."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mne_sparse_inverse._files import atomic_path

HEADER = ["Study", "Measure", "Runs", "Result", "Standard error"]
CHANCE = 2.0  # standard errors of a difference, by which a figure may fall
_RESAMPLES = 400


class Measure(NamedTuple):
    """One figure of a study: a statistic of the values of all its runs."""

    name: str
    better: int  # 1 if more is better, -1 if less is, 0 if it is only described
    statistic: str = "mean"  # or "median", or "percent" of booleans
    least_error: float = 0.0  # for a figure whose runs do not show its uncertainty


def hits(name):
    return Measure(f"{name} (%)", 1, "percent")


def faults(name):
    return Measure(f"{name} (%)", -1, "percent")


def distance(name, least_error=0.5):
    return Measure(f"{name} (mm)", -1, "median", least_error)


class Study(NamedTuple):
    """Runs of ``run(data, *arguments, seed)``.

    A run returns an entry for each measure: one value, or a sequence of any length.
    """

    title: str
    run: Callable
    arguments: tuple
    n_runs: int
    measures: list[Measure]
    needs_data: bool = True
    draw: Callable | None = None  # takes all runs' results, and a folder


class Figure(NamedTuple):
    """A row of a table."""

    study: str
    measure: str
    n_runs: int
    value: float
    error: float


def figures_of(study, results):
    """Sum up the runs of a study. Errors come from resampling whole runs."""
    if len(study.measures) == 1 and study.draw is None:
        results = [(each,) for each in results]
    rng, figures = np.random.default_rng(0), []
    for measure, runs in zip(study.measures, zip(*results)):
        runs = [np.ravel(each).astype(float) for each in runs]
        draws = rng.integers(len(runs), size=(_RESAMPLES, len(runs)))
        resampled = np.array([_statistic(measure, [runs[i] for i in d]) for d in draws])
        finite = resampled[np.isfinite(resampled)]
        error = max(finite.std() if len(finite) else 0.0, measure.least_error)
        if measure.statistic == "percent":  # runs that all agree do not prove 100 %
            error = max(error, 100 / (sum(map(len, runs)) + 2))
        value = _statistic(measure, runs)
        figures.append(Figure(study.title, measure.name, len(runs), value, error))
    return figures


def has_fallen(measure, figure, committed):
    """Say whether a figure is worse than the committed one by more than chance."""
    if not measure.better or np.isnan(committed.value):
        return False
    loss = measure.better * (committed.value - figure.value)
    return not loss <= CHANCE * np.hypot(figure.error, committed.error)  # NaN has


def read_table(path):
    """Return a table's figures by study and measure; none if there is no file."""
    if not Path(path).exists():
        return {}
    with open(path, newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))[1:]
    return {
        (study, measure): Figure(study, measure, int(runs), float(value), float(error))
        for study, measure, runs, value, error in rows
    }


def write_table(path, figures):
    with (
        atomic_path(Path(path)) as partial,
        open(partial, "w", newline="", encoding="utf-8") as file,
    ):
        rows = [[*figure[:3], *rounded(figure)] for figure in figures]
        csv.writer(file, lineterminator="\n").writerows([HEADER, *rows])


def rounded(figure):
    """Return the value and its error as text, to the error's first digit."""
    digits = int(np.clip(-np.floor(np.log10(figure.error or 1.0)), 0, 3))
    return f"{figure.value:z.{digits}f}", f"{figure.error:.{digits}f}"


def _statistic(measure, runs):
    values = np.concatenate(runs)
    if not len(values):
        return np.nan
    if measure.statistic == "median":
        return float(np.median(values))
    return float(values.mean()) * (100 if measure.statistic == "percent" else 1)
