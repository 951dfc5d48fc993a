"""Heads from a scan: a phantom with a known anatomy, and real people."""

import json
import shutil
import sys
from dataclasses import asdict

import mne
import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from numpy.testing import assert_allclose
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import mne_sparse_inverse as msi
from benchmarks import anatomies, clinical, scans
from benchmarks.accuracy.mri import eeg_case
from mne_sparse_inverse.cli import main
from mne_sparse_inverse.cli.arguments import make_parser
from mne_sparse_inverse.cli.job import Job
from mne_sparse_inverse.cli.subject import finished, run_subject
from mne_sparse_inverse.heads.anatomy import TO_MNI152
from mne_sparse_inverse.heads.geometry import read_geometry
from mne_sparse_inverse.heads.mri import alignment, checks
from mne_sparse_inverse.heads.mri.boundaries import find_boundaries
from mne_sparse_inverse.heads.mri.outline import normalised
from mne_sparse_inverse.heads.mri.scan import Scan, read_scan
from mne_sparse_inverse.heads.registration import counterparts
from mne_sparse_inverse.heads.sensors_on_template import prior_for, template_geometry
from mne_sparse_inverse.heads.template import template_boundaries, template_subjects_dir
from mne_sparse_inverse.recordings.bids.layout import find_t1
from mne_sparse_inverse.results.nifti import map_image
from mne_sparse_inverse.results.paragraph.text import methods_text

from ..cli.test_bids import oddball, write
from ..helpers import CAP, cap_raw
from . import phantom

NAMED = mne.create_info(CAP, 100.0, "eeg")


def in_scanner(geometry, points):
    return 1e3 * (geometry.to_mri(points) + geometry.scanner_offset)


def centre_of(image):
    values = image.get_fdata()
    middle = np.average(np.argwhere(values), axis=0, weights=values[values != 0])
    return apply_affine(image.affine, middle)


def spikes(seed=0):
    """Return twenty marked spikes under the left hand's cortex."""
    times, marks = np.arange(4400) / 100, np.arange(2.0, 42, 2)
    wave = np.exp(-0.5 * ((times - marks[:, None]) / 0.02) ** 2).sum(axis=0)
    raw = cap_raw(np.outer([600, 0], wave), seed)
    return raw.set_annotations(mne.Annotations(marks, 0, "spike"))


