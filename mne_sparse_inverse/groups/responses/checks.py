"""Cautions about a group's responses, and about what was found in them."""

from typing import Any

import mne
import numpy as np

from ..._messages import warn
from ...dipoles.courses import slow_parts
from ...noise.spectrum import cosines
from ...noise.trials import Trials
from ...recordings.artefacts import Signs, check_artefacts
from ...recordings.channels import positions_of
from ...responses.advice import advice_on_empty
from ...results.cautions import suspects_of
from ...results.source import Source
from ..common import Common
from ..search import Found
from .shared import Subjects
from .subject import SubjectData

_TOWERING = 12.0  # times the median subject's energy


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
    group: Subjects
) -> None:
    """Say that nothing was found, and whether the conditions differ at the sensors."""
    values = [
        group.common.colouring
        @ operator
        @ np.tensordot(own, subject.averages[..., group.window], 1)
        for subject, operator, own in zip(group.data, group.operators, group.weights)
    ]
    spectra = cosines(group.fitted(np.array(values)))
    trials = Trials(spectra, np.ones(len(values)), spectra, 0)
    warn(
        "The subjects share no source that stands out from the noise; the result is "
        f"empty. {advice_on_empty(trials, group.is_contrast)}"
    )


def check_sources(
    sources: list[Source], evoked: mne.Evoked, common: Common, found: Found, freqs: Any
) -> None:
    """Warn of sources that look like an artefact in the subjects' mean."""
    fields = np.einsum("sk,skn->sn", found.directions, common.gain[found.sites])
    points = positions_of(evoked.info, evoked.ch_names)
    suspects = suspects_of(sources, fields)
    check_artefacts(evoked, evoked.ch_names, points, common.whitener, suspects, Signs(freqs=freqs or ()))


def check_slow_waves(sources: list[Source], group: Subjects) -> None:
    """Warn of a slow wave in the subjects' mean, for which deep dipoles can stand in.

    Whitening hides it from the model's own measure of what is widespread.
    """
    if not sources or group.basis is not None:
        return
    pairs = zip(group.operators, group.data)
    means = np.mean([op @ own.averages[..., group.window] for op, own in pairs], axis=0)
    if group.is_contrast:
        means = np.tensordot(group.weights.mean(axis=0), means, 1)[None]
    for m in means:
        print("SLOW", np.round(slow_share(group.common.colouring @ m, group.sfreq),2), [round(float(slow_share(s.time_course[None], group.sfreq)),2) for s in sources])


def slow_share(values, sfreq):
    return np.sum(slow_parts(values, values.shape[1] / sfreq) ** 2) / np.sum(values**2)
