"""Heads with sensors, forward solutions and noise, ready to simulate on."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import check_choice
from .._messages import log_level
from ..heads.cache import cached_forward
from ..heads.template import (
    SPACINGS,
    forward_on_template,
    head_to_mri,
    template_subjects_dir,
)

_SENSORS = ("meg", "eeg", "meg+eeg")
_SENSOR_NOISE = dict(grad=4e-13, mag=1.5e-14, eeg=4e-7)  # T/m, T and V
_BACKGROUND = 100e-9  # Am: root of the summed variance of all background dipoles
_SPHERE_RADII = np.array([0.080, 0.085, 0.092])  # m
_SPHERE_CONDUCTIVITIES = (0.33, 0.0042, 0.33)  # S/m
_GRID_NODE = -0.001907  # m: this coordinate, on all axes, is on the paper's grid


@dataclass(frozen=True, repr=False)
class Head:
    """Everything a simulation needs to know about a subject and the sensors.

    Build one from your own files to simulate on your own geometry and noise.

    Attributes
    ----------
    info : mne.Info
        The sensors.
    forward : mne.Forward
        A free-orientation forward solution.
    noise_cov : mne.Covariance
        The spatial covariance of the noise.
    subjects_dir : pathlib.Path | None
        Where the subject's surfaces are, for plotting.
    """

    info: mne.Info
    forward: mne.Forward
    noise_cov: mne.Covariance
    subjects_dir: Path | None = None

    def __repr__(self) -> str:
        return (
            f"<Head | {self.forward['nchan']} channels, "
            f"{self.forward['nsource']} sources>"
        )


def template_head(sensors: str = "meg", spacing: str = "ico4") -> Head:
    """Return the fsaverage5 cortex with sensors, without any download.

    The first call for each argument pair takes some seconds. Its result is kept
    in the user's cache folder, or in ``$MNE_SPARSE_INVERSE_CACHE`` if that is set.

    Parameters
    ----------
    sensors : "meg" | "eeg" | "meg+eeg"
        A 306-channel Neuromag helmet, 91 electrodes of the 10-05 system, or both.
    spacing : "ico3" | "ico4" | "oct6" | "ico5"
        About 1,300, 5,000, 8,000 or 20,000 sources on the white surface.

    Returns
    -------
    head : Head
        The head. Its noise is cortical background activity plus sensor noise.
    """
    check_choice("sensors", sensors, _SENSORS)
    check_choice("spacing", spacing, SPACINGS)
    with log_level("warning"):
        info = _template_info(sensors)
    forward = cached_forward(
        f"{sensors}-{spacing}",
        lambda: forward_on_template(info, spacing, head_to_mri()),
    )
    return Head(info, forward, _template_noise(info, forward), template_subjects_dir())


def sphere_head(spacing: float = 11.155) -> Head:
    """Return the CARSS paper's head: three spheres and 256 HydroCel electrodes.

    Parameters
    ----------
    spacing : float
        The step of the source grid in mm. The default gives the paper's grid.

    Returns
    -------
    head : Head
        The head, centred on the origin, with white noise of 1 µV. It is in MNE's head
        frame, where the paper's point (x, y, z) is (-y, x, z).
    """
    if not 2 <= spacing <= 40:
        raise ValueError(f"spacing must be between 2 and 40 (mm), got {spacing}.")
    with log_level("warning"):
        info = _sphere_info()
    forward = cached_forward(
        f"sphere-{spacing:g}", lambda: _sphere_forward(info, 1e-3 * spacing)
    )
    noise_cov = mne.make_ad_hoc_cov(info, std=dict(eeg=1e-6), verbose="warning")
    return Head(info, forward, noise_cov)


def _template_info(sensors: str) -> mne.Info:
    parts = []
    if "meg" in sensors:
        parts.append(mne.channels.read_meg_canonical_info("neuromag"))
    if "eeg" in sensors:
        parts.append(_cap_info())
    first, *others = (mne.EvokedArray(np.zeros((p["nchan"], 1)), p) for p in parts)
    if others:
        # The cap's info leads, since it holds the digitised points.
        names = first.ch_names + others[0].ch_names
        first = others[0].add_channels([first], force_update_info=True)
        first.reorder_channels(names)
    if "eeg" in sensors:
        first.set_eeg_reference(projection=True)
    lift = np.eye(4)
    lift[:3, 3] = (0.0, 0.008, 0.052)  # centres the head in the helmet
    first.info["dev_head_t"] = mne.Transform("meg", "head", lift)
    return first.info


def _cap_info(n_electrodes: int = 91) -> mne.Info:
    """Spread electrodes evenly, each as far as can be from the earlier ones."""
    known = mne.channels.get_builtin_montages()
    montage = mne.channels.make_standard_montage(
        # MNE 1.13 renamed this montage.
        "colin27_1005" if "colin27_1005" in known else "standard_1005"
    )
    positions = montage.get_positions()["ch_pos"]
    names, points = list(positions), np.array(list(positions.values()))
    chosen = [names.index("Cz")]
    while len(chosen) < n_electrodes:
        distance = np.linalg.norm(points[:, None] - points[chosen], axis=2)
        chosen.append(int(distance.min(axis=1).round(6).argmax()))
    info = mne.create_info([names[i] for i in sorted(chosen)], 1000.0, "eeg")
    return info.set_montage(montage)


def _template_noise(info: mne.Info, forward: mne.Forward) -> mne.Covariance:
    gain = forward["sol"]["data"].astype(float)
    names = forward["sol"]["row_names"]
    sensor_sd = [_SENSOR_NOISE[kind] for kind in info.get_channel_types(names)]
    data = gain @ gain.T * _BACKGROUND**2 / gain.shape[1]
    data += np.diag(np.square(sensor_sd))
    return mne.Covariance(data, list(names), [], [], nfree=100_000)


def from_paper_axes(vectors: NDArray) -> NDArray:
    """Turn the CARSS paper's CTF axes (x to the nose, y left) into MNE's head frame."""
    return vectors[..., [1, 0, 2]] * (-1, 1, 1)


def _sphere_info() -> mne.Info:
    montage = mne.channels.make_standard_montage("GSN-HydroCel-256")
    points = np.array(list(montage.get_positions()["ch_pos"].values()))
    design = np.column_stack([2 * points, np.ones(len(points))])
    points -= np.linalg.lstsq(design, (points**2).sum(axis=1))[0][:3]
    points *= _SPHERE_RADII[-1] / np.linalg.norm(points, axis=1, keepdims=True)
    info = mne.create_info(montage.ch_names, 1000.0, "eeg")
    info.set_montage(
        mne.channels.make_dig_montage(
            dict(zip(montage.ch_names, points)), coord_frame="head"
        )
    )
    evoked = mne.EvokedArray(np.zeros((len(points), 1)), info)
    return evoked.set_eeg_reference(projection=True).info


def _sphere_forward(info: mne.Info, step: float) -> mne.Forward:
    reach = int(_SPHERE_RADII[0] / step) + 1
    axis = _GRID_NODE + step * np.arange(-reach, reach + 1)
    grid = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), -1).reshape(-1, 3)
    grid = from_paper_axes(grid)
    grid = grid[np.linalg.norm(grid, axis=1) < _SPHERE_RADII[0]]
    upward = np.tile([0.0, 0.0, 1.0], (len(grid), 1))
    src = mne.setup_volume_source_space(pos=dict(rr=grid, nn=upward))
    sphere = mne.make_sphere_model(
        r0=(0.0, 0.0, 0.0),
        head_radius=_SPHERE_RADII[-1],
        relative_radii=_SPHERE_RADII / _SPHERE_RADII[-1],
        sigmas=_SPHERE_CONDUCTIVITIES,
    )
    return mne.make_forward_solution(info, None, src, sphere, meg=False)
