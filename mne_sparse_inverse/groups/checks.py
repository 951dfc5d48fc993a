"""Cautions about a study's subjects."""

import numpy as np
from numpy.typing import NDArray

from .._messages import listed, warn

_SAME = 0.9999  # the correlation of two subjects' data


def repeat_cautions(names: list[str], cautions: list[list[str]]) -> None:
    """Give each of the subjects' cautions once, with the names of those it concerns."""
    affected: dict[str, list[str]] = {}
    for name, each in zip(names, cautions):
        for caution in each:
            affected.setdefault(caution, []).append(repr(name))
    for caution, own in affected.items():
        who = "All subjects" if len(own) == len(names) else f"Subject {listed(own, 20)}"
        warn(f"{who}: {caution}")


def distinct_subjects(names: list[str], rows: NDArray) -> list[int]:
    """Return the subjects who are no copy of an earlier one, and warn of the others.

    ``rows``, (n_subjects, n), are values of their data.
    """
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    originals = (rows @ rows.T > _SAME).argmax(axis=1)
    for first in np.flatnonzero(np.bincount(originals) > 1):
        copies = [repr(names[i]) for i in np.flatnonzero(originals == first)]
        warn(
            f"The subjects {listed(copies, 10)} have the same data. Duplicates count "
            "as one in the search, but every test takes them for several people, and "
            "is void. Check the files, and keep one."
        )
    if len(own := np.unique(originals).tolist()) < 3:
        raise ValueError(
            f"The subjects {listed(names)} are duplicates: together they hold the same "
            f"data as {len(own)}. Check that each name has its own file."
        )
    return own
