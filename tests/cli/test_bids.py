"""The commands on BIDS folders, which mne-bids has written."""

import csv
import json
import shutil

import mne
import mne_bids
import numpy as np
import pytest

import mne_sparse_inverse as msi
from benchmarks import harness, induced
from mne_sparse_inverse.cli import main
from mne_sparse_inverse.cli.arguments import make_parser
from mne_sparse_inverse.cli.bids import bids_runs
from mne_sparse_inverse.heads.placement.electrodes import standard_montage

from ..helpers import CAP, LEFT_HAND, RIGHT_BACK, cap_raw, distances

PEOPLE = [f"{i:02}" for i in range(1, 9)]
TIMES, ONSETS = np.arange(2000) / 100, np.arange(1.0, 19, 0.75)
QUICK = ["--no-report", "--quiet"]


def oddball(seed):
    """Return a run in which both events have the hand's wave, and rare ones another."""
    kinds = np.resize(["rare", "usual"], len(ONSETS))
    lags = TIMES - ONSETS[:, None]
    hand, back = (np.exp(-0.5 * ((lags - at) / 0.02) ** 2) for at in (0.08, 0.18))
    raw = cap_raw([80 * hand.sum(0), 100 * back[kinds == "rare"].sum(0)], seed)
    return raw.set_annotations(mne.Annotations(ONSETS, 0, kinds))


def alpha(size, seed):
    return cap_raw(np.outer([0, size], np.sin(2 * np.pi * 10 * TIMES)), seed)


def write(raw, root, subject, task, run=None):
    raw.info["line_freq"] = 50
    path = mne_bids.BIDSPath(subject, task=task, run=run, root=root, datatype="eeg")
    with harness.quietly():
        mne_bids.write_raw_bids(
            raw, path, format="BrainVision", allow_preload=True, verbose="error"
        )
    return root / f"sub-{subject}" / "eeg"


