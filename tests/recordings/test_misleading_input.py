"""Inputs that once gave a wrong answer, or a wrong reason, without a word."""

import ast
import sys
import tomllib
from datetime import UTC, datetime
from importlib.metadata import packages_distributions
from pathlib import Path

import mne
import numpy as np
import pytest
from packaging.requirements import Requirement

import mne_sparse_inverse as msi
from benchmarks import anatomies, backgrounds, harness, textbook
from mne_sparse_inverse._messages import collected_warnings
from mne_sparse_inverse.heads.geometry import read_geometry
from mne_sparse_inverse.heads.plausibility import check_head
from mne_sparse_inverse.heads.template import head_to_mri
from mne_sparse_inverse.recordings.filters import with_own_filters
from mne_sparse_inverse.recordings.plausibility import check_recording_scales
from mne_sparse_inverse.recordings.readers import read_cov, read_data, read_recording

from ..helpers import CAP, cap_epochs, cap_raw

ROOT = Path(__file__).parents[2]
QUICK = dict(alpha=80, n_reweightings=0)


def said(run):
    with harness.quietly():
        result = run()
    return " ".join((result[0] if isinstance(result, list) else result).cautions)


def own_head(data_folder, subject, trans=None):
    """Return a person's epochs, and their forward as another trans would place it."""
    person = textbook.Person(data_folder, [textbook.S1], 0, subject=subject)
    points = person.reading @ anatomies.anatomy(data_folder, subject).scalp
    forward = anatomies.own_forward(data_folder, subject, person.info.ch_names, points)
    if trans is not None:
        moved = np.linalg.inv(trans) @ np.linalg.inv(forward["mri_head_t"]["trans"])
        for space in forward["src"]:
            space["rr"] = mne.transforms.apply_trans(moved, space["rr"])
        forward["source_rr"] = mne.transforms.apply_trans(moved, forward["source_rr"])
        forward["mri_head_t"] = mne.Transform("mri", "head", np.linalg.inv(trans))
    return person.epochs(a=20), forward


@pytest.mark.parametrize("subject", anatomies.PEOPLE)
def test_a_wrong_trans_is_named(data_folder, subject):
    for trans in (None, np.eye(4), head_to_mri()["trans"]):
        epochs, forward = own_head(data_folder, subject, trans)
        arguments = forward, read_geometry(forward)[0], epochs.info, epochs.ch_names
        for folder in (None, data_folder / "people"):
            with collected_warnings(silent=True) as cautions:
                check_head(*arguments, folder)
            assert len(cautions) == (trans is not None)
    assert "mm from the scalp" in cautions[0]


def test_each_route_checks_the_head(data_folder):
    epochs, forward = own_head(data_folder, "sub-04", np.eye(4))
    folder = dict(subjects_dir=data_folder / "people")
    assert "mm from the scalp" in said(
        lambda: msi.fit_sources(epochs, forward, **folder, **QUICK)
    )
    assert "mm from the scalp" in said(
        lambda: msi.fit_rhythms(epochs, forward, band=(15, 25), **folder)
    )
    inputs = epochs.average(), forward, mne.make_ad_hoc_cov(epochs.info)
    assert "trans is then wrong" in said(
        lambda: msi.irmxne(*inputs, output="fit", **QUICK)
    )


@pytest.mark.parametrize("spacing", ["ico3", "all"])
def test_a_skull_that_cuts_off_the_cortex_is_named(head, spacing):
    info = mne.pick_info(head.info, mne.pick_types(head.info, meg=True)[::8])
    src = mne.setup_source_space(
        "fsaverage5", spacing, subjects_dir=head.subjects_dir, add_dist=False
    )
    for space in src if spacing == "all" else ():
        space["inuse"][np.arange(space["np"]) % 5 > 0] = 0
        space.update(vertno=np.flatnonzero(space["inuse"]), nuse=space["inuse"].sum())
    evoked = mne.EvokedArray(np.full((info["nchan"], 1), 1e-13), info)
    for size in (1.0, 0.8):
        (skull,) = mne.make_bem_model("fsaverage5", 2, [0.3], head.subjects_dir)
        skull["rr"] += (size - 1) * (skull["rr"] - skull["rr"].mean(axis=0))
        bem = mne.make_bem_solution([skull])
        forward = mne.make_forward_solution(info, head_to_mri(), src, bem)
        inputs = evoked, forward, mne.make_ad_hoc_cov(info)
        text = said(lambda: msi.irmxne(*inputs, output="fit", **QUICK))  # noqa: B023
        assert ("inner skull is too small" in text) == (size < 1)


