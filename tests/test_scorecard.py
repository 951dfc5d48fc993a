"""The scorecard's statistics, and that it fails when a figure falls."""

from concurrent.futures import Future

import numpy as np
import pytest

from benchmarks import harness
from benchmarks.accuracy import __main__ as command
from benchmarks.accuracy.scorecard import (
    Study,
    distance,
    faults,
    figures_of,
    has_fallen,
    hits,
    read_table,
)


def figure(measure, values):
    return figures_of(Study("a", None, (), len(values), [measure]), values)[0]


def test_errors_count_runs_and_not_the_values_that_a_run_repeats():
    values = list(np.arange(100) < 50)
    for runs in (values, [[value] * 9 for value in values]):
        assert figure(hits("x"), runs)[3:] == pytest.approx((50, 5), rel=0.15)


@pytest.mark.parametrize(
    "measure, committed, now, fallen",
    [
        (hits("x"), [1] * 40, [1] * 38 + [0] * 2, False),
        (hits("x"), [1] * 40, [1] * 30 + [0] * 10, True),
        (faults("x"), [1] * 40, [1] * 30 + [0] * 10, False),
        (faults("x"), [0] * 40, [0] * 30 + [1] * 10, True),
        (hits("x"), [1] * 40, [[]] * 40, True),
        (distance("x", 3), [10], [15], False),
        (distance("x", 3), [10], [np.inf], True),
    ],
)
def test_only_a_fall_beyond_chance_counts(measure, committed, now, fallen):
    assert (
        has_fallen(measure, figure(measure, now), figure(measure, committed)) == fallen
    )


def test_the_command_compares_with_what_was_committed(tmp_path, monkeypatch, capsys):
    def submit(run, case):
        (future := Future()).set_result((run(*case), 0.0))
        return future

    def exit_code(share, *arguments):
        studies = [
            Study(
                "Simulated",
                lambda _, seed: seed % 10 < share,
                (),
                50,
                [hits("x")],
                False,
            ),
            Study("Real", lambda *_: pytest.fail("it has no data"), (), 1, [hits("x")]),
        ]
        monkeypatch.setattr(command, "studies_of", lambda table: studies)
        return command.main(["--data", "", *arguments])

    monkeypatch.setattr(harness, "submit", submit)
    monkeypatch.setattr(command, "COMMITTED", tmp_path)
    monkeypatch.setattr(command, "TABLES", ["table"])
    assert exit_code(9, "--update") == 0
    assert exit_code(8) == 0 and "FELL" not in capsys.readouterr().out
    assert exit_code(5) == 1 and "FELL" in capsys.readouterr().out
    assert read_table(tmp_path / "table.csv")["Simulated", "x (%)"].value == 90


@pytest.mark.parametrize("table", command.TABLES)
def test_every_figure_is_committed_with_its_count_of_runs(table):
    committed = read_table(command.COMMITTED / f"{table}.csv")
    studies = command.studies_of(table)
    wanted = {(s.title, m.name): s.n_runs for s in studies for m in s.measures}
    assert {key: each.n_runs for key, each in committed.items()} == wanted
