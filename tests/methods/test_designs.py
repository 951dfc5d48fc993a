"""Groups, covariates and interactions, and the table of participants."""

import json

import numpy as np
import pandas as pd
import pytest

import mne_sparse_inverse as msi
from mne_sparse_inverse.cli.participants import read_column
from mne_sparse_inverse.results.studies import clusters

from ..helpers import LEFT_HAND, RIGHT_BACK, cap_epochs, distances

SIZES = np.array([0, 3, 6, 2, 5, 1, 40, 44, 48, 52, 56, 60])  # nAm of each effect


@pytest.fixture(scope="module")
def study():
    group = {
        str(i): cap_epochs(dict(a=(60, 20 + size), b=(60, 20), c=(60, 20)), i)
        for i, size in enumerate(SIZES)
    }
    return msi.fit_study(group)


def significant(study, rows):
    table = study.table()
    return {table[r["source"] - 1]["hemisphere"] for r in rows if r["p_value"] < 0.01}


@pytest.mark.parametrize(
    "values", [SIZES.tolist(), [*"cccccc", *"pppppp"], [*"ccc", *"ddd", *"pppppp"]]
)
def test_a_covariate_or_groups_show_at_the_right_source(study, values):
    by = {str(i): value for i, value in enumerate(values)}
    assert significant(study, study.compare("a", "b", by=by)) == {"rh"}
    assert not significant(study, study.compare("b", "c", by=by))


def test_weights_and_a_window(study):
    weights = dict(a=2, b=-1, c=-1)
    assert significant(study, study.compare(weights)) == {"rh"}
    assert "rh" not in significant(study, study.compare(weights, tmax=0.1))


def test_three_levels(study):
    rows = study.compare(["b", "a", "c"])
    assert significant(study, rows) == {"rh"}
    assert rows[0] == pytest.approx(study.compare(["a", "b", "c"])[0])
    assert study.compare(["a", "b"]) == study.compare("a", "b")
    by = dict(zip(study.subjects, "ccccccpppppp"))
    assert significant(study, study.compare(["a", "b", "c"], by=by)) == {"rh"}
    with pytest.raises(ValueError, match="different conditions"):
        study.compare(["a", "b", "a"])


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA, "n/a"])
def test_a_missing_value_leaves_a_subject_out(study, missing):
    by = dict(zip(study.subjects, [missing] * 3 + [*"cccpppppp"]))
    with pytest.warns(RuntimeWarning, match="'0', '1', '2' have no value"):
        row = study.compare("a", "b", by=by)[0]
    assert row["groups"] == "c minus p" and row["difference_nAm"] < 0


def test_a_name_twice_is_refused(study):
    by = pd.Series([*"ccccccppppppc"], [*study.subjects, "11"])
    with pytest.raises(ValueError, match="'11' twice"):
        study.compare("a", "b", by=by)


@pytest.mark.parametrize("names", [("M", "male", "F"), ("Patient", "patient.", "no")])
def test_two_spellings_get_a_warning(study, names):
    with pytest.warns(RuntimeWarning, match="two spellings of one"):
        study.compare("a", "b", by=dict(zip(study.subjects, names * 4)))


def test_each_waveform_has_its_size_and_polarity(study):
    a, b = (
        np.array([e.get_data(tmin=0.18)[1, 0] for e in study.evokeds[c]]) for c in "ab"
    )
    slope, offset = np.polyfit(SIZES, 1e9 * (a - b), 1)
    assert slope == pytest.approx(1, abs=0.3) and abs(offset) < 6


def test_a_source_that_cancels_in_the_mean_is_still_listed():
    group = {str(i): cap_epochs(dict(a=(60, 60 * (-1) ** i)), i) for i in range(8)}
    study = msi.fit_study(group)
    assert distances([LEFT_HAND, RIGHT_BACK], study).max() < 0.02
    assert len(study.table()) == 2 and study.probability_map.rh_data.max() > 0.2
    peaks = [evoked.get_data(tmin=0.18)[1, 0] for evoked in study.evokeds["a"]]
    assert (np.multiply(peaks[1:], peaks[:-1]) < 0).all()


