"""The ``rhythms`` and ``spikes`` commands, which also read continuous recordings."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne

from .._files import publish, refuse_overwrite, staging_folder
from .._messages import collected_warnings, listed, log_level
from ..methods.fit_rhythms import fit_rhythms
from ..methods.fit_spikes import fit_spikes
from ..recordings.bids.layout import is_bids_root
from ..recordings.bids.runs import Runs
from ..recordings.conditions import condition_of
from ..recordings.readers import read_forward, read_recording
from ..results.fit import SparseFit, read_fit
from .arguments import OVERWRITE, method_options
from .bids import bids_runs
from .job import record_cutting
from .mri import check_own_scans, mri_of
from .names import FIT_ENDING, results_in, unique_stem
from .output import deliver, refuse_results
from .subject import failure

Command = Callable[[argparse.Namespace, Runs | None], None]


def rhythms(arguments: argparse.Namespace) -> int:
    """Localise a rhythm, and write its results."""
    return _for_each(_rhythm, arguments)


def spikes(arguments: argparse.Namespace) -> int:
    """Localise each type of spike, and write its results and the patient's report."""
    return _for_each(_spikes, arguments)


def _for_each(command: Command, arguments: argparse.Namespace) -> int:
    """Run a command on one recording, or on each subject of a BIDS folder."""
    found = bids_runs(arguments, arguments.data)
    if found is None or not is_bids_root(arguments.data):
        if arguments.subjects:
            raise ValueError("--subjects is for a BIDS folder. Leave it out.")
        command(arguments, next(iter(found.values())) if found else None)
        return 0
    method_options(arguments)
    check_own_scans(mri := mri_of(arguments), found)
    failed = []
    for subject, runs in found.items():
        print(f"Subject {subject}")
        forward = arguments.forward and arguments.forward.replace("{subject}", subject)
        own = vars(arguments) | dict(out=arguments.out / subject, forward=forward)
        if mri is not None:  # all heads share a folder
            t1 = mri.t1.replace("{subject}", subject)
            own |= dict(mri=t1, subjects_dir=mri.subjects_dir)
        try:
            command(argparse.Namespace(**own), runs)
        except (ValueError, OSError) as error:  # the other subjects go on
            print(f"{subject}: failed: {failure(error)['message']}", file=sys.stderr)
            failed.append(subject)
    print(f"{len(found) - len(failed)} of {len(found)} subjects are finished.")
    return int(bool(failed))


def _read(arguments: argparse.Namespace, runs: Runs | None) -> Any:
    condition = getattr(arguments, "condition", None)
    if runs is None:
        return read_recording(arguments.data, condition)
    data = runs.read()
    if condition is None or isinstance(data, mne.BaseEpochs):
        return data if condition is None else condition_of(data, condition)
    raise ValueError(
        "A continuous recording has no --condition. Choose a --task, or cut epochs "
        "with --epoch."
    )


def _rhythm(arguments: argparse.Namespace, runs: Runs | None) -> None:
    label = "{:g}-{:g}Hz".format(*arguments.band)
    if arguments.contrast:
        label = f"{arguments.contrast[0]} over {arguments.contrast[1]} {label}"
    elif arguments.condition:
        label = f"{arguments.condition} {label}"
    stem, options = _stem(label, "rhythms", arguments.out), method_options(arguments)
    refuse_results(arguments.out, stem, arguments.overwrite)
    with collected_warnings():
        data = _read(arguments, runs)
        forward = _forward(arguments, data, runs)
        limits = {
            name: getattr(arguments, name)
            for name in (
                "band",
                "contrast",
                "baseline",
                "tmin",
                "tmax",
                "sources",
                "search",
            )
        }
        fit = fit_rhythms(
            data, forward, subjects_dir=arguments.subjects_dir, **limits, **options
        )
    fit.params["label"] = label
    record_cutting(fit, runs)
    deliver(fit, stem, arguments)


def _spikes(arguments: argparse.Namespace, runs: Runs | None) -> None:
    options, out = method_options(arguments), arguments.out

    def named(number: int) -> tuple[str, str]:
        label = f"{' '.join(arguments.events)} type{number}"
        return label, _stem(label, arguments.method, arguments.out)

    stem = "".join(named(1)[1].rsplit("_type1", 1))
    listing, report = out / f"{stem}-annotations.txt", out / f"{stem}-report.html"
    refuse_results(out, named(1)[1], arguments.overwrite)
    for path in (listing, report):
        refuse_overwrite(path, arguments.overwrite, OVERWRITE)
    with collected_warnings():
        raw = _read(arguments, runs)
        fits = fit_spikes(
            raw,
            arguments.events,
            _forward(arguments, raw, runs),
            method=arguments.method,
            search=arguments.search,
            temporal_odds=arguments.temporal_odds,
            subjects_dir=arguments.subjects_dir,
            **options,
        )
    for number, fit in enumerate(fits, start=1):
        fit.params["label"], stem = named(number)
        found = fit.params.get("found_marks", [])
        marks = [f"{t:g}" for t in sorted(set(fit.params["marks"]) - set(found))]
        print(
            f"Type {number}: the marks at {listed(marks, 50)} s"
            + f", and {len(found)} spikes that were found" * arguments.search
        )
        deliver(fit, stem, arguments)
    # An earlier run may have had more types, which must not pass for this one's.
    while arguments.overwrite and (
        stale := results_in(arguments.out, named(number := number + 1)[1])
    ):
        for path in stale:
            path.unlink()
    _write_patient(fits, listing, report, arguments)


def _write_patient(
    fits: list[SparseFit], listing: Path, report: Path, arguments: argparse.Namespace
) -> None:
    """Write all types' spikes as annotations, and their report."""
    from ..viz.patient import report_spikes

    with staging_folder(arguments.out) as staging, log_level("warning"):
        annotations = mne.Annotations([], [], [])
        for fit in fits:
            annotations += fit.annotations
        annotations.save(staging / listing.name)
        if not arguments.no_report:
            whole = report_spikes(fits, arguments.subjects_dir)
            whole.save(staging / report.name, open_browser=False)
        elif arguments.overwrite:  # it would show an earlier run
            report.unlink(missing_ok=True)
        for path in sorted(staging.iterdir()):
            refuse_overwrite(arguments.out / path.name, arguments.overwrite, OVERWRITE)
            publish(path, arguments.out / path.name)
    print(f"The spikes' times, for review: {listing}")
    if not arguments.no_report:
        print(f"The patient's report, with all types: {report}")


def _forward(arguments: argparse.Namespace, data: Any, runs: Runs | None) -> Any:
    if (mri := mri_of(arguments)) is not None:
        return mri.forward(data, runs.paths[0] if runs else arguments.data)
    return None if arguments.forward is None else read_forward(arguments.forward)


def _stem(label: str, method: str, folder: Path) -> str:
    def holds(path: Path) -> bool:
        try:
            return bool(read_fit(path).params.get("label") == label)
        except ValueError:  # too damaged to tell
            return True

    return unique_stem(label, [], method, folder, FIT_ENDING, holds)
