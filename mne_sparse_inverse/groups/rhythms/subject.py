"""The first reading of a subject: their band's covariances, whitened."""

from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from ..._files import PathLike
from ...heads.geometry import Geometry
from ...heads.placement.montages import on_electrodes
from ...heads.sensors_on_template import head_for
from ...noise.covariance import Samples, regularised, type_scale
from ...noise.powers import without_bursts
from ...recordings.artefacts import Spectra
from ...recordings.averages import evoked_from
from ...recordings.channels import rows_of, usable_channels
from ...recordings.consistency import check_mismatches
from ...recordings.electrodes import sound_channels
from ...recordings.plausibility import check_recording_scales
from ...recordings.readers import read_forward
from ...responses.bands import by_unit, equalised, flank_masks, freqs_of, predicted
from ...responses.response import as_covariance
from ...responses.whitening import Rank
from ..head import Head, on_template, subject_model
from ..subjects import Subject, loaded, working_on
from .stretches import Question, Stretches, cut, open_recordings

_LOAD = 0.02  # of a sensor's variance: without it, a wrong head cancels a loud rhythm


class Plan(NamedTuple):
    """What is the same for all subjects."""

    template: Geometry
    subjects_dir: PathLike | None
    question: Question
    rank: Rank
    sites: NDArray | None = None  # of the sources, once they are known

    @property
    def has_neighbours(self) -> bool:
        """Whether the band is held against the neighbouring frequencies."""
        return self.question.contrast is None and self.question.baseline is None


class Covariances(NamedTuple):
    """A subject's band, in channels where all their data together are about white."""

    head: Head
    windows: NDArray  # (n_conditions, rank, rank)
    # The same for the baselines, or as the neighbouring frequencies predict them. With
    # neither, they are zero.
    references: NDArray
    counts: NDArray  # (n_conditions,) of the trials, or of a Raw's stretches
    spectra: Spectra  # of each window, then of each baseline, at the head's channels
    noise_cov: mne.Covariance  # that whitened them
    cautions: list[str]


def read_covariances(subject: Subject, plan: Plan) -> Covariances:
    """Read and reduce one subject. Their data are not kept."""
    with working_on(subject.name) as cautions:
        stretches, forward, assumed = open_subject(subject, plan)
        infos, sets = stretches.infos, stretches.windows + stretches.baselines
        names, band = usable_channels(infos, forward, None), plan.question.band
        check_recording_scales(sets[0].data, names)
        masks = [equalised(sets, names, band)]
        if plan.has_neighbours:
            masks = flank_masks(infos[0], sets[0], band)
        units, powers = zip(*(by_unit(each, names, masks) for each in sets))
        # A unit's places are averaged, and its size is the number of its stretches.
        parts = [each[0].mean(axis=1) for each in units]
        sizes = [np.bincount(s.units) * s.n_stretches / len(s.units) for s in sets]
        pooled = np.average(np.concatenate(parts), 0, np.concatenate(sizes))
        sound = sound_channels(pooled, names, infos[0], forward, is_band=True)
        if not pooled.any():
            raise ValueError("The data are flat. Leave the subject out.")
        seconds = sum(s.n_stretches * s.length for s in sets) / infos[0]["sfreq"]
        matrix = sound.operator @ pooled @ sound.operator.T
        samples = Samples(matrix, 2 * (band[1] - band[0]) * seconds, "the band", 10**6)
        load = _LOAD * type_scale(matrix, sound.kinds) ** 2
        estimate = regularised(samples, sound.kinds, load)
        noise_cov, origin = as_covariance(estimate, samples, sound.names)
        assumed |= dict(noise_cov=origin)
        check_mismatches(infos[0], forward, noise_cov, sound.names, assumed)
        head, scale = subject_head(stretches, forward, noise_cov, plan)
        rows = rows_of(head.evoked.ch_names, sound.names)
        whitener = head.whitener @ sound.operator[rows] / scale
        # Bursts are judged in all sets together, so their labels play no part.
        clean = without_bursts(whitener @ np.concatenate(parts) @ whitener.T)
        each = np.split(clean, np.cumsum([*map(len, parts)])[:-1])
        means = np.array([np.average(own, 0, size) for own, size in zip(each, sizes)])
        windows, references = np.split(means, [len(stretches.windows)])
        if plan.has_neighbours:
            beside = [predicted(own[1:], masks).mean(axis=(0, 1)) for own in units]
            references = whitener @ np.array(beside) @ whitener.T
    spectra = np.array(powers)[:, rows_of(head.evoked.ch_names, names)]
    return Covariances(
        head,
        windows,
        references if len(references) else np.zeros_like(windows),
        np.array([len(each.units) for each in stretches.windows]),
        Spectra(freqs_of(sets[0]), spectra, band),
        noise_cov,
        list(dict.fromkeys(cautions)),
    )


def open_subject(subject: Subject, plan: Plan) -> tuple[Stretches, mne.Forward, dict]:
    """Return a subject's stretches, their forward, and what was assumed for it."""
    forward = loaded(subject.forward, read_forward, "forward")
    data = open_recordings(subject.data)
    if isinstance(data, dict):
        data = dict(zip(data, on_electrodes(list(data.values()), forward)[0]))
    else:
        data = on_electrodes(data, forward)[0]
    stretches = cut(data, list(subject.conditions.values()), plan.question)
    return stretches, *head_for(stretches.infos[0], forward)


def subject_head(
    stretches: Stretches, forward: mne.Forward, noise_cov: mne.Covariance, plan: Plan
) -> tuple[Head, float]:
    """Whiten a subject's gain by their band, and carry it to the template."""
    infos, names, folder = stretches.infos, noise_cov.ch_names, plan.subjects_dir
    model = subject_model(infos, forward, noise_cov, names, plan.rank, folder)
    sample = evoked_from(np.zeros((infos[0]["nchan"], 1)), infos[0], 0.0)
    return on_template(model, sample, plan.template, folder)
