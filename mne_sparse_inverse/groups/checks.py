"""Cautions about a study's subjects, and about what was found in them."""

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import listed, warn
from ..noise.spectrum import cosines
from ..noise.trials import Trials
from ..recordings.artefacts import Signs, check_artefacts
from ..recordings.channels import positions_of
from ..responses.advice import advice_on_empty
from ..results.cautions import suspects_of
from ..results.source import Source
from .common import Common
from .search import Found
from .subject import SubjectData

_TOWERING = 12.0  # times the median subject's energy
_SAME = 0.9999  # the correlation of two subjects' data


def repeat_cautions(names: list[str], subjects: list[SubjectData]) -> None:
    """Give each of the subjects' cautions once, with the names of those it concerns."""
    affected: dict[str, list[str]] = {}
    for name, subject in zip(names, subjects):
        for caution in subject.cautions:
            affected.setdefault(caution, []).append(repr(name))
    for caution, own in affected.items():
        who = "All subjects" if len(own) == len(names) else f"Subject {listed(own, 20)}"
        warn(f"{who}: {caution}")


def distinct_subjects(
    names: list[str], subjects: list[SubjectData], common: Common
) -> list[int]:
    """Return the subjects who are no copy of an earlier one, and warn of the others."""
    rows = np.array(
        [(op @ s.averages).ravel() for op, s in zip(common.operators, subjects)]
    )
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
    originals = (rows @ rows.T > _SAME).argmax(axis=1)
    for first in np.flatnonzero(np.bincount(originals) > 1):
        copies = [repr(names[i]) for i in np.flatnonzero(originals == first)]
        warn(
            f"The subjects {listed(copies, 10)} have the same data. Duplicates count "
            "as one in the search, but every test takes them for several people, and "
            "is void. Check the files, and keep one."
        )
    return np.unique(originals).tolist()


def check_outliers(names: list[str], subjects: list[SubjectData]) -> None:
    """Warn of subjects whose response towers over those of the others."""
    sizes = [np.linalg.norm(s.standardised, 2) ** 2 for s in subjects]
    for name, size in zip(names, sizes):
        if size > _TOWERING * np.median(sizes):
            warn(
                f"The response of subject {name!r} is far larger than the others'. It "
                "cannot make a source of the group, but check it for artefacts."
            )


def warn_of_empty(
    subjects: list[SubjectData],
    common: Common,
    weights: NDArray,
    window: slice,
    is_contrast: bool,
) -> None:
    """Say that nothing was found, and whether the conditions differ at the sensors."""
    values = [
        common.colouring
        @ operator
        @ np.tensordot(own, subject.averages[..., window], 1)
        for subject, operator, own in zip(subjects, common.operators, weights)
    ]
    spectra = cosines(np.array(values))
    trials = Trials(spectra, np.ones(len(values)), spectra, 0)
    warn(
        "The subjects share no source that stands out from the noise; the result is "
        f"empty. {advice_on_empty(trials, is_contrast)}"
    )


def check_sources(
    sources: list[Source], evoked: mne.Evoked, common: Common, found: Found
) -> None:
    """Warn of sources that look like an artefact in the subjects' mean."""
    fields = np.einsum("sk,skn->sn", found.directions, common.gain[found.sites])
    points = positions_of(evoked.info, evoked.ch_names)
    suspects = suspects_of(sources, fields)
    check_artefacts(evoked, evoked.ch_names, points, common.whitener, suspects, Signs())
