"""Pairs of forwards for the ``sample`` head: one to simulate, a wrong one to invert."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from mne_sparse_inverse.heads.cache import cached_forward
from mne_sparse_inverse.simulation.heads import _cap_info

from .recordings import SKULL, auditory_average, bem, sample_head


class Heads(NamedTuple):
    """The sensors, the forward of the truth and the forward that a user would have."""

    info: mne.Info
    true: mne.Forward
    wrong: mne.Forward


def _forward(folder, name, info, spacing, skull=SKULL, shifted=False):
    def build():
        subjects_dir = Path(folder) / "subjects"
        if isinstance(spacing, str):
            src = mne.setup_source_space(
                "sample", spacing, subjects_dir=subjects_dir, add_dist=False
            )
        else:
            src = mne.setup_volume_source_space(
                "sample", spacing, bem=bem(folder), subjects_dir=subjects_dir
            )
        trans = mne.read_trans(Path(folder) / "audvis-trans.fif")
        if shifted:  # by 4 mm and 2°, both along a diagonal
            from scipy.spatial.transform import Rotation

            error = np.eye(4)
            turn = np.deg2rad(2) * np.array([1, -1, 1]) / np.sqrt(3)
            error[:3, :3] = Rotation.from_rotvec(turn).as_matrix()
            error[:3, 3] = 0.004 * np.array([1, 1, -1]) / np.sqrt(3)
            trans["trans"] = error @ trans["trans"]
        return mne.make_forward_solution(
            info, trans, src, bem(folder, skull), mindist=3.0
        )

    return cached_forward(f"{name}-{spacing}-{skull}", build)


@cache
def resting(folder, name):
    """Return real resting EEG at 1-40 Hz, with an average reference."""
    raw = mne.io.read_raw_fif(Path(folder) / f"{name}_raw.fif", preload=True)
    return raw.filter(1, 40).set_eeg_reference(projection=True)


@cache
def resting_heads(folder, name):
    """Return the heads of a resting recording: the skull is twice as conductive."""
    info = resting(folder, name).info
    return Heads(
        info,
        _forward(folder, name, info, "ico5"),
        _forward(folder, name, info, "ico4", 2 * SKULL),
    )


@cache
def shifted_heads(folder, sensors):
    """Return heads for "meg", "eeg59" or "eeg32", with a wrong coregistration too."""
    info = auditory_average(folder).info
    wrong = _forward(folder, "shifted", info, "ico4", 2 * SKULL, shifted=True)
    picks = mne.pick_types(info, meg=sensors == "meg", eeg=sensors != "meg")
    if sensors == "eeg32":
        picks = picks[np.linspace(0, len(picks) - 1, 32).round().astype(int)]
    info = mne.pick_info(info, picks)
    return Heads(info, sample_head(folder, "ico5").forward, wrong)


@cache
def sphere_heads(folder):
    """Return a BEM under 200 displaced electrodes, and spheres for the nominal ones."""
    info = _cap_info(200)
    moved = info.copy()
    for channel, shift in zip(
        moved["chs"], np.random.default_rng(0).normal(size=(200, 3))
    ):
        channel["loc"][:3] += 0.003 * shift

    def spheres():
        sphere = mne.make_sphere_model("auto", "auto", info)
        src = mne.setup_volume_source_space(pos=7.0, sphere=sphere)
        return mne.make_forward_solution(info, None, src, sphere)

    true = _forward(folder, "dense", moved, "ico5")
    return Heads(info, true, cached_forward("dense-spheres", spheres))


@cache
def auditory_volumes(folder):
    """Return the auditory MEG's forwards on a 7 mm grid: in the BEM and in a sphere."""
    info = auditory_average(folder).pick("meg").info
    in_bem = _forward(folder, "volume", info, 7)

    def in_sphere():
        sphere = mne.make_sphere_model("auto", None, info)
        return mne.make_forward_solution(
            info, in_bem["mri_head_t"], in_bem["src"], sphere
        )

    return in_bem, cached_forward("volume-sphere", in_sphere)