@pytest.mark.parametrize(
    "text",
    [
        "participant_id\tage\nsub-01\t31.5\nsub-02\t40\n",
        "\ufeffparticipant_id;age\r\n01;31,5\r\n;\r\n02;40\r\n\r\n",
        'participant_id,age\n01,"31,5"\n02,40\n03,n/a\n',
    ],
)
def test_participants_as_bids_and_spreadsheets_have_them(tmp_path, text):
    (path := tmp_path / "participants.tsv").write_bytes(text.encode())
    assert read_column(path, "age", ["01", "02"]) == {"01": 31.5, "02": 40}
    with pytest.raises(ValueError, match="no column 'sex'"):
        read_column(path, "sex", ["01", "02"])


def column_of(folder, cells, levels=None, step=1):
    rows = [f"sub-{i}\t{cell}" for i, cell in enumerate(cells)][::step]
    (path := folder / "participants.tsv").write_text("\n".join(["id\tgroup", *rows]))
    if levels:
        path.with_suffix(".json").write_text(json.dumps({"group": {"Levels": levels}}))
    return read_column(path, "group", [str(i) for i in range(len(cells))])


@pytest.mark.parametrize("step", [1, -1])
def test_the_order_of_groups_is_not_that_of_the_rows(tmp_path, step):
    assert [*column_of(tmp_path, "bbaa", step=step).values()] == [*"aabb"]
    levels = dict(b="patient", a="control")
    assert [*column_of(tmp_path, "bbaa", levels, step).values()] == [*"aabb"]


def test_codes_with_levels_are_groups(tmp_path):
    assert column_of(tmp_path, ["1", "2.0"]) == {"0": 1.0, "1": 2.0}
    by = column_of(tmp_path, ["1", "2.0"], {"1": "old", "2": "young"})
    assert by == {"0": "1 (old)", "1": "2 (young)"}
    with pytest.raises(ValueError, match="Line 3 has '3'"):
        column_of(tmp_path, "13")


@pytest.mark.parametrize("name", ["none", "-"])
def test_a_group_whose_name_looks_missing(tmp_path, name):
    assert set(column_of(tmp_path, [name, "drug"] * 3).values()) == {name, "drug"}
    assert column_of(tmp_path, [name, "30", "40"])["0"] is None


def test_a_full_stop_or_a_capital_makes_no_group(tmp_path):
    by = column_of(tmp_path, ["Patient", "patient.", "Patient", "control"])
    assert set(by.values()) == {"Patient", "control"}


@pytest.mark.parametrize("n_levels", [1, 3])
def test_sources_of_noise_have_the_stated_false_alarms(monkeypatch, n_levels):
    monkeypatch.setattr(clusters, "_PERMUTATIONS", 40)
    values = np.random.default_rng(0).standard_normal((400, 12, n_levels, 4))
    values *= np.arange(1, n_levels + 1)[:, None]  # the levels' variances differ
    values -= (n_levels > 1) * values.mean(axis=2, keepdims=True)
    least = [
        clusters.source_p_values(
            each.reshape(12, -1), clusters.Design(), n_levels
        ).min()
        for each in values
    ]
    assert np.mean(np.array(least) <= 0.1) == pytest.approx(0.1, abs=0.055)


def test_a_clear_source_costs_the_others_nothing():
    values = np.random.default_rng(0).standard_normal((10, 2)) + (0.5, 50)
    both = clusters.source_p_values(values, clusters.Design())
    assert both[0] == clusters.source_p_values(values[:, :1], clusters.Design())[0]
    assert both[1] < both[0]


def test_groups_of_noise_have_the_stated_false_alarms(monkeypatch):
    monkeypatch.setattr(clusters, "_PERMUTATIONS", 40)
    rng = np.random.default_rng(0)
    design = clusters.Design(np.arange(12) % 2, ["a", "b"])
    least = []
    for values in rng.standard_normal((300, 12, 8, 20)).cumsum(axis=3):
        least.append(
            min([1] + [p for *_, p in clusters.find_clusters(values, design, 0.01)])
        )
    assert np.mean(np.array(least) <= 0.1) == pytest.approx(0.1, abs=0.055)
