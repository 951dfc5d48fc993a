import shutil

import mne
import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from benchmarks import recordings

from ..helpers import NEAR, dipoles_at, fit


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:mne.dipole")  # 0 nAm
def test_every_automatic_fit_has_error_bars(method, fits, simulation, tmp_path):
    for row in fits[method].table():
        point = 1e-3 * np.array([row[f"{axis}_mm"] for axis in "xyz"])
        error = 1e3 * np.linalg.norm(simulation.positions - point, axis=1).min()
        assert error < row["radius_mm"] < 25 and row["probability"] > 0.9
        assert row["p_value"] < 1e-6
        if method == "svb_sccd":
            assert row["area_low_cm2"] < row["area_cm2"] < row["area_high_cm2"]
        else:
            assert row["area_low_cm2"] is None
    dipole = fits[method].dipoles[0]
    dipole.save(tmp_path / "a.bdip")
    dipole.save(tmp_path / "a.dip")
    assert_allclose(mne.read_dipole(tmp_path / "a.dip").pos, dipole.pos, atol=1e-4)
    read = mne.read_dipole(tmp_path / "a.bdip")
    for key in ("depth", "long", "trans", "vol"):
        assert_allclose(read.conf[key], dipole.conf[key], rtol=1e-6)


def test_a_given_alpha_has_none(inputs):
    result = fit("irmxne", *inputs, alpha=50)
    assert {(row["radius_mm"], row["p_value"]) for row in result.table()} == {
        (None, None)
    }


def test_the_image_has_the_source_in_its_voxel(head, volume_forward):
    evoked, truth = dipoles_at(volume_forward, head.info, NEAR[:1], [(0, 1, 0)])
    result = fit("irmxne", evoked, volume_forward, mne.make_ad_hoc_cov(evoked.info))
    image = result.to_nifti()
    (voxel,) = np.argwhere(image.get_fdata().any(axis=3))
    in_mri = 1e3 * truth[0] - (0, 0, 40)
    assert_allclose(
        nibabel.affines.apply_affine(image.affine, voxel), in_mri, atol=0.01
    )
    assert_allclose(
        [result.table()[0][f"mri_{a}_mm"] for a in "xyz"], in_mri, atol=0.01
    )
    assert_allclose(image.get_fdata()[tuple(voxel)], result.stc.data[0], rtol=1e-6)
    likely = result.to_nifti(kind="probability").get_fdata()
    assert likely[tuple(voxel)] == likely.max() > 0.5


def test_the_image_follows_an_oblique_scanner(head, volume_forward):
    evoked, truth = dipoles_at(volume_forward, head.info, NEAR[:1], [(0, 1, 0)])
    forward, to_scanner = volume_forward.copy(), np.eye(4)
    to_scanner[:3, :3] = Rotation.from_euler("xz", [12, 7], degrees=True).as_matrix()
    to_scanner[:3, 3] = 0.004, -0.02, 0.01
    forward["src"][0]["mri_ras_t"] = mne.Transform("mri", "ras", to_scanner)
    image = fit("irmxne", evoked, forward, mne.make_ad_hoc_cov(evoked.info)).to_nifti()
    (voxel,) = np.argwhere(image.get_fdata().any(axis=3))
    expected = mne.transforms.apply_trans(to_scanner, truth[0] - (0, 0, 0.04))
    found = nibabel.affines.apply_affine(image.affine, voxel)
    assert_allclose(found, 1e3 * expected, atol=0.01)


def test_the_image_of_a_cortex_from_freesurfer(data_folder):
    head = recordings.sample_head(data_folder)
    evoked = recordings.auditory_average(data_folder).crop(0.05, 0.15)
    result = fit("irmxne", evoked, head.forward, head.noise_cov, alpha=70)
    with pytest.raises(ValueError, match="Pass subjects_dir"):
        result.to_nifti()
    with pytest.raises(ValueError, match="no probability map"):
        result.to_nifti(head.subjects_dir, kind="probability")
    image = result.to_nifti(head.subjects_dir)
    for dipole in result.dipoles:
        place = mne.head_to_mri(
            dipole.pos[0],
            "sample",
            head.forward["mri_head_t"],
            head.subjects_dir,
            kind="ras",
        )
        voxel = nibabel.affines.apply_affine(np.linalg.inv(image.affine), place)
        assert image.get_fdata()[tuple(voxel.round().astype(int).ravel())] > 0


def test_the_image_of_a_mixed_space(head, mixed_forward):
    place = mixed_forward["source_rr"][-1]
    evoked, _ = dipoles_at(mixed_forward, head.info, [place], [(1, 0, 0)])
    result = fit("irmxne", evoked, mixed_forward, mne.make_ad_hoc_cov(evoked.info))
    image = result.to_nifti()
    filled = nibabel.affines.apply_affine(image.affine, np.argwhere(image.get_fdata()))
    (row,) = result.table()
    assert_allclose(filled.mean(axis=0), [row[f"mni_{a}_mm"] for a in "xyz"], atol=3)


def test_other_atlases_and_damaged_anatomy(data_folder, tmp_path):
    head = recordings.sample_head(data_folder)
    evoked = recordings.auditory_average(data_folder).crop(0.05, 0.15)
    result = fit("irmxne", evoked, head.forward, head.noise_cov, alpha=70)
    folder = tmp_path / "sample"
    shutil.copytree(head.subjects_dir / "sample", folder, copy_function=shutil.copyfile)
    (folder / "mri").chmod(0o755)
    t1 = nibabel.load(folder / "mri" / "T1.mgz")
    x = t1.header.get_vox2ras_tkr()[0] @ np.append(
        np.indices(t1.shape), np.ones((1, *t1.shape)), 0
    ).reshape(4, -1)
    sides = np.where(x < 0, 3, 42).reshape(t1.shape).astype(np.int32)
    nibabel.MGHImage(sides, t1.affine).to_filename(folder / "mri" / "aseg.mgz")
    # Cut on one side, so that its own centre is far from the subject's.
    cropped = nibabel.MGHImage(sides + 0, t1.affine).slicer[12:, 4:, :-6]
    cropped.to_filename(folder / "mri" / "sides.mgz")
    shells = np.abs(x).reshape(t1.shape).astype(np.int32) + 1
    nibabel.MGHImage(shells, t1.affine).slicer[12:].to_filename(
        folder / "mri" / "x.mgz"
    )
    for row in result.table(tmp_path, atlas="aseg"):
        side = dict(lh="Left", rh="Right")[row["hemisphere"]]
        assert row["region"] == f"{side}-Cerebral-Cortex"
    for row in result.table(tmp_path, atlas="sides"):
        assert row["region"] == dict(lh="3", rh="42")[row["hemisphere"]]
    for row in result.table(tmp_path, atlas="x"):
        assert abs(int(row["region"]) - abs(row["mri_x_mm"])) < 3
    with pytest.raises(FileNotFoundError, match="no atlas 'none'"):
        result.table(tmp_path, atlas="none")
    for name in ("mri/transforms/talairach.xfm", "label/lh.aparc.annot"):
        (folder / name).write_bytes((folder / name).read_bytes()[:150])
        with pytest.raises(ValueError, match=f"{name}.* cannot be read"):
            result.table(tmp_path)
