import csv
import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from mne_sparse_inverse.cli import main, names
from mne_sparse_inverse.cli.cohort import find_recordings
from mne_sparse_inverse.cli.conditions import choose
from mne_sparse_inverse.cli.job import Job
from mne_sparse_inverse.cli.subject import run_subject
from mne_sparse_inverse.recordings.readers import read_data

from ..helpers import estimate_error
from .cluster import COMMAND, local_cluster, soon

NAMES = ["Auditory/Left", "<b>", "=1+1"]


@pytest.fixture(scope="module")
def files(tmp_path_factory, head, simulation):
    folder = tmp_path_factory.mktemp("inputs")
    conditions = [simulation.evoked.copy() for _ in NAMES]
    for evoked, name in zip(conditions, NAMES):
        evoked.comment = name
    paths = [folder / f"a-{kind}.fif" for kind in ("ave", "fwd", "cov")]
    mne.write_evokeds(paths[0], conditions)
    head.forward.save(paths[1])
    head.noise_cov.save(paths[2])
    return [str(path) for path in paths]


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {
        p: (p.stat().st_mtime_ns, p.read_bytes())
        for p in folder.rglob("*")
        if p.is_file()
    }


def fit_command(files, out, *more, condition=NAMES[0]):
    return main(
        ["fit", *files, "--out", str(out), "--quiet", "--condition", condition, *more]
    )


@pytest.mark.filterwarnings("ignore:3D drawing needs OpenGL")
def test_fit_writes_what_mne_reads(files, head, tmp_path):
    options = ["--tmin", "0.07", "--tmax", "0.14", "--alpha", "30", "--rank", "meg=90"]
    assert (
        fit_command(files, tmp_path, *options, "--subjects-dir", str(head.subjects_dir))
        == 0
    )
    stem = "Auditory_Left-irmxne"
    endings = "fit.h5 lh.stc report.html rh.stc source1.dip source2.dip sources.csv"
    assert sorted(os.listdir(tmp_path)) == [f"{stem}-{end}" for end in endings.split()]
    result = msi.read_fit(tmp_path / f"{stem}-fit.h5")
    assert (result.alpha, result.params["rank"], len(result.stc.times)) == (
        30,
        dict(meg=90),
        71,
    )
    assert estimate_error(mne.read_source_estimate(tmp_path / stem), result.stc) < 1e-6
    dipole = mne.read_dipole(tmp_path / f"{stem}-source2.dip")
    assert_allclose(dipole.pos, result.dipoles[1].pos, atol=1e-5)
    assert [row["hemisphere"] for row in table(tmp_path / f"{stem}-sources.csv")] == [
        "lh",
        "rh",
    ]


@pytest.mark.parametrize(
    "name, stem, cell", [("<b>", "b", "<b>"), ("=1+1", "1_1", "'=1+1")]
)
def test_condition_names_are_safe(files, tmp_path, name, stem, cell):
    assert (
        fit_command(
            files, tmp_path, "--method", "svb_sccd", "--no-report", condition=name
        )
        == 0
    )
    assert table(tmp_path / f"{stem}-svb_sccd-sources.csv")[0]["condition"] == cell
    assert len([mne.read_label(path) for path in tmp_path.glob("*.label")]) == 2


def test_overwriting_is_asked_for_and_leaves_no_stale_source(files, tmp_path, capsys):
    assert fit_command(files, tmp_path, "--no-report") == 0
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    assert fit_command(files, tmp_path, "--no-report") == 1
    assert "--overwrite" in capsys.readouterr().err
    assert contents(tmp_path) == before
    assert (
        fit_command(files, tmp_path, "--no-report", "--alpha", "100", "--overwrite")
        == 0
    )
    assert "warning: irmxne found no active source" in capsys.readouterr().err
    assert not list(tmp_path.glob("*.dip"))
    assert (tmp_path / "notes.txt").exists()


