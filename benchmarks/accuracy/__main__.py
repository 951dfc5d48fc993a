"""Run the scorecard, and fail if a figure fell by more than chance."""

import argparse
import os
import re
import sys
import time
from importlib import import_module
from pathlib import Path

from .. import harness
from .scorecard import figures_of, has_fallen, read_table, rounded, write_table

ROOT = Path(__file__).resolve().parents[2]
BESIDE = ROOT.parent / "shared" / "data"  # where .ci/run looks, too
COMMITTED = ROOT / "doc" / "results" / "accuracy"
TABLES = (
    "strength paradigms dipoles caps responses conditions rhythms spikes clinic mri "
    "groups designs group_rhythms hypotheses patches papers false_alarms artefacts"
).split()
REPORT_SEED = 1000  # tuning uses the seeds below


def parse(arguments):
    parser = argparse.ArgumentParser("python run.py accuracy", description=__doc__)
    parser.add_argument(
        "--data",
        default=os.environ.get("MNE_SPARSE_INVERSE_DATA")
        or (str(BESIDE) if BESIDE.is_dir() else None),
        help="the folder of real recordings, or '' for none; default: "
        "$MNE_SPARSE_INVERSE_DATA, or else ../shared/data if that exists",
    )
    parser.add_argument(
        "--only", default="", help="a pattern that 'table: study' must hold"
    )
    parser.add_argument("--seed", type=int, default=REPORT_SEED, help="the first seed")
    parser.add_argument(
        "--update", action="store_true", help="make these figures the committed ones"
    )
    options = parser.parse_args(arguments)
    if options.update and options.seed != REPORT_SEED:
        parser.error("the committed figures are those of the default seed")
    if options.data and not Path(options.data).is_dir():
        parser.error(f"the real recordings are not at {options.data}")
    return options


def start(study, options):
    """Hand a study's runs to the workers, and return their futures."""
    seeds = range(options.seed, options.seed + study.n_runs)
    return [
        harness.submit(study.run, (options.data, *study.arguments, seed))
        for seed in seeds
    ]


def show(figure, committed, is_worse):
    now, then = (
        "{:>6} ± {:<5}".format(*rounded(each)) if each else f"{'-':>6}{'':8}"
        for each in (figure, committed)
    )
    print(f"    {figure.measure:<62}{now}{then}{'FELL' * is_worse}".rstrip())


def run_table(name, started, options):
    """Print a table's figures as they come, and return how many fell."""
    path, n_fallen = COMMITTED / f"{name}.csv", 0
    committed = read_table(path)
    print(f"\n{name.upper():<66}{'Now':>6}{'':5}Committed")
    for study, futures in started:
        results, seconds = zip(*(future.result() for future in futures))
        print(f"  {study.title} [{study.n_runs} runs, {sum(seconds):.0f} s]")
        for measure, figure in zip(study.measures, figures_of(study, results)):
            old = committed.get(figure[:2])
            is_worse = old is not None and has_fallen(measure, figure, old)
            show(figure, old, is_worse)
            n_fallen += is_worse
            committed[figure[:2]] = figure
        if options.update and study.draw:
            study.draw(results, COMMITTED)
        sys.stdout.flush()
    if options.update:
        keys = [(s.title, m.name) for s in studies_of(name) for m in s.measures]
        write_table(path, [committed[key] for key in keys if key in committed])
    return n_fallen


def studies_of(table):
    return import_module(f".{table}", __package__).STUDIES


def main(arguments=None):
    options, began = parse(arguments), time.perf_counter()
    os.environ.setdefault("MNE_USE_NUMBA", "false")  # its compilation outlasts its gain
    started = {
        name: [
            (study, start(study, options))
            for study in studies_of(name)
            if re.search(options.only, f"{name}: {study.title}")
            and (options.data or not study.needs_data)
        ]
        for name in TABLES
    }
    if not options.data:
        print("There are no real recordings, so only the studies that need none run.")
    if not any(started.values()):
        sys.exit(f"No study matches {options.only!r}.")
    try:
        n_fallen = sum(run_table(n, s, options) for n, s in started.items() if s)
    finally:
        harness.cancel_waiting()
    minutes = (time.perf_counter() - began) / 60
    print(f"\n{n_fallen} figures fell by more than chance, in {minutes:.1f} minutes.")
    return int(n_fallen > 0 and not options.update)


if __name__ == "__main__":
    sys.exit(main())
