import csv
import subprocess
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import mne_sparse_inverse as msi
from benchmarks import recordings
from benchmarks.accuracy import groups as studies
from mne_sparse_inverse.cli import main
from mne_sparse_inverse.groups.responses import study as reading
from mne_sparse_inverse.heads.geometry import read_geometry
from mne_sparse_inverse.heads.registration import counterparts

from ..cli.cluster import COMMAND, local_cluster
from ..helpers import CAP, LEFT_HAND, RIGHT_BACK, cap_epochs

EFFECT = {"tone/rare": (60, 100), "<b>usual": (60, 40)}


@pytest.fixture(scope="module")
def subjects():
    """Seven people with other caps, counts, rates and bad channels."""
    group = {}
    for i in range(7):
        names, sfreq = CAP[: 30 - 2 * (i % 2)], 200.0 if i == 1 else 100.0
        group[f"s{i}"] = cap_epochs(EFFECT, i, names, 15 + 2 * i, sfreq)
        group[f"s{i}"].info["bads"] = [CAP[i]]
    return group


@pytest.fixture(scope="module")
def study(subjects):
    return msi.fit_study(subjects)


def assert_finds(study, points):
    found = [[row[f"{axis}_mm"] for axis in "xyz"] for row in study.table()]
    assert len(found) == len(points)
    assert np.linalg.norm(1e-3 * np.array(found) - points, axis=1).max() < 0.015


def test_sources_and_waveforms(study, subjects):
    assert_finds(study, [LEFT_HAND, RIGHT_BACK])
    assert not study.cautions
    for row in study.table():
        assert (row["n_subjects"], row["area_cm2"]) == (7, None)
        assert row["region"] and row["p_value"] < 1e-3 and row["probability"] > 0.8
    assert (study.stc.subject, study.stc.data.shape) == ("fsaverage5", (2, 31))
    for name, sizes in EFFECT.items():
        evokeds = study.evokeds[name]
        assert [e.nave for e in evokeds] == [len(s[name]) for s in subjects.values()]
        peaks = [
            1e9 * e.data[[0, 1], e.time_as_index([0.0801, 0.1801])] for e in evokeds
        ]
        assert np.min(peaks) > 0
        assert_allclose(np.mean(peaks, axis=0), sizes, rtol=0.25)
    frame = study.to_data_frame().set_index(
        ["subject", "condition", "source", "time_ms"]
    )
    assert len(frame) == 7 * 2 * 2 * 41
    value = frame.amplitude_nAm["s2", "tone/rare", 2, 180.0]
    assert_allclose(value, 1e9 * study.evokeds["tone/rare"][2].data[1, 28])


def test_only_the_source_that_differs_is_flagged(study):
    clusters = study.compare("rare", "<b>usual")
    assert clusters == study.compare("tone/rare", "<b>usual")
    (row,) = [row for row in clusters if row["p_value"] <= 0.05]
    assert row["source"] == 2 and row["tmin_ms"] < 180 < row["tmax_ms"]
    assert row["difference_nAm"] > 20
    with pytest.raises(ValueError, match="no condition 'none'"):
        study.compare("rare", "none")
    with pytest.raises(ValueError, match="overlap"):
        study.compare("rare", "tone")


def test_sources_that_are_alike_get_a_warning(study, monkeypatch):
    monkeypatch.setattr(study, "likeness", np.full((2, 2), 0.9))
    with pytest.warns(RuntimeWarning, match="Sources 1 and 2 are too alike"):
        study.compare("rare", "<b>usual")


def test_a_contrast_does_not_bias_its_own_test():
    # Each person's conditions differ, but in a direction of their own.
    signs = [1, -1, -1, 1, 1, -1, 1, -1]
    group = {
        str(i): cap_epochs(
            dict(a=(0, 100 + 50 * s), b=(0, 100 - 50 * s)), i, n_trials=15
        )
        for i, s in enumerate(signs)
    }
    with pytest.warns(RuntimeWarning, match="polarities or latencies differ"):
        study = msi.fit_study(group, contrast=("a", "b"))
    assert_finds(study, [RIGHT_BACK])
    a, b = (np.array([e.data[0] for e in study.evokeds[c]]) for c in "ab")
    peaks = (a - b)[:, np.abs(a - b).mean(axis=0).argmax()]
    assert abs(np.sign(peaks) @ signs) == len(signs)  # each keeps their polarity
    assert all(row["p_value"] > 0.05 for row in study.compare("a", "b"))


@pytest.mark.parametrize("method", ["irtf_mxne", "svb_sccd", "carss"])
@pytest.mark.filterwarnings("ignore:.*64 electrodes")
def test_averages_with_any_method(subjects, method):
    averages = {n: s.average(by_event_type=True) for n, s in list(subjects.items())[:6]}
    for name, evokeds in averages.items():
        for evoked in evokeds:
            evoked.comment = f"{name}/{evoked.comment}"
    study = msi.fit_study(averages, method=method, tmin=0.04, tmax=0.12)
    assert_finds(study, [LEFT_HAND])
    assert list(study.evokeds) == list(EFFECT)


