"""A subject's lead field, whitened, at the template's sites."""

from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._files import PathLike
from ..dipoles.space import unknowns_of
from ..heads.geometry import Geometry, is_template
from ..heads.model import Model, Preparation, make_model
from ..heads.plausibility import check_head
from ..heads.registration import counterparts, matched_by
from ..recordings.channels import kinds_of, positions_of, rows_of
from ..responses.sensors import make_sensors
from ..responses.whitening import Rank, covariance_matrix
from ..results.assemble import sensor_views

_OPPOSED = -0.5  # the cosine between two normals, below which a fold is reversed
# An electrode this far below the ears, in m, gets so many times the mean variance.
_LOW, _DOUBTED = 0.02, 30.0


class Head(NamedTuple):
    """What a subject's whitened channels see of the template's sites."""

    gain: NDArray  # (n_sites, 3, rank) float32, per nAm along the head's axes
    signs: NDArray  # (n_sites,) -1 where their cortex faces the other way
    evoked: mne.Evoked  # of one sample: it shows the channels in use
    whitener: NDArray  # (rank, n_channels) for those
    is_template: bool  # their head is not their own
    matched_by: str  # what carried their own head to the template


def subject_model(
    infos: list[mne.Info],
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    names: list[str],
    rank: Rank,
    subjects_dir: PathLike | None,
) -> Model:
    """Whiten a subject's gain, and check their head."""
    if is_template(forward):
        noise_cov = _doubting_low_electrodes(noise_cov, names, forward)
    sensors = make_sensors(infos, noise_cov, names, rank)
    loose = 0 if mne.forward.is_fixed_orient(forward) else 1
    model = make_model(forward, sensors, Preparation(loose, depth=None))
    check_head(model.forward, model.geometry, infos[0], names, subjects_dir)
    return model


def on_template(
    model: Model, sample: mne.Evoked, template: Geometry, subjects_dir: PathLike | None
) -> tuple[Head, float]:
    """Carry a subject's gain to the template. ``sample`` is an average of one sample.

    The covariance may have any scale, so the gain and the whitener are multiplied by
    a factor that gives the gain unit size. That factor is returned too.
    """
    geometry, sensors = model.geometry, model.sensors
    sites = counterparts(geometry, model.sources, template, subjects_dir)
    gain = 1e-9 * unknowns_of(model.basis)[sites] @ model.gain[sites]
    scale = float(np.sqrt(len(gain)) / np.linalg.norm(gain))
    facing = np.vecdot(geometry.normals[model.sources[sites]], template.normals)
    has_folds = geometry.kind == "surface" and not geometry.is_template
    zeros = np.zeros((len(sensors.names), 1))
    evoked = sensor_views(model, sample, zeros, zeros)[0]
    head = Head(
        (scale * gain).astype(np.float32),
        np.where(has_folds & (facing < _OPPOSED), -1, 1).astype(np.int8),
        evoked,
        scale * sensors.whitener[:, rows_of(evoked.ch_names, sensors.names)],
        geometry.is_template,
        matched_by(geometry, subjects_dir),
    )
    return head, scale


def _doubting_low_electrodes(
    noise_cov: mne.Covariance, names: list[str], forward: mne.Forward
) -> mne.Covariance:
    """Let electrodes below the ears, such as the mastoids, count for little.

    The template has no neck and no skull base. Its error there is the same in every
    subject, so it does not average out, and it pulls temporal sources down.
    """
    is_eeg = kinds_of(forward["info"], names) == "eeg"
    heights = positions_of(forward["info"], names)[:, 2]
    doubts = is_eeg * np.clip(-heights / _LOW, 0, 1) ** 2
    if not doubts.any():
        return noise_cov
    matrix = covariance_matrix(noise_cov, names)
    matrix = matrix + np.diag(_DOUBTED * matrix.diagonal()[is_eeg].mean() * doubts)
    return mne.Covariance(matrix, names, [], noise_cov["projs"], noise_cov["nfree"])