def test_a_forward_of_one_label_is_no_fault(inputs):
    evoked, forward, noise_cov = inputs
    label = mne.Label(np.arange(200), hemi="lh", subject="fsaverage5")
    part = mne.forward.restrict_forward_to_label(forward, [label])
    assert not msi.irmxne(evoked, part, noise_cov, output="fit", **QUICK).cautions


def z_scored(data, axes, factor=1.0):
    def standardise(values):
        centred = values - values.mean(axis=axes, keepdims=True)
        return factor * centred / values.std(axis=axes, keepdims=True)

    return data.copy().apply_function(standardise, channel_wise=False)


@pytest.mark.parametrize("factor", [1, 1e-6])
def test_z_scored_channels_are_named_by_every_route(factor):
    epochs = cap_epochs(dict(a=(60, 0)))
    raw = z_scored(cap_raw(np.zeros((2, 4000))), 1, factor)
    raw.set_annotations(mne.Annotations([10, 20, 30], 0, "spike"))
    for run in (
        lambda: msi.fit_sources(z_scored(epochs, (0, 2), factor), **QUICK),
        lambda: msi.fit_sources(z_scored(epochs, 2, factor), **QUICK),
        lambda: msi.fit_sources(z_scored(epochs.average(), 1, factor), **QUICK),
        lambda: msi.fit_rhythms(raw, band=(8, 13)),
        lambda: msi.fit_spikes(raw, "spike", method="irmxne", **QUICK),
    ):
        text = said(run)
        assert "channels' scales are lost" in text and "Multiply" not in text


def test_real_recordings_keep_their_scales_until_they_are_z_scored(data_folder):
    for seed in range(backgrounds.count(data_folder)):
        raw = backgrounds.recording(data_folder, seed).pick("eeg")
        in_microvolts = raw.copy().apply_function(lambda values: 1e6 * values)
        referenced = z_scored(raw, 1).set_eeg_reference()
        with harness.quietly():
            kept = [
                check_recording_scales(each, raw.ch_names)
                for each in (raw, in_microvolts, z_scored(raw, 1, 1e-6), referenced)
            ]
        assert kept == [True, True, False, False]


