"""All subjects' data on one set of channels, so that subjects can stand for trials."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..responses.summary import content_key
from ..solvers.core.blocks import flat
from .subject import SubjectData

_MOST_CHANNELS = 64
_RIDGE = 1e-4  # of the mean power: patterns that a subject's cap barely sees are damped


class Common(NamedTuple):
    """Virtual channels: the main whitened patterns of the best-covered subject."""

    model: SubjectData  # that subject
    operators: list[
        NDArray
    ]  # each (n_virtual, rank): from a subject's whitened channels
    gain: NDArray  # (n_sites, 3, n_virtual), the mean over subjects
    whitener: NDArray  # (n_virtual, n_channels): from that subject's sensors
    colouring: NDArray  # (n_channels, n_virtual): back to those


def common_channels(subjects: list[SubjectData]) -> Common:
    """Interpolate each subject to the same channels, by way of the sources.

    Subjects with the same sensors and head are only multiplied by the same whitener.
    """
    model = max(subjects, key=lambda s: (s.gain.shape[2], content_key(s.averages[0])))
    step = len(model.gain) // 1500 + 1
    target = flat(model.gain[::step]).astype(float)
    patterns = np.linalg.eigh(target.T @ target)[1][:, -_MOST_CHANNELS:]
    target, operators = target @ patterns, []
    total = np.zeros((3 * len(model.gain), patterns.shape[1]))
    for subject in subjects:
        own = flat(subject.gain[::step]).astype(float)
        gram = own.T @ own
        gram += _RIDGE * gram.diagonal().mean() * np.eye(len(gram))
        operators.append(np.linalg.solve(gram, own.T @ target).T)
        total += flat(subject.gain) @ operators[-1].T
    gain = total.reshape(len(model.gain), 3, -1) / len(subjects)
    whitener = patterns.T @ model.whitener
    return Common(
        model,
        operators,
        gain,
        whitener,
        np.linalg.pinv(model.whitener, rtol=1e-14) @ patterns,
    )
