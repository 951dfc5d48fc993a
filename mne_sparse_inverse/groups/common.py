"""All subjects' data on one set of channels, so that subjects can stand for trials."""

import mne
import numpy as np
from numpy.typing import NDArray

from ..dipoles.space import Channels, DipoleSpace, Mirror, make_space
from ..heads.geometry import Geometry
from ..recordings.averages import evoked_from
from ..recordings.channels import kinds_of
from ..solvers.core.blocks import flat
from .head import Head

_MOST_CHANNELS = 64
_SAMPLED = 1500  # sites, by whose fields one cap is interpolated to another
_RIDGE = 1e-4  # of the mean power: patterns that a subject's cap barely sees are damped


class Common:
    """Virtual channels: the main whitened patterns of the best-covered subject.

    Subjects are added one at a time, so their gains need not be kept.

    Attributes
    ----------
    info : mne.Info
        The sensors of that subject.
    whitener : ndarray, shape (n_virtual, n_channels)
        From those sensors.
    colouring : ndarray, shape (n_channels, n_virtual)
        Back to them.
    """

    def __init__(self, model: Head) -> None:
        self._step = len(model.gain) // _SAMPLED + 1
        target = flat(model.gain[:: self._step]).astype(float)
        patterns = np.linalg.eigh(target.T @ target)[1][:, -_MOST_CHANNELS:]
        self._target, self._count = target @ patterns, 0
        self._total = np.zeros((len(model.gain), 3, patterns.shape[1]))
        self.info, self.whitener = model.evoked.info, patterns.T @ model.whitener
        self.colouring = np.linalg.pinv(model.whitener, rtol=1e-14) @ patterns

    def add(self, head: Head) -> NDArray:
        """Return the way, (n_virtual, rank), from a subject's whitened channels.

        It interpolates by way of the sources. Subjects with the same sensors and head
        are only multiplied by the same whitener.
        """
        own = flat(head.gain[:: self._step]).astype(float)
        gram = own.T @ own
        gram += _RIDGE * gram.diagonal().mean() * np.eye(len(gram))
        operator = np.linalg.solve(gram, own.T @ self._target).T
        self._total += (flat(head.gain) @ operator.T).reshape(self._total.shape)
        self._count += 1
        return operator

    @property
    def gain(self) -> NDArray:
        """The mean over subjects, (n_sites, 3, n_virtual)."""
        return self._total / self._count

    def space(self, template: Geometry, whitener: NDArray) -> DipoleSpace:
        """Return the sites' fields on the virtual channels, after another whitener."""
        gain = self.gain @ whitener.T
        channels = Channels(
            whitener @ self.whitener,
            self.colouring @ np.linalg.inv(whitener),
            kinds_of(self.info, self.info.ch_names),
        )
        axes = np.broadcast_to(np.eye(3), (len(gain), 3, 3))
        ones, mirror = np.ones(len(gain)), Mirror(*template.midplane())
        return make_space(gain, axes, template.positions, ones, mirror, channels)

    def at_sensors(self, values: NDArray, start: float, step: float) -> mne.Evoked:
        """Return values at those sensors, (n_channels, n_times), as an average."""
        like = self.info
        info = mne.create_info(like.ch_names, 1 / step, like.get_channel_types())
        for channel, own in zip(info["chs"], like["chs"]):  # and nothing of the person
            channel.update(loc=own["loc"].copy(), coil_type=own["coil_type"])
        info["dev_head_t"] = like["dev_head_t"]
        return evoked_from(values, info, start, comment="mean over subjects")


def mean_whitener(operators: list[NDArray]) -> NDArray:
    """Return the whitener of the virtual channels for the subjects' own noise.

    Each subject counts alike. How they differ in their responses plays no part: it lies
    in the sources' own fields, and whitening those away would leave the head's error.
    """
    matrix = np.mean([each @ each.T / np.sum(each**2) for each in operators], axis=0)
    load = 1e-3 * np.eye(len(matrix))
    return np.linalg.inv(np.linalg.cholesky(len(matrix) * matrix + load))