@pytest.mark.filterwarnings("ignore:__array__:DeprecationWarning:mne")  # of any MGZ
def test_a_phantom_from_the_command_to_its_files(tmp_path):
    """One test, since a head takes long. The functions below are its parts."""
    t1, out = phantom.write(tmp_path / "Jane Doe.nii.gz"), tmp_path / "out"
    spikes().save(tmp_path / "a_raw.fif")
    command = ["spikes", str(tmp_path / "a_raw.fif"), "--events", "spike", "--quiet"]
    assert main([*command, "--no-report", "--mri", str(t1), "--out", str(out)]) == 0
    (folder,) = (out / "heads").iterdir()
    fit = msi.read_fit(out / "spike_type1-svb_sccd-fit.h5")
    assert "Doe" not in repr(fit.geometry.mri_head) and not fit.cautions
    assert fit.params["temporal_odds"] == 3.5
    assert "SimpleITK" in methods_text(fit.steps)[0]

    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    made = t1, folder.name, folder.parent
    forward = msi.forward_from_mri(NAMED, *made, spacing="ico3")
    check_anatomy(forward, folder)
    with pytest.warns(RuntimeWarning, match="left out: Odd"):
        info = mne.create_info([*CAP[:6], "Odd"], 100.0, "eeg")
        partial = msi.forward_from_mri(info, *made, spacing="ico3")
    assert "left out: Odd" in read_geometry(partial)[0].mri_head.cautions[0]
    check_images(fit, t1, out)
    check_mne_takes_it(fit, folder)
    with pytest.raises(FileExistsError, match="another MRI"):
        msi.forward_from_mri(NAMED, phantom.write(tmp_path / "b.nii", 1), *made[1:])
    assert before == {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    check_moving(fit, made, tmp_path / "moved")


def check_anatomy(forward, folder):
    geometry, template = read_geometry(forward)[0], template_geometry("ico3")
    assert np.array_equal(geometry.vertices, template.vertices)
    true = phantom.in_scanner(1e3 * template.to_mri(template.positions))
    errors = np.linalg.norm(in_scanner(geometry, geometry.positions) - true, axis=1)
    assert errors.mean() < 2 and errors.max() < 7
    skin = mne.read_surface(folder / "bem" / "outer_skin.surf")[0]
    true = 1e3 * template_boundaries()[2]
    true = phantom.in_scanner(true[true[:, 2] > 0]) - 1e3 * geometry.scanner_offset
    assert np.quantile(KDTree(skin).query(true)[0], 0.95) < 3.5
    sources = np.arange(len(template.vertices))
    assert np.array_equal(counterparts(geometry, sources, template, None), sources)


def check_images(fit, t1, out):
    """The patch lies on the left cortex of the original file, as a viewer has it."""
    (row,), scan = fit.table(), nibabel.load(t1)
    assert row["hemisphere"] == "lh" and row["lobe"] in ("parietal", "frontal")
    template = template_geometry()
    assert np.array_equal(template.vertices, fit.geometry.vertices)
    sites = 1e3 * template.to_mri(template.positions)
    peaks = np.abs(fit.to_dense().data).max(axis=1)
    for name, sizes in dict(
        map=peaks, probability=fit.probability_map.data[:, 0]
    ).items():
        image = nibabel.load(out / f"spike_type1-svb_sccd-{name}.nii.gz")
        assert image.header["sform_code"] == image.header["qform_code"] == 1
        voxels = np.argwhere(image.get_fdata() > image.get_fdata().max() / 4)
        voxels = apply_affine(np.linalg.inv(scan.affine) @ image.affine, voxels).T
        brain, _, mni = phantom.tissues()
        assert np.mean(map_coordinates(brain, voxels, order=1) > 0.4) > 0.9
        place = [map_coordinates(mni[..., i], voxels, order=1).mean() for i in range(3)]
        expected = apply_affine(TO_MNI152, sites[sizes > sizes.max() / 4].mean(axis=0))
        assert place[0] < -20 and np.linalg.norm(place - expected) < 5
    is_right = 1.0 * (fit.geometry.space_of == 1)
    right = centre_of(map_image(fit.geometry, is_right, "", None))
    assert apply_affine(np.linalg.inv(phantom.AFFINE), right)[0] > 20


def check_mne_takes_it(fit, folder):
    subject, root, (row,) = folder.name, folder.parent, fit.table()
    vertex = fit.geometry.vertices[fit.sources[0].site]
    labels = mne.read_labels_from_annot(subject, hemi="lh", subjects_dir=root)
    names = [label.name for label in labels if vertex in label.vertices]
    assert names[0].removesuffix("-lh") in ("precentral", "postcentral")
    point = fit.geometry.to_mri(fit.sources[0].position)
    mni = mne.transforms.apply_trans(mne.read_talxfm(subject, root), point)
    assert_allclose(1e3 * mni, [row[f"mni_{axis}_mm"] for axis in "xyz"], atol=0.05)
    stc = fit.to_dense()
    shutil.copytree(template_subjects_dir() / "fsaverage5", root / "fsaverage5")
    morph = mne.compute_source_morph(
        stc, subject, "fsaverage5", root, spacing=None, smooth="nearest"
    )
    morphed = morph.apply(stc)
    assert_allclose(
        morphed.lh_data[stc.lh_vertno], stc.lh_data, atol=1e-3 * abs(stc.data).max()
    )
    mne.viz.plot_bem(subject, root, slices=[128], brain_surfaces="white", show=False)


def check_measured_sensors(made, skin):
    """Electrodes in a frame of their own, and a helmet, land where they are."""
    rng, named = np.random.default_rng(0), msi.forward_from_mri(NAMED, *made)
    true = rng.choice(skin, 70, replace=False)
    known = read_geometry(named)[0]
    to_scanner = from_matvec(np.eye(3), known.scanner_offset) @ known.head_to_mri
    tilt = Rotation.from_euler("x", 9, degrees=True).as_matrix()
    to_head = from_matvec(tilt, [0, 0.01, 0.008]) @ np.linalg.inv(to_scanner)
    points = apply_affine(to_head, 1e-3 * (true + rng.normal(0, 1, true.shape)))

    def with_electrodes(points):
        places = {f"E{i}": point for i, point in enumerate(points)}
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        return mne.create_info(list(places), 100.0, "eeg").set_montage(montage)

    forward = msi.forward_from_mri(with_electrodes(points), *made, spacing="ico3")
    places = np.array([channel["loc"][:3] for channel in forward["info"]["chs"]])
    found = in_scanner(read_geometry(forward)[0], places)
    assert np.linalg.norm(found - true, axis=1).mean() < 5
    assert prior_for(forward).displacement < prior_for(named).displacement

    net = mne.channels.make_standard_montage("GSN-HydroCel-65_1.0")
    info = mne.create_info(net.ch_names, 100.0, "eeg").set_montage(net)
    forward = msi.forward_from_mri(info, *made, spacing="ico3")
    assert prior_for(forward) == prior_for(named)

    helmet = msi.simulation.template_head("meg", "ico3").info
    helmet = mne.pick_info(helmet, range(0, 300, 15))
    helmet.set_montage(mne.channels.make_dig_montage(hsp=points, coord_frame="head"))
    forward = msi.forward_from_mri(helmet, *made, spacing="ico3")
    found = in_scanner(read_geometry(forward)[0], points)
    assert np.linalg.norm(found - true, axis=1).mean() < 5
    legend = msi.plot_head(forward, show=False).legends[0]
    assert "MEG sensors" in [text.get_text() for text in legend.texts]

    with pytest.warns(RuntimeWarning, match="fit the MRI poorly"):
        forward = msi.forward_from_mri(
            with_electrodes(1.25 * points), *made, spacing="ico3"
        )
    forward.save(path := made[2] / "a-fwd.fif")
    info = with_electrodes(1.25 * points)
    evoked = mne.EvokedArray(1e-7 * forward["sol"]["data"][:, [30]], info)
    inputs = evoked, mne.read_forward_solution(path), mne.make_ad_hoc_cov(info)
    with pytest.warns(RuntimeWarning, match="fit the MRI poorly"):
        fit = msi.irmxne(*inputs, alpha=80, output="fit")
    assert any("fit the MRI poorly" in caution for caution in fit.cautions)


def check_batch(t1, folder, root):
    """A worker gets the scan, and a changed scan is no finished subject."""
    raw = spikes()
    events = mne.events_from_annotations(raw)[0]
    mne.Epochs(raw, events - [20, 0, 0], tmin=-0.4, tmax=0.3).save(root / "a-epo.fif")
    shutil.copy(t1, copy := root / "copy.nii")
    words = ["batch", root / "a-epo.fif", "--mri", copy, "--out", root, "--no-report"]
    words += ["--subjects-dir", folder.parent, "--alpha", "80"]
    job = Job.from_arguments(make_parser().parse_args(map(str, words)))
    job = Job.from_dict(json.loads(json.dumps(asdict(job))))
    assert run_subject(job, root / "a", False)["rows"][0]["hemisphere"] == "lh"
    assert finished(job, root / "a") and any((root / "a").glob("*-map.nii.gz"))
    phantom.write(copy, 2)
    assert not finished(job, root / "a")


def check_study(t1, folder, root):
    """Each subject of a BIDS folder gets the head of their own scan."""
    for i in range(6):
        anat = write(oddball(i), root / "bids", str(i), "oddball").with_name("anat")
        anat.mkdir()
        shutil.copy(t1, anat / f"sub-{i}_T1w.nii")
    words = [
        "study",
        root / "bids",
        "--mri",
        "--subjects-dir",
        folder.parent,
        "--quiet",
    ]
    words += ["--condition", "usual", "--tmax", "0.15", "--no-report", "--out", root]
    assert main(list(map(str, words))) == 0
    study = msi.read_study(root / "usual-irmxne-study.h5")
    assert "SimpleITK" in methods_text(study.steps)[0]
    assert centre_of(study.to_nifti())[0] < -20


def check_moving(fit, made, target):
    rows, (t1, name, root) = fit.table(), made
    root.rename(target)
    assert fit.table() == fit.table(target) == rows
    assert fit.to_nifti().get_fdata().any()
    with pytest.raises(FileNotFoundError, match="no longer at"):
        msi.plot_head(fit)
    (target / name / "surf" / "lh.pial").unlink()
    with pytest.raises(FileNotFoundError, match="lacks surf/lh.pial"):
        msi.forward_from_mri(NAMED, t1, name, target)
    record = target / name / "from-mri.json"
    record.write_text(
        record.read_text().replace(fit.geometry.mri_head.fingerprint, "0")
    )
    with pytest.raises(FileNotFoundError, match="not the subject that was made"):
        fit.table(target)


def judge(values, grid=phantom.GRID, affine=phantom.AFFINE):
    """Run the checks of a scan, with the phantom's known pose."""
    scan = normalised(Scan(values.astype(np.float32), grid))
    checks.check_background(scan)
    cautions = checks.check_brain(alignment.in_template(scan, affine), affine)
    template = template_geometry("ico3")
    cortex = phantom.in_scanner(1e3 * template.to_mri(template.positions))
    warp = alignment.Alignment(affine, phantom.shifts())
    return cautions + checks.check_extent(
        scan, cortex, find_boundaries(scan, warp, cortex)
    )


def test_faulty_scans_are_named():
    brain, scalp, mni = phantom.tissues()
    whole, rng = brain + scalp, np.random.default_rng(0)
    top = np.flatnonzero((scalp > 0.3).any(axis=(0, 2)))[-1]
    assert judge(whole) == []
    for values in (whole[:, : top - 3], whole * (np.arange(100) < top - 4)[:, None]):
        (caution,) = judge(values)
        assert "cut off at the top" in caution
    t2 = np.interp(brain, [0, 0.1, 0.3, 0.65, 1], [0, 1, 1, 0.5, 0.3]) + scalp
    flair = np.interp(brain, [0, 0.3, 0.65, 1], [0, 0.1, 1, 0.7]) + scalp
    is_air = np.linalg.norm(mni - (0, -20, 15), axis=3) > 60
    static = np.where(is_air & (whole < 0.05), 1.5 * rng.random(whole.shape), whole)
    for values, cause in (
        (brain, "no scalp"),
        (static, "told from the air"),
        (t2, "another contrast"),
        (flair, "another contrast"),
        (whole[:, : top - 14], "cut off at the top"),
    ):
        with pytest.raises(ValueError, match=cause):
            judge(values)
    turn = from_matvec(Rotation.from_euler("x", 90, degrees=True).as_matrix())
    with pytest.raises(ValueError, match="registration failed|shows no brain"):
        judge(whole, affine=phantom.AFFINE @ turn)


def test_every_layout_of_a_file_gives_one_scan(tmp_path):
    values = np.random.default_rng(0).integers(999, size=(30, 32, 34)).astype("f4")
    affine = from_matvec(5 * phantom.TURN, [-70, -80, -60])
    image = nibabel.Nifti1Image(values, affine)
    metres = nibabel.Nifti1Image(values[..., None], np.diag([1e-3] * 3 + [1]) @ affine)
    metres.header.set_xyzt_units("meter")
    for name, each in {
        "a.nii": image.as_reoriented([[2, -1], [0, 1], [1, 1]]),
        "b.nii.gz": metres,
        "c.mgz": nibabel.MGHImage(values, affine),
    }.items():
        each.to_filename(tmp_path / name)
        scan = read_scan(tmp_path / name)
        assert np.array_equal(scan.values, values)
        assert_allclose(scan.affine, affine, atol=1e-3)


def test_stored_subjects_keep_their_fingerprint():
    scan = Scan(np.arange(24, dtype="f4").reshape(2, 3, 4), np.eye(4))
    assert scan.fingerprint() == "45000d4f3fc2d27eed17"


def test_bad_input_is_refused_before_any_work(tmp_path, monkeypatch):
    values, affine = (
        np.arange(27e3, dtype="f4").reshape(30, 30, 30),
        np.diag([5, 5, 5, 1]),
    )

    def refuse(kind, cause, image=None, t1="a.nii", subject="a"):
        if image is not None:
            image.to_filename(tmp_path / t1)
        with pytest.raises(kind, match=cause):
            msi.forward_from_mri(NAMED, tmp_path / t1, subject, tmp_path / "heads")

    refuse(FileNotFoundError, "no MRI at")
    refuse(ValueError, "DICOM", t1=".")
    refuse(ValueError, "which side is left", nibabel.Nifti1Image(values, None))
    torn = nibabel.Nifti1Image(values, affine)
    torn.set_qform(np.diag([-5, 5, 5, 1]), 1, update_affine=False)
    refuse(ValueError, "which side is left", torn)
    series = np.stack([values, values], axis=3)
    refuse(ValueError, "not one three", nibabel.Nifti1Image(series, affine))
    refuse(ValueError, "size of a whole head", nibabel.Nifti1Image(values, np.eye(4)))
    refuse(ValueError, "is empty", nibabel.Nifti1Image(0 * values, affine))
    (tmp_path / "a.nii").write_bytes((tmp_path / "a.nii").read_bytes()[:900])
    refuse(ValueError, "damaged or cut")
    for subject in ("", "../a", "fsaverage"):
        refuse(ValueError, "cannot name a subject", subject=subject)
    monkeypatch.setitem(sys.modules, "SimpleITK", None)
    refuse(ImportError, r"\[mri\]", nibabel.Nifti1Image(values, affine))
    assert not (tmp_path / "heads").exists()
    (tmp_path / "heads" / "a" / "surf").mkdir(parents=True)
    refuse(FileExistsError, "did not make it")
    assert [path.name for path in (tmp_path / "heads").rglob("*")] == ["a", "surf"]


def test_the_commands_refuse_a_wrong_use(tmp_path, capsys):
    for name in "ab":
        spikes().crop(0, 5).save(tmp_path / f"{name}_raw.fif")
    one = ["spikes", str(tmp_path / "a_raw.fif"), "--events", "spike"]
    for words, cause in (
        ([*one[:2], "a-fwd.fif", *one[2:], "--mri", "a.nii"], "FORWARD or --mri"),
        ([*one, "--mri"], "no BIDS folder"),
        (["batch", str(tmp_path / "{subject}_raw.fif"), "--mri", "a.nii"], "one scan"),
    ):
        assert main([*words, "--out", str(tmp_path / "out")]) == 1
        assert cause in capsys.readouterr().err


def test_bids_gives_the_scan_of_the_session(tmp_path):
    scans = [
        tmp_path / f"sub-{s}" / f"ses-{n}" / "anat" / f"sub-{s}_ses-{n}_T1w.nii.gz"
        for s, n in ("1a", "1b", "2b")
    ]
    for path in scans:
        path.parent.mkdir(parents=True)
        path.touch()
    for root in (tmp_path, tmp_path / "derivatives" / "pipeline"):
        for name, expected in (("1b", 1), ("1c", 0), ("2a", 2)):
            s, n = f"sub-{name[0]}", f"ses-{name[1]}"
            recording = root / s / n / "eeg" / f"{s}_{n}_task-a_eeg.edf"
            assert find_t1(str(recording)) == scans[expected]


@pytest.mark.parametrize("method", ["irmxne", "svb_sccd"])
def test_a_template_fit_is_exported_in_mni(fits, method):
    fit = fits[method]
    image = fit.to_nifti()
    assert image.header["sform_code"] == 4
    sites = apply_affine(TO_MNI152, 1e3 * fit.geometry.to_mri(fit.geometry.positions))
    sizes = 1e9 * np.linalg.norm(fit.activity.moments, axis=1).max(axis=1)
    assert_allclose(image.get_fdata().max(), sizes.max(), rtol=1e-6)
    filled = apply_affine(image.affine, np.argwhere(image.get_fdata()))
    active = sites[fit.activity.sources]
    assert KDTree(filled).query(active)[0].max() < 1
    assert KDTree(active).query(filled)[0].max() < 20
    probabilities = fit.to_nifti(kind="probability").get_fdata()
    assert_allclose(probabilities.max(), fit.probability_map.data.max(), rtol=1e-6)


def test_a_real_oblique_scan(data_folder, tmp_path):
    """The commands take it, and each hemisphere is exported onto its own cortex."""
    subject, t1, rng = "sub-09", tmp_path / "t1.nii", np.random.default_rng(0)
    move = scans.write_oblique(scans.t1_of(data_folder, subject), t1, rng)
    clinical.focal(data_folder, 3, 19).raw.export(edf := tmp_path / "patient.edf")
    words = ["spikes", edf, "--events", "spike", "--mri", t1, "--out", tmp_path]
    assert main([*map(str, words), "--quiet"]) == 0
    page = (tmp_path / "spike-svb_sccd-report.html").read_text("utf-8")
    assert "The head from the MRI" in page and "Surface RAS" in page
    (folder,) = (tmp_path / "heads").iterdir()
    check_study(t1, folder, tmp_path)
    check_batch(t1, folder, tmp_path)

    head, sides = anatomies.anatomy(data_folder, subject), {}
    cortex = apply_affine(move, scans.true_in_scanner(data_folder, subject, head.mni))
    skin = 1e3 * apply_affine(np.linalg.inv(head.to_mri), head.scalp)
    skin = scans.true_in_scanner(data_folder, subject, skin[skin[:, 2] > -15])
    check_measured_sensors((t1, folder.name, folder.parent), apply_affine(move, skin))
    for seed in range(100):
        epochs, person = eeg_case(data_folder, 300, subject, seed)
        if abs(x := person.places[0, 0]) > 30:
            sides[x > 0] = epochs, person
        if len(sides) == 2:
            break
    for epochs, person in sides.values():
        scans.with_measured_electrodes(data_folder, person, epochs)
        forward = msi.forward_from_mri(epochs.info, t1, folder.name, folder.parent)
        fit = msi.fit_sources(epochs, forward)
        image = fit.to_nifti(kind="probability")
        true = scans.true_in_scanner(data_folder, subject, person.places)
        assert np.linalg.norm(centre_of(fit.to_nifti()) - apply_affine(move, true)) < 25
        filled = apply_affine(image.affine, np.argwhere(image.get_fdata()))
        assert np.median(KDTree(cortex).query(filled)[0]) < 3.5