def test_one_huge_response_makes_no_source(tmp_path):
    group = {f"s{i}": cap_epochs(dict(a=(3000 * (i == 2), 0)), i) for i in range(6)}
    with pytest.warns(
        RuntimeWarning, match="subject 's2' is far larger|share no source"
    ):
        study = msi.fit_study(group)
    assert len(study.cautions) == 2
    study.save(tmp_path / "a-study.h5")
    read = msi.read_study(tmp_path / "a-study.h5")
    assert (read.table(), read.evokeds, len(read.to_data_frame())) == (
        [],
        dict(a=[]),
        0,
    )
    assert read.plot_time_courses().axes[0].texts


def test_saving(study, tmp_path):
    study.save(tmp_path / "a-study.h5")
    with pytest.raises(FileExistsError):
        study.save(tmp_path / "a-study.h5")
    read = msi.read_study(tmp_path / "a-study.h5")
    assert_equal(read.table(), study.table())
    assert read.to_data_frame().equals(study.to_data_frame())
    assert read.compare("rare", "<b>usual") == study.compare("rare", "<b>usual")
    with pytest.raises(ValueError, match="not a fit"):
        msi.read_fit(tmp_path / "a-study.h5")


def test_a_study_of_format_1_still_opens():
    """Simulated subjects, written once. Never write the file again."""
    read = msi.read_study(Path(__file__).parents[1] / "stored" / "format1-study.h5")
    assert [row["n_subjects"] for row in read.table()] == [6, 6]
    assert read.compare("a", "b")[0]["source"] == 2


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda epochs: epochs["rare"], "'s4' lacks the condition '<b>usual'"),
        (lambda epochs: epochs.copy().shift_time(2), "subject 's4'.*cannot be matched"),
        (lambda epochs: __file__, "'s4'.*cannot be read"),
        (lambda epochs: "none-epo.fif", "'s4'.*does not exist"),
        (lambda epochs: epochs.get_data(), "'s4'.*must be Epochs"),
        (None, "at least 6 subjects"),
    ],
)
def test_mistakes_are_named_before_any_work(subjects, change, message, monkeypatch):
    monkeypatch.setattr(reading, "read_subject", lambda *a: pytest.fail("work began"))
    group = dict(list(subjects.items())[:4])
    if change:
        group = subjects | dict(s4=change(subjects["s4"]))
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        msi.fit_study(group)


@pytest.fixture
def command(subjects, tmp_path):
    for name, epochs in subjects.items():
        epochs.save(tmp_path / f"{name}-epo.fif", fmt="double")
    return [
        "study",
        str(tmp_path / "{subject}-epo.fif"),
        "--out",
        str(tmp_path / "out"),
    ]


def assert_written(study, folder):
    read = msi.read_study(folder / "group-irmxne-study.h5")
    assert_allclose(read.stc.data, study.stc.data, rtol=1e-3, atol=1e-11)
    with open(folder / "group-irmxne-clusters.csv", encoding="utf-8") as file:
        assert next(csv.DictReader(file))["source"] == "2"


@pytest.mark.filterwarnings("ignore:3D drawing needs OpenGL")
def test_the_command(command, study, tmp_path, capsys):
    assert main([*command, "--quiet", "--n-jobs", "2"]) == 0
    assert_written(study, tmp_path / "out")
    page = (tmp_path / "out" / "group-irmxne-report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;usual" in page and "<b>usual" not in page
    assert main(command) == 1
    assert "--overwrite" in capsys.readouterr().err


def test_the_command_on_a_cluster(command, study, tmp_path, monkeypatch):
    with local_cluster(tmp_path, monkeypatch, 1) as (address, _):
        arguments = [*COMMAND, *command, "--no-report", "--scheduler", address]
        done = subprocess.run(arguments, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert_written(study, tmp_path / "out")


@pytest.mark.parametrize("lacking", ["", "sphere.reg"])
def test_own_sources_are_matched_to_the_template(data_folder, study, tmp_path, lacking):
    head = recordings.sample_head(data_folder)
    for path in (head.subjects_dir / "sample").rglob("*.*"):
        link = tmp_path / path.relative_to(head.subjects_dir)
        link.parent.mkdir(parents=True, exist_ok=True)
        if not lacking or lacking not in path.name:
            link.symlink_to(path)
    own, template = read_geometry(head.forward)[0], study.geometry
    nearest = counterparts(own, np.arange(len(own.positions)), template, tmp_path)
    trans = head.forward["mri_head_t"]
    mni = mne.head_to_mni(own.positions[nearest], "sample", trans, head.subjects_dir)
    offsets = mni - 1e3 * template.to_mri(template.positions)
    assert np.median(np.linalg.norm(offsets, axis=1)) < 3
    with pytest.raises(ValueError, match="Pass a subjects_dir"):
        counterparts(own, nearest, template, None)


def test_real_groups(data_folder):
    # Two of the people who saw letters have a bridged pair of electrodes.
    with pytest.warns(RuntimeWarning) as caught:
        distance, p_value = studies.real_run(str(data_folder))
    assert sum("gel bridges" in str(each.message) for each in caught) <= 2
    assert distance < 30 and p_value <= 0.05


def test_meg_with_forwards(data_folder):
    assert studies.meg_run(str(data_folder), 2000, 6)