def replace_in(path, old, new):
    assert old in (text := path.read_text("utf-8"))
    path.write_text(text.replace(old, new), "utf-8")


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Eight people. Only the tables say what is bad, and when the events were."""
    root = tmp_path_factory.mktemp("bids")
    for i, subject in enumerate(PEOPLE):
        for run in (1, 2):
            raw = oddball([i, run])
            if run == 2:
                raw.apply_function(lambda values: 1e3 * values[::-1], picks="C4")
                raw.info["bads"] = ["C4"]
            folder = write(raw, root, subject, "oddball", run)
        write(alpha(20, [i, 3]), root, subject, "count")
        write(alpha(50 + 50 * (i % 2), [i, 4]), root, subject, "rest")
        for markers in folder.glob("*.vmrk"):
            lines = markers.read_text("utf-8").splitlines()
            kept = [line for line in lines if "=Stimulus" not in line]
            markers.write_text("\n".join(kept), "utf-8")
    rows = [f"sub-{name}\t{i % 2}" for i, name in enumerate(PEOPLE)]
    (root / "participants.tsv").write_text("\n".join(["participant_id\tarm", *rows]))
    levels = dict(arm=dict(Levels={"0": "placebo", "1": "drug"}))
    (root / "participants.json").write_text(json.dumps(levels))
    return root


@pytest.fixture
def copy(root, tmp_path):
    return shutil.copytree(root, tmp_path / "copy")


def read(command, path, *flags, subject="01"):
    """Return what a command would fit of one subject."""
    arguments = make_parser().parse_args([command, str(path), "--out", "no", *flags])
    return bids_runs(arguments, str(path))[subject].read()


def rows_of(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_study_of_responses(root, tmp_path):
    before = contents(root)
    flags = ["--task", "oddball", "--tmax", "0.3", "--out", str(tmp_path), *QUICK]
    assert main(["study", str(root), *flags]) == 0
    study = msi.read_study(tmp_path / "group-irmxne-study.h5")
    assert study.subjects == PEOPLE and not study.cautions
    assert distances([LEFT_HAND, RIGHT_BACK], study).max() < 0.02
    assert (study.naves == len(ONSETS)).all()  # half the events of each of two runs
    assert (study.n_channels == len(CAP) - 1).all()
    assert study.steps[1]["window"] == [-0.2, 0.5]
    test = rows_of(tmp_path / "group-irmxne-clusters.csv")[0]
    assert (test["first"], test["second"]) == ("rare", "usual")
    assert study.table()[int(test["source"]) - 1]["hemisphere"] == "rh"
    assert float(test["p_value"]) <= 0.05 and contents(root) == before


@pytest.mark.filterwarnings("ignore:3D drawing needs OpenGL")
def test_a_study_of_a_band_between_coded_groups(root, tmp_path, capsys):
    flags = ["--band", "8", "13", "--contrast", "count", "rest", "--by", "arm"]
    assert main(["study", str(root), *flags, "--out", str(tmp_path), *QUICK[1:]]) == 0
    groups = "0 (placebo) minus 1 (drug)"
    assert f"gives groups: {groups}" in capsys.readouterr().out
    (source,) = rows_of(next(tmp_path.glob("*-sources.csv")))
    assert float(source["change_db"]) < -3 and float(source["mni_y_mm"]) < -50
    (test,) = rows_of(next(tmp_path.glob("*-comparison.csv")))
    assert (test["by"], test["groups"]) == ("arm", groups)
    assert float(test["change_db"]) > 2 and float(test["p_value"]) <= 0.05
    assert len(rows_of(next(tmp_path.glob("*-power.csv")))) == 2 * len(PEOPLE)
    assert groups in next(tmp_path.glob("*-report.html")).read_text("utf-8")


def test_a_batch_is_redone_when_a_table_changes(copy, tmp_path, capsys):
    command = ["batch", str(copy), "--task", "oddball", "--subjects", "01", *QUICK]
    command += ["--contrast", "rare", "usual", "--out", str(tmp_path / "out")]
    assert main(command) == 0
    result = msi.read_fit(next((tmp_path / "out" / "01").glob("*-fit.h5")))
    assert distances(RIGHT_BACK, result) < 0.025 < distances(LEFT_HAND, result)
    assert main(command) == 0
    replace_in(next(copy.glob("sub-01/eeg/*run-1_channels.tsv")), "good", "bad")
    assert main(command) == 1
    assert "--overwrite" in (tmp_path / "out" / "summary.csv").read_text("utf-8")


def test_rhythms_of_each_subject(root, tmp_path):
    flags = ["--band", "8", "13", "--task", "rest", "--subjects", "02", "sub-04"]
    assert main(["rhythms", str(root), *flags, "--out", str(tmp_path), *QUICK]) == 0
    for subject in ("02", "04"):
        result = msi.read_fit(next((tmp_path / subject).glob("*-fit.h5")))
        assert distances(RIGHT_BACK, result) < 0.02


def test_spikes_that_only_the_events_table_has(tmp_path):
    times, marks = np.arange(6000) / 100, np.arange(3.0, 58, 4)
    course = 500 * induced.spike_wave(times - marks[:, None]).sum(axis=0)
    folder = write(cap_raw(np.outer([1, 0], course)), tmp_path / "in", "01", "sleep")
    lines = ["onset\tduration\ttrial_type", *(f"{mark}\t0\tspike" for mark in marks)]
    (folder / "sub-01_task-sleep_events.tsv").write_text("\n".join(lines))
    flags = ["--events", "spike", "--method", "irmxne", "--out", str(tmp_path), *QUICK]
    assert main(["spikes", str(next(folder.glob("*.vhdr"))), *flags]) == 0
    assert distances(LEFT_HAND, msi.read_fit(next(tmp_path.glob("*-fit.h5")))) < 0.02


def test_the_options_that_cut_epochs(root):
    flags = ["--task", "oddball", "--epoch", "-0.1", "0.3", "--filter", "1", "20"]
    epochs = read("study", root, *flags)
    assert epochs.times[[0, -1]] == pytest.approx([-0.1, 0.3])
    assert (epochs.info["highpass"], epochs.info["lowpass"]) == (1, 20)
    assert epochs.info["bads"] == ["C4"]  # in one run, and so in all
    spans = np.sort(np.ptp(epochs.get_data("eeg"), axis=2).max(axis=1))
    limit = str(1e6 * spans[-6:-4].mean())
    assert len(read("study", root, *flags, "--reject", limit)) == len(epochs) - 5


def test_one_file_stands_for_everyone_s_runs_of_its_task(root):
    path = next(root.glob("sub-01/eeg/*run-1_eeg.vhdr"))
    assert len(read("study", path, subject="05")) == 2 * len(ONSETS)
    assert len(read("batch", path)) == len(ONSETS)


def test_tasks_are_conditions_of_responses(tmp_path):
    for seed, task in enumerate(("attend", "ignore")):
        write(oddball(seed), tmp_path, "01", task)
    epochs = read("batch", tmp_path, "--contrast", "attend/rare", "ignore/rare")
    assert list(epochs.event_id) == ["attend/rare", "ignore/rare"]
    assert len(epochs) == len(ONSETS)


def test_electrodes_place_channels_whose_names_say_nothing(tmp_path):
    raw = alpha(80, 0).set_montage(standard_montage())
    raw.rename_channels({name: f"E{i}x" for i, name in enumerate(CAP)})
    write(raw, tmp_path / "in", "01", "rest")
    flags = ["--band", "8", "13", "--out", str(tmp_path), *QUICK]
    assert main(["rhythms", str(tmp_path / "in"), *flags]) == 0
    result = msi.read_fit(next(tmp_path.glob("01/*-fit.h5")))
    assert distances(RIGHT_BACK, result) < 0.025


def test_a_pipeline_s_cleaned_epochs_are_read_as_they_are(root, tmp_path):
    epochs = read("study", root, "--task", "oddball")
    for subject in ("01", "average"):
        (folder := tmp_path / f"sub-{subject}" / "eeg").mkdir(parents=True)
        epochs.save(folder / f"sub-{subject}_task-oddball_epo.fif")
        epochs[:30].save(folder / f"sub-{subject}_task-oddball_proc-clean_epo.fif")
    assert len(read("study", tmp_path)) == 30
    with pytest.raises(KeyError):
        read("study", tmp_path, subject="average")
    with pytest.raises(ValueError, match="cut already"):
        read("study", tmp_path, "--reject", "100")


def test_blinks_get_a_caution(tmp_path):
    blinks = np.exp(-0.5 * ((TIMES - ONSETS[::3, None] - 0.2) / 0.06) ** 2).sum(axis=0)
    raw = oddball(0).apply_function(lambda x: x + 200e-6 * blinks, ["Fp1", "Fp2"])
    write(raw, tmp_path, "01", "oddball")
    with pytest.warns(RuntimeWarning, match="Blinks or eye movements"):
        read("batch", tmp_path)
    assert len(read("batch", tmp_path, "--reject", "120")) < len(ONSETS)


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--task", "odball"], "no task-odball"),
        (["--task", "oddball", "--contrast", "rar", "usual"], "'rar'"),
        (["--task", "rest"], "no events"),
        (["--band", "8", "13", "--contrast", "count", "rst"], "condition 'rst'"),
        (["--task", "oddball", "--subjects", "99"], "no sub-99"),
        (["--band", "8", "13", "--reject", "100"], "Add --epoch"),
        (["--task", "oddball", "--by", "sex"], "no column 'sex'"),
    ],
)
def test_mistakes(root, tmp_path, capsys, flags, message):
    assert main(["study", str(root), "--out", str(tmp_path), *flags]) == 1
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "old, new, message",
    [("status\t", "Status\t", "exactly status"), ("bad", "noisy", "status 'noisy'")],
)
def test_a_status_that_would_be_passed_over_is_refused(copy, old, new, message):
    replace_in(next(copy.glob("sub-01/eeg/*run-2_channels.tsv")), old, new)
    with pytest.raises(ValueError, match=message):
        read("study", copy, "--task", "oddball")