@pytest.mark.parametrize("filters", ["HP:20Hz LP:45Hz", "HP:0.1Hz LP:1Hz"])
def test_only_the_eegs_filters_count(tmp_path, filters):
    import edfio

    wave = 80 * np.sin(2 * np.pi * 10.3 * np.arange(4000) / 100)
    values = 1e6 * cap_raw(np.outer([1, 0], wave)).get_data()
    signals = [
        edfio.EdfSignal(row, 100, label=name, physical_dimension="uV", prefiltering=own)
        for row, name, own in zip(
            [*values, values[0]], [*CAP, "EMG"], ["HP:0.5Hz LP:45Hz"] * 30 + [filters]
        )
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    raw = mne.io.read_raw_edf(tmp_path / "a.edf", misc=["EMG"], verbose="error")
    declared = raw.info["highpass"], raw.info["lowpass"]
    assert declared in ((20, 45), (0.5, 1))
    for data in (raw, mne.make_fixed_length_epochs(raw, 2.0, preload=True)):
        fit = msi.fit_rhythms(data, band=(8, 13))
        assert [row["hemisphere"] for row in fit.table()] == ["lh"]
    assert "independent samples" not in said(lambda: msi.fit_sources(data, **QUICK))
    assert (raw.info["highpass"], raw.info["lowpass"]) == declared


@pytest.mark.parametrize("band", [(20, None), (None, 4), (8, 13)])
def test_filters_that_were_applied_do_count(band):
    raw = cap_raw(np.zeros((2, 4000))).filter(*band)
    assert with_own_filters(raw) is raw.info


@pytest.mark.parametrize("year", [1850, 1985, 2110])
def test_any_date_is_saved(inputs, tmp_path, year):
    date = datetime(year, 3, 4, 5, 6, 7, tzinfo=UTC)
    evoked = inputs[0].set_meas_date(date)
    stamp = dict(
        version=1, machid=np.zeros(2, int), secs=int(date.timestamp()), usecs=0
    )
    evoked.info = mne.Info(dict(evoked.info, meas_id=stamp, file_id=stamp))
    msi.irmxne(*inputs, output="fit", **QUICK).save(tmp_path / "a-fit.h5")
    assert msi.read_fit(tmp_path / "a-fit.h5").evoked.info["meas_date"] == date
    assert evoked.info["meas_id"]["secs"] == date.timestamp()


def test_spikes_of_an_early_date_are_saved(tmp_path):
    raw = cap_raw(np.zeros((2, 4000))).set_meas_date(datetime(1850, 1, 1, tzinfo=UTC))
    raw.set_annotations(mne.Annotations([10, 20, 30], 0, "spike"))
    with harness.quietly():
        (fit,) = msi.fit_spikes(raw, "spike", method="irmxne", **QUICK)
    fit.save(tmp_path / "a-fit.h5")
    assert msi.read_fit(tmp_path / "a-fit.h5").evoked.info["meas_date"] is None


def test_besa_files_are_read(tmp_path):
    evoked = cap_epochs(dict(a=(60, 0))).average()
    values, names = 1e6 * evoked.data, " ".join(CAP)
    avr = f"Npts= 41 TSB= -100 DI= 10 SB= 1 SC= 200 Nchan= 30\n{names}"
    mul = "TimePoints= 41 Channels= 30 BeginSweep[ms]= -100 SamplingInterval[ms]= 10"
    np.savetxt(tmp_path / "a.avr", values, header=avr, comments="")
    np.savetxt(
        tmp_path / "a.mul", values.T, header=f"{mul} Bins/uV= 1\n{names}", comments=""
    )
    for name in ("a.avr", "a.mul"):
        (read,) = read_data(str(tmp_path / name))
        np.testing.assert_allclose(read.data, evoked.data)
        np.testing.assert_allclose(read.times, evoked.times, atol=1e-9)
        with pytest.raises(ValueError, match="holds an average"):
            read_recording(str(tmp_path / name))


def test_a_fif_file_is_known_by_its_content(tmp_path):
    epochs, path = cap_epochs(dict(a=(60, 0)), n_trials=3), str(tmp_path / "a_meg.fif")
    cap_raw(np.zeros((2, 200))).save(path)
    assert read_recording(path).n_times == 200
    with pytest.raises(ValueError, match="is a continuous recording"):
        read_data(path)
    epochs.save(path, overwrite=True, verbose="error")
    assert len(read_data(path)) == len(read_recording(path)) == 3
    epochs.average().save(path, overwrite=True, verbose="error")
    for reader in (read_recording, read_cov):
        with pytest.raises(ValueError, match="it holds averages"):
            reader(path)


def test_the_parts_of_a_recording_lead_to_their_header(tmp_path):
    values = np.arange(600, dtype="<f4").reshape(300, 2)
    values.tofile(tmp_path / "a.eeg")
    with pytest.raises(FileNotFoundError, match="header a.vhdr is missing"):
        read_recording(str(tmp_path / "a.eeg"))
    (tmp_path / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
    )
    (tmp_path / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\n"
        "DataFile=a.eeg\nMarkerFile=a.vmrk\nDataFormat=BINARY\nNumberOfChannels=2\n"
        "DataOrientation=MULTIPLEXED\nSamplingInterval=10000\n[Binary Infos]\n"
        "BinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=Cz,,1,uV\nCh2=Pz,,1,uV\n"
    )
    for name in ("a.eeg", "a.vmrk"):
        raw = read_recording(str(tmp_path / name))
        np.testing.assert_allclose(1e6 * raw.get_data(), values.T)


def test_other_causes_are_not_called_damage(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mffpy", None)
    (tmp_path / "a.mff").mkdir()
    (tmp_path / "a.xyz").write_text("1 2 3")
    cap_raw(np.zeros((2, 200))).export(tmp_path / "a.set")
    for reader, name, cause in (
        # Older releases of MNE ask for defusedxml first.
        (read_recording, "a.mff", "pip install (mffpy|defusedxml)"),
        (read_recording, "a.xyz", "format is not known"),
        (read_data, "a.xyz", "format is not known"),
        (read_data, "a.set", "is a continuous recording"),
    ):
        with pytest.raises(ValueError, match=cause) as caught:
            reader(str(tmp_path / name))
        assert "damaged" not in str(caught.value)


@pytest.fixture(scope="module")
def requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return [Requirement(text) for text in project["dependencies"]]


def test_whatever_is_imported_is_declared(requirements):
    imported = set()
    for path in (ROOT / "mne_sparse_inverse").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    imported -= {
        *sys.stdlib_module_names,
        "SimpleITK",
        "distributed",
        "spharapy",
    }  # those are extras
    known = packages_distributions()
    needed = {known[name][0].lower().replace("_", "-") for name in imported}
    assert needed == {each.name for each in requirements}


@pytest.mark.parametrize("machine", ["x86_64", "arm64"])
def test_an_intel_mac_gets_a_numba_with_a_wheel(requirements, machine):
    mac = dict(sys_platform="darwin", platform_machine=machine)
    limits = [
        each.specifier
        for each in requirements
        if each.name == "numba" and (not each.marker or each.marker.evaluate(mac))
    ]
    assert all("0.62.1" in limit for limit in limits)
    assert all("0.63.0" in limit for limit in limits) == (machine == "arm64")
