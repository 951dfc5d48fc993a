import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from benchmarks import recordings
from mne_sparse_inverse.heads.placement.electrodes import (
    standard_labels,
    standard_montage,
)

from ..helpers import assert_same, distances, fit


def test_names_as_files_spell_them():
    spelt = standard_labels(["Fc5.", "fp1", "T3", "CZ..", "t6", "ECG", "EEG M1-REF"])
    assert list(spelt.values()) == ["fc5", "fp1", "t7", "cz", "p8", "m1"]


@pytest.mark.parametrize(
    "names, kind, message",
    [
        ([f"{row}{i}" for row in "ABCD" for i in range(1, 33)], "eeg", "montage"),
        ([f"E{i}" for i in range(1, 65)], "eeg", "montage"),
        (["Fp1-F7", "F7-T3"], "eeg", "Only 3 electrodes"),
        (["a", "b"], "mag", "digitised head"),
        (["a", "b"], "seeg", "sEEG"),
    ],
)
def test_sensors_that_cannot_be_placed(names, kind, message):
    with pytest.raises(ValueError, match=message):
        msi.template_forward(mne.create_info(names, 100.0, kind))


def test_unknown_names_are_listed_and_the_forward_is_cached(monkeypatch):
    info = mne.create_info(["Fz", "Cz", "Pz", "C3", "C4", "Photic"], 100.0, "eeg")
    with pytest.warns(RuntimeWarning, match="left out: Photic"):
        forward = msi.template_forward(info, spacing="ico3")
    monkeypatch.delattr(mne, "make_forward_solution")
    info["bads"] = ["Photic"]
    again = msi.template_forward(info, spacing="ico3")
    assert again.ch_names == info.ch_names[:5]
    assert_allclose(again["sol"]["data"], forward["sol"]["data"])


def test_auditory_meg_without_an_mri(data_folder):
    evoked = recordings.auditory_average(data_folder).pick("meg")
    noise_cov = mne.read_cov(data_folder / "audvis-cov.fif")
    result = msi.fit_sources(evoked, None, noise_cov, tmin=0.05, tmax=0.15)
    assert distances(recordings.AUDITORY_CORTICES, result).max() < 0.03
    assert 0 < result.params["coregistration_mm"] < 10


@pytest.fixture(scope="module")
def arrays(head):
    """Return the test head's lead field, positions, normals and triangles."""
    forward, src = head.forward, head.forward["src"]
    rows = [forward.ch_names.index(name) for name in head.info.ch_names]
    normals = np.vstack([s["nn"][s["vertno"]] for s in src])
    triangles = np.vstack([src[0]["use_tris"], src[1]["use_tris"] + 642])
    return forward["sol"]["data"][rows], forward["source_rr"], normals, triangles


@pytest.mark.parametrize("fixed", [False, True])
def test_a_mesh_gives_the_patches_of_the_source_space(
    head, simulation, fits, arrays, fixed
):
    gain, points, normals, triangles = arrays
    if fixed:
        gain = np.einsum("nsk,sk->ns", gain.reshape(len(gain), -1, 3), normals)
    forward = msi.forward_from_leadfield(
        gain, head.info, points, normals=normals, triangles=triangles
    )
    result = fit("svb_sccd", simulation.evoked, forward, head.noise_cov)
    assert_same(result, fits["svb_sccd"])


def test_bare_points(head, simulation, arrays):
    forward = msi.forward_from_leadfield(arrays[0], head.info, arrays[1])
    inputs = simulation.evoked, forward, head.noise_cov
    assert distances(simulation.positions, fit("irmxne", *inputs)).max() < 0.005
    with pytest.warns(RuntimeWarning, match="pass its triangles"):
        msi.svb_sccd(*inputs, alpha=50)


def test_wrong_arrays(head, arrays):
    gain, points, _, triangles = arrays
    with pytest.raises(ValueError, match="Channels come first"):
        msi.forward_from_leadfield(gain.T, head.info, points)
    with pytest.raises(ValueError, match="millimetres"):
        msi.forward_from_leadfield(gain, head.info, 1e3 * points)
    with pytest.raises(ValueError, match="subtract 1"):
        msi.forward_from_leadfield(gain, head.info, points, triangles=triangles + 1)


def test_the_standard_places_are_those_of_mne():
    if "fsaverage_1005" not in mne.channels.get_builtin_montages():
        pytest.skip("MNE has this montage from 1.13 on")
    assert standard_montage() == mne.channels.make_standard_montage("fsaverage_1005")
