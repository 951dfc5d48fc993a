"""EEG as labs save it: other axes, units and montages, and faults in the data."""

import shutil

import mne
import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import mne_sparse_inverse as msi
from benchmarks import textbook
from benchmarks.accuracy import caps
from mne_sparse_inverse.heads import cache, template
from mne_sparse_inverse.heads.atlas import template_regions
from mne_sparse_inverse.heads.placement.electrodes import (
    standard_labels,
    standard_places,
)

from ..helpers import CAP, LEFT_HAND, cap_epochs, distances


@pytest.fixture(scope="module")
def epochs():
    return cap_epochs(dict(a=(150, 0)))


@pytest.fixture(scope="module")
def by_name(epochs):
    return msi.fit_sources(epochs)


def at(epochs, points):
    moved = epochs.copy()
    for channel, point in zip(moved.info["chs"], points):
        channel["loc"][:3] = point
    return moved


def digitised(by_name):
    """Return the standard places of a smaller head, as a digitiser would give them."""
    points = np.array([channel["loc"][:3] for channel in by_name.evoked.info["chs"]])
    return 0.93 * points + np.random.default_rng(0).normal(0, 0.0015, points.shape)


def assert_near(result, expected, reach=8):
    found, wanted = (textbook.mni_of(each.table()) for each in (result, expected))
    assert textbook.is_exact(found, wanted, reach)


@pytest.mark.parametrize(
    "change, message",
    [
        (Rotation.from_euler("z", -90, True).as_matrix(), r"nose points along \+x"),
        (np.diag([-1, -1, 1]), "nose points along -y"),
        (np.eye(3)[[1, 0, 2]], "swapped or mirrored"),
        (np.diag([-1, 1, 1]), "names and positions disagree: left and right"),
        (1000 * np.eye(3), "millimetres"),
        (100 * np.eye(3), "centimetres"),
        (np.eye(3) / 0.09, "the head's radius"),
    ],
)
def test_other_axes_and_units_are_undone(epochs, by_name, change, message):
    with pytest.warns(RuntimeWarning, match=message):
        result = msi.fit_sources(at(epochs, digitised(by_name) @ change.T))
    assert len(result.cautions) == 1
    assert_near(result, by_name)


def test_digitised_positions_are_used(epochs, by_name):
    slip = Rotation.from_euler("x", 12, degrees=True)
    points = slip.apply(digitised(by_name) - (0, 0.01, 0.04)) + (0, 0.01, 0.04)
    forward = msi.template_forward(at(epochs, points).info)
    used = np.array([channel["loc"][:3] for channel in forward["info"]["chs"]])
    assert_allclose(
        used, points * np.linalg.norm(used) / np.linalg.norm(points), atol=1e-6
    )


def test_two_exchanged_electrodes_are_named(epochs, by_name):
    points = digitised(by_name)
    points[[3, 23]] = points[[23, 3]]
    with pytest.warns(RuntimeWarning, match="positions of F3, P4 disagree"):
        msi.template_forward(at(epochs, points).info)


@pytest.mark.parametrize(
    "name",
    [m for m in mne.channels.get_builtin_montages() if m.endswith(("1005", "M1"))],
)
def test_an_ideal_montage_gives_the_result_of_the_names(epochs, by_name, name):
    result = msi.fit_sources(epochs.copy().set_montage(name))
    assert result.table() == by_name.table()


def test_an_ideal_montage_places_unknown_names(epochs, by_name):
    renamed = (
        epochs.copy().set_montage("easycap-M1").rename_channels(lambda n: f"x{n}x")
    )
    assert_near(msi.fit_sources(renamed), by_name)


def test_every_name_of_mnes_ten_twenty_montages_has_a_place():
    for name in mne.channels.get_builtin_montages():
        if name.endswith(("1005", "1020", "fixed", "primed", "M1")):
            names = mne.channels.make_standard_montage(name).ch_names
            assert set(names) == set(standard_labels(names)), name
    left, right = standard_places()["m1"], standard_places()["m2"]
    assert_allclose(left * (-1, 1, 1), right, atol=0.008)
    assert np.linalg.norm(left - standard_places()["tp9"]) < 0.03


@pytest.mark.parametrize("name", caps.NETS)
def test_nets_that_reach_the_face(data_folder, name):
    error, _, covered = caps.cap_run(str(data_folder), name, 2000)
    assert error < 20 and covered


def test_microvolts_stored_as_volts(epochs):
    with pytest.warns(RuntimeWarning, match="seem to be in µV"):
        msi.fit_sources(epochs.copy().apply_function(lambda x: 1e6 * x))


