"""Cautions about a group's responses, and about what was found in them."""

from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from ..._messages import listed, warn
from ...dipoles.courses import slow_parts
from ...noise.spectrum import cosines
from ...noise.trials import Trials
from ...recordings.artefacts import Signs, check_artefacts
from ...recordings.channels import positions_of
from ...responses.advice import advice_on_empty
from ...results.cautions import suspects_of
from ...results.source import Source
from ...solvers.core.blocks import energy
from ..common import Common
from ..search import Found
from .shared import Subjects
from .subject import SubjectData

_TOWERING = 12.0  # times the median subject's energy
_SLOW = 0.9  # of a wave's energy
_POINTS = 128  # at which its shape is looked at


def check_outliers(names: list[str], subjects: list[SubjectData]) -> None:
    """Warn of subjects whose response towers over those of the others."""
    sizes = [np.linalg.norm(s.standardised, 2) ** 2 for s in subjects]
    for name, size in zip(names, sizes):
        if size > _TOWERING * np.median(sizes):
            warn(
                f"The response of subject {name!r} is far larger than the others'. It "
                "cannot make a source of the group, but check it for artefacts."
            )


def warn_of_empty(group: Subjects) -> None:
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
    check_artefacts(
        evoked,
        evoked.ch_names,
        points,
        common.whitener,
        suspects,
        Signs(freqs=freqs or ()),
    )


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
    numbers = [
        str(number)
        for number, source in enumerate(sources, start=1)
        if _is_slow(source.time_course[None], group.sfreq)
    ]
    if numbers or any(_is_slow(group.common.colouring @ m, group.sfreq) for m in means):
        named = f" It dominates {listed([f'source {n}' for n in numbers], 10)}."
        warn(
            "The response has a slow wave, and those are usually widespread, as the P3 "
            f"and the N400 are.{named * bool(numbers)} A deep dipole can stand in for "
            "much of the cortex: an effect there can be real, but its place and size "
            "mean little. To localise the brief waves, fit an earlier window."
        )


def _is_slow(values: NDArray, sfreq: float) -> bool:
    """Say whether nearly all the energy of (n, n_times) is at the slow frequencies."""
    from scipy.fft import dct, idct

    waves = idct(dct(values, norm="ortho")[:, :_POINTS], norm="ortho")
    return energy(slow_parts(waves, values.shape[1] / sfreq)) > _SLOW * energy(values)
