"""The real recordings that the benchmarks and tests use when they are given.

The folder holds MNE's ``sample`` averages with a head model, a CTF somatosensory
average and a 256-channel EEG average; ``doc/contributing.rst`` lists the files.
"""

from functools import cache
from pathlib import Path

import mne

from mne_sparse_inverse.heads.cache import cached, cached_forward
from mne_sparse_inverse.simulation import Head

AUDITORY_CORTICES = [(-0.062, 0.003, 0.058), (0.0516, 0.0157, 0.0703)]  # m, head
CTF_S1 = (-0.055, 0.005, 0.096)

SKULL = 0.006  # S/m, in the BEM file


@cache
def bem(folder, skull=SKULL):
    def write(path):
        surfaces = mne.read_bem_surfaces(
            Path(folder) / "subjects/sample/bem/sample-1280-1280-1280-bem.fif"
        )
        surfaces[1]["sigma"] = skull
        mne.write_bem_solution(path, mne.make_bem_solution(surfaces))

    return cached(f"sample-{skull:g}-bem-sol.fif", write, mne.read_bem_solution)


def auditory_average(folder):
    conditions = mne.read_evokeds(Path(folder) / "audvis-ave.fif", verbose=False)
    return mne.combine_evoked(conditions[:2], "nave")


def sample_head(folder, spacing="oct6"):
    folder = Path(folder)
    info = auditory_average(folder).info
    subjects_dir = folder / "subjects"

    def build():
        src = mne.setup_source_space(
            "sample", spacing, subjects_dir=subjects_dir, add_dist=False
        )
        trans = folder / "audvis-trans.fif"
        return mne.make_forward_solution(info, trans, src, bem(folder), mindist=3.0)

    noise_cov = mne.read_cov(folder / "audvis-cov.fif", verbose=False)
    forward = cached_forward(f"sample-{spacing}", build)
    return Head(info, forward, noise_cov, subjects_dir)


def ctf_recording(folder):
    """Return the evoked, forward and covariance of the CTF recording."""
    sphere = mne.make_sphere_model((0.0, 0.0, 0.05), 0.095, verbose=False)
    return _sphere_recording(folder, "ctf_sef", lambda info: sphere)


def eeg256_recording(folder):
    """Return the evoked, forward and covariance of the 256-channel recording."""
    return _sphere_recording(
        folder, "eeg256_sep", lambda info: mne.make_sphere_model("auto", "auto", info)
    )


def _sphere_recording(folder, name, make_sphere):
    (evoked,) = mne.read_evokeds(Path(folder) / f"{name}-ave.fif", verbose=False)

    def build():
        sphere = make_sphere(evoked.info)
        src = mne.setup_volume_source_space(pos=7.0, sphere=sphere)
        return mne.make_forward_solution(evoked.info, None, src, sphere)

    noise_cov = mne.read_cov(Path(folder) / f"{name}-cov.fif", verbose=False)
    return evoked, cached_forward(name, build), noise_cov
