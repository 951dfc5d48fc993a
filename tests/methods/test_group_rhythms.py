"""The rhythms and steady states of a group, in simulated background."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import mne_sparse_inverse as msi
from benchmarks import harness
from benchmarks.accuracy import group_rhythms as studies
from mne_sparse_inverse.groups.rhythms import scan
from mne_sparse_inverse.results.paragraph.text import methods_text

from ..helpers import LEFT_HAND, RIGHT_BACK, cap_raw, distances

ALPHA = dict(band=(8, 13))
CONTRAST = ("task", "rest")
HAND, BACK = (-38, -24, 56), (32, -80, 20)  # MNI, near the two simulated places


def blocks(sizes, seed, n_blocks=8):
    """Return a Raw with blocks of 4 s, in which 10 Hz has those nAm at the places."""
    times, names = np.arange(400 * n_blocks) / 100, list(sizes)
    levels = np.array(list(sizes.values()))[(times // 4).astype(int) % len(sizes)].T
    phases = np.random.default_rng(seed).uniform(0, 7, (2, 4 * n_blocks))
    raw = cap_raw(levels * np.sin(2 * np.pi * 10 * times + phases.repeat(100, 1)), seed)
    texts = names * (n_blocks // len(names))
    return raw.set_annotations(mne.Annotations(times[::400], 3.98, texts))


def epochs_of(raw, tmin=0.0):
    events, codes = mne.events_from_annotations(raw)
    return mne.Epochs(raw, events, codes, tmin, 3.98, baseline=None, preload=True)


@pytest.fixture(scope="module")
def raws():
    return {f"s{i}": blocks(dict(task=(60, 20), rest=(20, 60)), i) for i in range(7)}


@pytest.fixture(scope="module")
def study(raws):
    return msi.fit_study(raws, contrast=CONTRAST, **ALPHA)


def test_a_rise_and_a_fall(study):
    assert distances([LEFT_HAND, RIGHT_BACK], study).max() < 0.02
    assert not study.cautions
    tests = study.compare(*CONTRAST)
    assert [row["source"] for row in tests] == [1, 2]
    for row, test in zip(study.table(), tests):
        assert row["change_db"] * row["mni_x_mm"] < 0 and abs(row["change_db"]) > 2
        assert abs(row["change_db"]) < 20 * np.log10(3)  # the background dilutes it
        assert row["peak_hz"] == pytest.approx(10, abs=0.6) and row["n_subjects"] == 7
        assert row["amplitude_nAm"] == pytest.approx(60 / np.sqrt(2), rel=0.35)
        assert test["change_db"] == pytest.approx(row["change_db"])
        assert test["p_value"] <= 0.05
    levels = study.to_data_frame().groupby(["condition", "source"]).power_db.mean()
    assert_allclose(levels["task"] - levels["rest"], [t["change_db"] for t in tests])
    text = methods_text(study.steps)[0]
    assert "8 to 13 Hz" in text and "beamformers" in text and "cluster" not in text


def test_saving(study, tmp_path):
    study.save(tmp_path / "a-study.h5")
    read = msi.read_study(tmp_path / "a-study.h5")
    assert_equal(read.table(), study.table())
    assert read.compare(*CONTRAST) == study.compare(*CONTRAST)
    assert read.to_data_frame().equals(study.to_data_frame())


def test_every_form_of_a_subject_gives_the_same(raws, tmp_path):
    def changes(group):
        study = msi.fit_study(group, contrast=CONTRAST, sources=[HAND, BACK], **ALPHA)
        levels = study.to_data_frame().set_index(["condition", "subject", "source"])
        return (levels.power_db["task"] - levels.power_db["rest"]).sort_index()

    def apart(raw):
        parts = raw.crop_by_annotations()
        pairs = zip(CONTRAST, (parts[::2], parts[1::2]))
        return {name: mne.concatenate_raws(own) for name, own in pairs}

    before = raws["s0"].get_data()
    raws["s1"].save(path := tmp_path / "a_raw.fif")
    others = dict(s1=path, s2=epochs_of(raws["s2"]), s3=apart(raws["s3"].copy()))
    others["s4"] = raws["s4"].copy().apply_function(lambda values: 3 * values)
    others["s5"] = raws["s5"].copy().set_eeg_reference(["Cz"])
    expected = changes(raws)
    errors = (changes(dict(reversed((raws | others).items()))) - expected).abs()
    assert errors.drop(["s2", "s3"]).max() < 1e-3
    assert errors.max() < 1.5  # those two are cut into other stretches
    assert (expected[:, 1] > 1).all() and (expected[:, 2] < -1).all()
    assert_equal(raws["s0"].get_data(), before)


def test_a_baseline(raws):
    group = {name: epochs_of(raw, -3.0)["task"] for name, raw in raws.items()}
    study = msi.fit_study(group, baseline=(-3, 0), **ALPHA)
    assert distances([LEFT_HAND, RIGHT_BACK], study).max() < 0.02
    for row, test in zip(study.table(), study.compare("task")):
        assert row["change_db"] * row["mni_x_mm"] < 0 and test["p_value"] <= 0.05
    assert "change_db" in study.to_data_frame()


def test_three_levels_and_groups_at_a_rhythm_s_own_source():
    sizes = [dict(a=(0, 40), b=(0, 60 + 60 * (i % 2)), c=(0, 40)) for i in range(10)]
    group = {str(i): blocks(own, i, 6) for i, own in enumerate(sizes)}
    study = msi.fit_study(group, **ALPHA)
    assert len(study.table()) == 1 and distances(RIGHT_BACK, study) < 0.02
    (row,) = study.compare(["a", "b", "c"])
    assert row["p_value"] < 0.01 and row["change_db"] > 1.5
    assert study.compare("a", "c")[0]["change_db"] == pytest.approx(0, abs=1)
    (row,) = study.compare("b", "a", by=dict(zip(group, ["less", "more"] * 5)))
    assert row["groups"] == "less minus more"
    assert row["change_db"] < -1 and row["p_value"] <= 0.05
    with pytest.raises(ValueError, match="has no time"):
        study.compare("a", "b", tmin=0.1)


def test_opposite_changes_give_an_empty_study_that_can_be_used(raws, tmp_path):
    group = {}
    for i in range(8):
        sizes = dict(zip(CONTRAST[:: (-1) ** i], [(60, 0), (20, 0)]))
        group[str(i)] = blocks(sizes, i, 4)
    with pytest.warns(RuntimeWarning, match="share no source"):
        study = msi.fit_study(group, contrast=CONTRAST, **ALPHA)
    study.save(tmp_path / "a-study.h5")
    read = msi.read_study(tmp_path / "a-study.h5")
    assert read.table() == read.compare(*CONTRAST) == []
    assert not len(read.to_data_frame()) and read.plot_time_courses().axes[0].texts


def test_the_scan_of_noise_has_the_stated_false_alarms():
    rng, n_sites = np.random.default_rng(0), 30
    positions, p_values = rng.normal(0, 0.05, (8 * n_sites, 3)), []
    for _ in range(150):
        values = rng.standard_normal((10, 3, n_sites)).cumsum(axis=2)
        values *= rng.lognormal(size=(10, 1, 1))  # people differ in their variance
        changes = [scan.Change(each, each.mean(), np.zeros(0)) for each in values]
        p_values.append(scan.scan_changes(changes, positions, False).verdict.p_value)
    assert np.mean(np.array(p_values) <= 0.2) == pytest.approx(0.2, abs=0.11)


@pytest.mark.parametrize("overall, expected", [(0.03, False), (0.6, True)])
def test_the_leak_of_a_focal_change_is_not_widespread(overall, expected):
    rng = np.random.default_rng(0)
    values = rng.normal(overall, 0.01, (10, 3, 30)) + (np.arange(30) == 0)
    changes = [scan.Change(each, np.median(each), np.zeros(0)) for each in values]
    found = scan.scan_changes(changes, rng.normal(0, 0.05, (240, 3)), False)
    assert found.is_everywhere == expected


@pytest.mark.parametrize(
    "change, options, message",
    [
        (lambda raw: epochs_of(raw).average(), {}, "'s3'.*an average has no rhythm"),
        (lambda raw: raw.copy().crop(0, 3.9), {}, "'s3' lacks the condition 'rest'"),
        (None, dict(band=(60, 70)), "sampling rate"),
        (None, dict(freqs=[10]), "band or freqs"),
        (None, dict(band=None, baseline=(0, 1)), "needs band"),
    ],
)
def test_mistakes(raws, change, options, message):
    group = raws | dict(s3=change(raws["s3"])) if change else raws
    with pytest.raises((ValueError, TypeError), match=message):
        msi.fit_study(group, contrast=CONTRAST, **ALPHA | options)


def test_a_steady_state_whose_phase_differs_between_people():
    group, times = {}, np.arange(4000) / 100
    for i, phase in enumerate(np.linspace(0, 2 * np.pi, 8, endpoint=False)):
        wave = np.where(times // 2 % 2, 8, 16) * np.sin(2 * np.pi * 40 * times + phase)
        events = np.c_[200 * np.arange(20), np.zeros(20, int), 1 + np.arange(20) % 2]
        raw, codes = cap_raw(np.outer([1, 0], wave), i), dict(loud=1, soft=2)
        group[str(i)] = mne.Epochs(raw, events, codes, 0, 1.99, baseline=None)
    with pytest.warns(RuntimeWarning, match="polarities or latencies differ"):
        study = msi.fit_study(group, freqs=[40])
    assert len(study.table()) == 1 and distances(LEFT_HAND, study) < 0.02
    assert study.table()[0]["amplitude_nAm"] == pytest.approx(12, rel=0.35)
    (row,) = study.compare("loud", "soft")
    assert row["p_value"] <= 0.05
    assert row["difference_nAm"] == pytest.approx(8, rel=0.35)
    with pytest.warns(RuntimeWarning, match="polarities or latencies differ"):
        true, wrong, _ = msi.compare_models(group, dict(a=[HAND], b=[BACK]), freqs=[40])
    assert true["log_evidence"] > wrong["log_evidence"] + 3


def test_given_sources_in_one_recording():
    raw = blocks(dict(task=(60, 20), rest=(20, 60)), 0, 20)
    options = ALPHA | dict(contrast=CONTRAST, sources=[BACK])
    with pytest.warns(RuntimeWarning, match="poor model"):
        (given,) = msi.fit_rhythms(raw, **options).table()
    assert given["probability"] is None and given["change_db"] < -2
    result = msi.fit_rhythms(raw, search=True, **options)
    assert [row["change_db"] > 0 for row in result.table()] == [False, True]
    assert distances(LEFT_HAND, result) < 0.02


def test_alpha_falls_at_the_back_during_arithmetic(data_folder):
    with harness.quietly():
        mni_y, change, p_value = studies.real_run(str(data_folder))
    assert mni_y < -45 and change < -1 and p_value <= 0.05