@pytest.mark.parametrize(
    "order, more, message",
    [
        ((1, 0, 2), [], "cannot be read as EVOKED"),
        ((0, 2, 1), [], "cannot be read as FORWARD"),
        ((0, 1, 0), [], "cannot be read as COV"),
        ((0, 1, 3), [], "does not exist"),
        ((0, 1, 2), ["--condition", "auditory/left"], "Did you mean 'Auditory/Left'"),
        ((0, 1, 2), ["--tmin", "70", "--tmax", "140"], "0.06 to 0.15 seconds"),
        ((0, 1, 2), ["--alpha", "200"], "alpha must be"),
        ((0, 1, 2), ["--sparsity", "1"], "not an option of irmxne"),
        ((0, 1, 2), ["--subjects-dir", "."], "no subject 'fsaverage5'"),
    ],
)
def test_a_mistake_gets_one_line(files, tmp_path, capsys, order, more, message):
    assert (
        fit_command([[*files, "none.fif"][i] for i in order], tmp_path / "out", *more)
        == 1
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


@pytest.fixture
def cohort(files, tmp_path):
    """Lay four subjects out as MNE-BIDS-Pipeline does; the second is damaged."""
    templates = [
        str(tmp_path / "sub-{subject}" / "meg" / f"sub-{{subject}}_{kind}.fif")
        for kind in ("ave", "fwd", "cov")
    ]
    for subject in ("01", "02", "03", "04"):
        (tmp_path / f"sub-{subject}" / "meg").mkdir(parents=True)
        for source, template in zip(files, templates):
            shutil.copy(source, template.format(subject=subject))
    (tmp_path / "sub-02" / "meg" / "sub-02_fwd.fif").write_bytes(b"damaged")
    return [
        "batch",
        *templates,
        "--out",
        str(tmp_path / "out"),
        "--quiet",
        "--no-report",
        "--condition",
        NAMES[0],
    ]


def statuses(folder):
    return list(
        {
            row["subject"]: row["status"] for row in table(folder / "summary.csv")
        }.values()
    )


def test_batch_goes_on_after_a_failure_and_resumes(cohort, files, tmp_path, capsys):
    out = tmp_path / "out"
    assert main([*cohort, "--n-jobs", "2"]) == 1
    assert "02: failed" in capsys.readouterr().err
    assert statuses(out) == ["done", "failed", "done", "done"]
    assert "cannot be read as FORWARD" in table(out / "summary.csv")[2]["message"]

    before = contents(out / "01")
    shutil.copy(files[1], tmp_path / "sub-02" / "meg" / "sub-02_fwd.fif")
    next((out / "03").glob("*-lh.stc")).unlink()
    assert main(cohort) == 0
    assert statuses(out) == ["skipped", "done", "done", "skipped"]
    assert len(table(out / "summary.csv")) == 8
    assert contents(out / "01") == before

    other = [*cohort, "--alpha", "30", "--subjects", "01"]
    assert main(other) == 1
    assert contents(out / "01") == before
    (out / "01" / "notes.txt").write_text("mine")
    assert main([*other, "--overwrite"]) == 0
    assert msi.read_fit(next((out / "01").glob("*-fit.h5"))).alpha == 30
    assert (out / "01" / "notes.txt").read_text() == "mine"


def on_saving_a_dipole(tmp_path, monkeypatch, action):
    """Make each subject's process do something in the middle of its writing."""
    with open(tmp_path / "sitecustomize.py", "a") as file:
        file.write(f"""
import os, signal, sys, time
if "mne_sparse_inverse.cli.worker" in sys.orig_argv:
    import mne
    save = mne.Dipole.save
    def save_or_not(self, path):
        if not os.path.exists({str(tmp_path / "died")!r}):
            open({str(tmp_path / "died")!r}, "w").write(str(os.getpid()))
            {action}
        return save(self, path)
    mne.Dipole.save = save_or_not
""")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_subject_costs_no_other(cohort, tmp_path, monkeypatch):
    on_saving_a_dipole(tmp_path, monkeypatch, "os.kill(os.getpid(), signal.SIGKILL)")
    assert main([*cohort, "--subjects", "01", "03"]) == 1
    assert statuses(tmp_path / "out") == ["failed", "done"]
    assert "lack of memory" in table(tmp_path / "out" / "summary.csv")[0]["message"]
    assert sorted(os.listdir(tmp_path / "out")) == ["03", "summary.csv"]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("on_dask", [False, True])
def test_workers_end_with_the_command(cohort, tmp_path, monkeypatch, on_dask):
    on_saving_a_dipole(tmp_path, monkeypatch, "time.sleep(100)")

    def has_ended(status):
        try:
            return "zombie" in status.read_text()
        except OSError:
            return True

    mark, command = tmp_path / "died", [*COMMAND, *cohort]
    with ExitStack() as stack:
        if on_dask:
            address, _ = stack.enter_context(local_cluster(tmp_path, monkeypatch, 1))
            command += ["--scheduler", address]
        with subprocess.Popen(command) as batch:
            assert soon(lambda: mark.exists() and mark.read_text())
            batch.terminate()
        assert soon(lambda: has_ended(Path("/proc", mark.read_text(), "status")))
    assert not list((tmp_path / "out").glob("0*"))


def test_a_subject_keeps_notes_links_and_other_methods(files, tmp_path):
    real, folder = tmp_path / "elsewhere", tmp_path / "01"
    real.mkdir()
    folder.symlink_to(real)
    job = Job(*files, "irmxne", dict(alpha=50), NAMES[0], None, None, None, False)
    assert run_subject(job, folder, False)["status"] == "done"
    (sources,) = folder.glob("*.csv")
    sources.write_text("a note")
    assert run_subject(job, folder, False)["status"] == "skipped"
    next(folder.glob("*-lh.stc")).unlink()
    assert run_subject(job, folder, False)["status"] == "done"
    assert run_subject(replace(job, method="carss"), folder, True)["status"] == "done"
    assert sources.read_text() == "a note"
    assert run_subject(job, folder, True)["status"] == "done"
    assert len(table(sources)) == 2
    assert folder.is_symlink() and len(list(real.glob("*-fit.h5"))) == 2


def test_a_record_of_version_1_in_a_moved_project(files, tmp_path):
    job = Job(*files, "irmxne", {}, NAMES[0], None, None, "/new/subjects", False)
    digests = [hashlib.sha256(Path(path).read_bytes()).hexdigest() for path in files]
    request = dict(
        zip(("evoked", "forward", "cov"), digests),
        method="irmxne",
        options={},
        condition=NAMES[0],
        tmin=None,
        tmax=None,
        subjects_dir="/old/subjects",
        report=False,
    )
    outcome = dict(status="done", message="", rows=[dict(source=1)])
    record = dict(
        version=1, request=request, files={"a-irmxne-fit.h5": 3}, outcome=outcome
    )
    (tmp_path / "finished.json").write_text(json.dumps(record))
    (tmp_path / "a-irmxne-fit.h5").write_text("fit")
    assert run_subject(job, tmp_path, False) == outcome | dict(status="skipped")


def test_distinct_conditions_get_distinct_files(files, simulation, tmp_path):
    for name in ("CS+", "CS-", "cs"):  # each in a file of its own
        evoked = simulation.evoked.copy()
        evoked.comment = name
        evoked.save(tmp_path / "a-ave.fif", overwrite=True)
        inputs = [str(tmp_path / "a-ave.fif"), *files[1:]]
        more = "--no-report", "--overwrite", "--alpha", "50"
        assert fit_command(inputs, tmp_path / "out", *more, condition=name) == 0
    fits = {p.name.lower(): msi.read_fit(p) for p in tmp_path.glob("out/*-fit.h5")}
    assert sorted(fit.evoked.comment for fit in fits.values()) == ["CS+", "CS-", "cs"]


@pytest.mark.parametrize(
    "wanted, index", [("Auditory", 0), ("2", 2), ("слух", 3), ("Auditory/Left", 1)]
)
def test_conditions_by_tags_index_and_any_script(simulation, tmp_path, wanted, index):
    pooled = "0.45 × Auditory/Left + 0.55 × Auditory/Right"
    conditions = [simulation.evoked.copy() for _ in range(4)]
    for nave, name in enumerate(
        [pooled, "Auditory/Left", f"({pooled}) - Visual", "слух"]
    ):
        conditions[nave].comment, conditions[nave].nave = name, nave + 1
    mne.write_evokeds(tmp_path / "a-ave.fif", conditions)
    assert (
        choose(read_data(str(tmp_path / "a-ave.fif")), wanted, "").data.nave
        == index + 1
    )


def test_templates_take_other_entities(tmp_path):
    for name in ("sub-1_ses-a", "sub-1_ses-b", "sub-2_ses-a"):
        (tmp_path / name).touch()
    found = find_recordings(str(tmp_path / "sub-{subject}_ses-{session}"), ["1"])
    assert found == {f"1_session-{s}": dict(subject="1", session=s) for s in "ab"}


def test_fields_take_no_further_entities(tmp_path):
    people = [
        "01_task-aud",
        "p_2_task-aud",
        "01_task-aud_proc-clean",
        "average_task-aud",
    ]
    for name in people:
        (tmp_path / f"sub-{name}_ave.fif").touch()
    found = find_recordings(str(tmp_path / "sub-{subject}_task-{task}_ave.fif"), None)
    assert list(found) == ["01_task-aud", "p_2_task-aud"]


def test_an_index_or_a_query_of_epochs_with_metadata(data_folder):
    epochs = read_data(str(data_folder / "words-epo.fif"))
    assert choose(epochs, "1", "").label == "unrelated"
    assert len(choose(epochs, "FAS > 0.3", "").data) == sum(epochs.metadata.FAS > 0.3)
    for wanted in ("2", "relatd", "FAS > 5"):
        with pytest.raises(ValueError, match="condition"):
            choose(epochs, wanted, "")


def test_a_cut_forward_is_refused(files, tmp_path, capsys):
    content = Path(files[1]).read_bytes()
    (tmp_path / "cut-fwd.fif").write_bytes(content[: int(0.9 * len(content))])
    assert (
        fit_command([files[0], str(tmp_path / "cut-fwd.fif"), files[2]], tmp_path) == 1
    )
    assert (
        "cut-fwd.fif cannot be read as FORWARD: it is truncated"
        in capsys.readouterr().err
    )


@pytest.mark.parametrize("name", ["a-epo.fif", "a.set"])
def test_epochs_alone(name, tmp_path):
    info = mne.create_info("Fz Cz Pz C3 C4 O1 O2 F3 F4 T7 T8".split(), 200.0, "eeg")
    forward = msi.template_forward(info)
    data = 1e-6 * np.random.default_rng(0).standard_normal((30, 11, 41))
    site = forward["source_rr"][:, 2].argmax()
    data[..., 21:] += np.outer(
        forward["sol"]["data"][:, 3 * site + 2], 1e-7 * np.hanning(20)
    )
    epochs = mne.EpochsArray(data, info, tmin=-0.1)
    (epochs.export if name == "a.set" else epochs.save)(tmp_path / name)
    command = ["fit", str(tmp_path / name), "--out", str(tmp_path), "--no-report"]
    assert main(command) == 0
    (dipole,) = msi.read_fit(next(tmp_path.glob("*-fit.h5"))).dipoles
    assert np.linalg.norm(dipole.pos[0] - forward["source_rr"][site]) < 0.02


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_batch_on_a_dask_cluster_that_loses_a_worker(cohort, tmp_path, monkeypatch):
    kill_worker = "os.kill(os.getppid(), signal.SIGKILL); time.sleep(100)"
    on_saving_a_dipole(tmp_path, monkeypatch, kill_worker)
    with local_cluster(tmp_path, monkeypatch, 2) as (address, processes):
        command = [*COMMAND, *cohort, "--subjects", "01", "02", "--scheduler", address]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert done.returncode == 1, done.stderr
        assert statuses(tmp_path / "out") == ["done", "failed"]
        assert [p.poll() for p in processes].count(-signal.SIGKILL) == 1
        assert not list((tmp_path / "out").glob(".*"))


def test_safe_names():
    assert names.safe_name("../../etc") == "etc"
    assert names.safe_name("0.33 × Left + 0.67 × Right") == "0_33_Left_0_67_Right"
    assert len(names.safe_name("é" * 300).encode()) == 100