def test_offsets(epochs, by_name):
    offsets = np.random.default_rng(0).normal(0, 2e-3, (len(CAP), 1))
    shifted = mne.EpochsArray(
        epochs.get_data() + offsets, epochs.info, tmin=epochs.tmin
    )
    with pytest.warns(RuntimeWarning, match="offsets"):
        result = msi.fit_sources(shifted)
    assert_near(result, by_name)
    assert abs(result.plot_time_courses().axes[0].get_ylim()[0]) < 100
    with pytest.warns(RuntimeWarning, match="offsets|left over"):
        assert "offsets" in msi.fit_sources(shifted.crop(0)).cautions[0]


def test_data_of_rank_one(epochs, by_name):
    pattern = np.linalg.svd(by_name.evoked.data - by_name.residual.data)[0][:, :1]
    kept = mne.EpochsArray(
        pattern @ pattern.T @ epochs.get_data(), epochs.info, tmin=-0.1
    )
    with pytest.warns(RuntimeWarning, match="have rank 1"):
        assert distances(LEFT_HAND, msi.fit_sources(kept)) < 0.012
    noise_cov = mne.compute_covariance(kept.apply_baseline(), tmax=0, verbose="error")
    with pytest.warns(RuntimeWarning) as caught:
        msi.irmxne(kept.average(), msi.template_forward(kept.info), noise_cov)
    assert any("has rank 1" in str(warning.message) for warning in caught)


def test_epochs_locked_to_blinks(data_folder):
    raw = mne.io.RawArray(*textbook.background(str(data_folder)))
    events = mne.preprocessing.find_eog_events(raw, ch_name="Fp1", verbose="error")
    blinks = mne.Epochs(raw, events[:60], tmin=-0.4, tmax=0.2, baseline=(None, -0.3))
    with pytest.warns(RuntimeWarning) as caught:
        msi.fit_sources(blinks, tmin=-0.15)
    assert any("looks like that of the eyes" in str(w.message) for w in caught)


def test_a_cut_cache_is_rebuilt_and_a_blocked_one_replaced(tmp_path, monkeypatch):
    info = mne.create_info(CAP[:6], 100.0, "eeg")
    expected = msi.template_forward(info, spacing="ico3")["sol"]["data"]
    shutil.copytree(template.template_subjects_dir(), tmp_path / "v1" / "subjects")
    shutil.copy(cache.cache_folder() / "3-layers-bem-sol.fif", tmp_path / "v1")
    monkeypatch.setenv("MNE_SPARSE_INVERSE_CACHE", str(tmp_path))
    msi.template_forward(info, spacing="ico3")
    for path in tmp_path.rglob("*.*"):
        if path.suffix in (".fif", ".white") and "bem" not in path.name:
            path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert_allclose(msi.template_forward(info, spacing="ico3")["sol"]["data"], expected)
    (tmp_path / "file").touch()
    monkeypatch.setenv("MNE_SPARSE_INVERSE_CACHE", str(tmp_path / "file" / "cache"))
    assert (
        cache.cached("a", lambda path: path.write_text("b"), lambda p: p.read_text())
        == "b"
    )


def test_the_regions_agree_with_freesurfers(data_folder):
    for hemi in ("lh", "rh"):
        path = data_folder / "subjects" / "sample" / "label" / f"{hemi}.aparc.annot"
        theirs, _, their_names = nibabel.freesurfer.read_annot(path)
        ours, names = template_regions(hemi)
        same = [names[a] == their_names[b].decode() for a, b in zip(ours, theirs) if a]
        assert np.mean(same) > 0.95


def test_a_subjects_dir_with_only_fsaverage(by_name, tmp_path):
    (row,) = by_name.table()
    assert row["region"] in ("precentral", "postcentral")
    folder = tmp_path / "fsaverage"
    shutil.copytree(template.template_subjects_dir() / "fsaverage5", folder)
    (folder / "label").mkdir()
    for hemi in ("lh", "rh"):
        nibabel.freesurfer.write_annot(
            folder / "label" / f"{hemi}.whole.annot",
            np.zeros(163_842, int),
            np.array([[9, 9, 9, 0]]),
            ["all"],
        )
    assert by_name.table(tmp_path) == [row]
    assert by_name.table(tmp_path, atlas="whole")[0]["region"] == "all"
    title = by_name.plot_mri(tmp_path).axes[0].get_title("left")
    assert title.startswith(f"1: lh {row['region']}, MNI ({round(row['mni_x_mm'])}, ")
