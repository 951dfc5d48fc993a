"""From a command's arguments to the runs of a BIDS folder."""

import argparse
from pathlib import Path

from .._checks import check_number
from .._messages import listed, logger
from ..recordings.bids.epochs import Cutting
from ..recordings.bids.layout import entity, find_runs, is_bids_root
from ..recordings.bids.runs import Runs
from ..recordings.limits import check_pair
from ..recordings.sidecars import bids_root_of
from .cohort import find_recordings

_WINDOW, _FILTER = (-0.2, 0.5), (0.1, 40.0)  # s and Hz, for a response
_FLAGS = "task", "session", "epoch", "filter", "reject"


def bids_runs(given: argparse.Namespace, path: str) -> dict[str, Runs] | None:
    """Return each subject's runs; or None if the path has nothing to do with BIDS."""
    if (files := _files(given, path)) is None:
        for flag in (f for f in _FLAGS if getattr(given, f, None) is not None):
            raise ValueError(
                f"--{flag} is for a BIDS folder, or a recording in one, and {path} is "
                "neither. Leave it out."
            )
        return None
    every = [each for own in files.values() for each in own]
    condition = getattr(given, "condition", None)
    wanted = [*(getattr(given, "contrast", None) or ()), *filter(None, [condition])]
    tags = {tag for name in wanted for tag in name.split("/")}
    tasks = {entity(each, "task") for each in every}
    named = ["ses"] * any(tag.startswith("ses-") for tag in tags)
    named += ["task"] * bool(len(tasks) > 1 or tasks & tags)
    # A run of another task is not even opened, since it may have another cap or rate.
    used = [set(name.split("/")) & tasks for name in wanted]
    if used and all(used):
        kept = set.union(*used)
        files = {
            s: [p for p in own if entity(p, "task") in kept] for s, own in files.items()
        }
        if empty := [subject for subject, own in files.items() if not own]:
            raise ValueError(
                f"The subjects {listed(empty, 20)} have no run of "
                f"{listed(sorted(kept))}. Leave them out with --subjects."
            )
    cutting = _cutting(given)
    if any(each.endswith("epo.fif") for each in every):
        for flag in (f for f in _FLAGS[2:] if getattr(given, f, None) is not None):
            raise ValueError(
                f"{path} holds epochs that are cut already. Leave out --{flag}."
            )
    elif cutting is not None:
        (start, end), band = cutting.window, cutting.band
        passed = f"{band[0]:g} to {band[1]:g} Hz" if band else "no filter"
        logger.info(f"Epochs: {start:g} to {end:g} s, {passed}")
    as_blocks = getattr(given, "band", None) is not None
    return {s: Runs(own, named, wanted, cutting, as_blocks) for s, own in files.items()}


def participants_of(runs: dict[str, Runs]) -> Path:
    """Return the nearest participants.tsv above the runs: a derivative may lack it."""
    first = Path(next(iter(runs.values())).paths[0])
    tables = [folder / "participants.tsv" for folder in first.parents[2:6]]
    return next((table for table in tables if table.is_file()), tables[0])


def _files(given: argparse.Namespace, path: str) -> dict[str, list[str]] | None:
    subjects, wanted = given.subjects, dict(task=given.task, ses=given.session)
    prefers_raw = given.command == "spikes" or (
        getattr(given, "band", None) is not None and _cutting(given) is None
    )
    if is_bids_root(path):
        return find_runs(path, subjects, wanted, prefers_raw)
    if "{subject}" in path and given.command in ("batch", "study"):
        files: dict[str, list[str]] = {}
        for entities in find_recordings(path, subjects).values():
            filled = path
            for key, value in entities.items():
                filled = filled.replace(f"{{{key}}}", value)
            files.setdefault(entities["subject"], []).append(
                str(Path(filled).absolute())
            )
        return files if any(bids_root_of(own[0]) for own in files.values()) else None
    if (root := bids_root_of(path)) is None or not Path(path).exists():
        return None
    if given.command != "study":
        return {entity(path, "sub"): [str(Path(path).absolute())]}
    # One file is no group, so it stands for everyone's runs of its task.
    own = {key: [value] for key in wanted if (value := entity(path, key))}
    logger.info(f"Reading every subject's runs like {Path(path).name}")
    return find_runs(str(root), subjects, wanted | own, prefers_raw)


def _cutting(given: argparse.Namespace) -> Cutting | None:
    """Return how to cut epochs; None where the recording is to stay continuous."""
    if given.command == "spikes":
        return None
    is_band = getattr(given, "band", None) is not None
    baseline = getattr(given, "baseline", None)
    # A baseline before zero can only be that of events.
    if is_band and given.epoch is None and not (baseline and baseline[0] < 0):
        if given.filter is not None or given.reject is not None:
            raise ValueError("--filter and --reject are for epochs. Add --epoch.")
        return None
    start = min([_WINDOW[0], *(baseline or ()), given.tmin or 0])
    end = given.tmax if is_band and given.tmax else max(_WINDOW[1], given.tmax or 0)
    band = given.filter or (
        None if is_band or getattr(given, "freqs", None) else _FILTER
    )
    if band is not None and check_pair("--filter", band, "Hz")[0] < 0:
        raise ValueError("--filter cannot be negative. Give 0 for no high-pass.")
    limit = given.reject and check_number("--reject", given.reject, 1, 1e9)
    return Cutting(
        check_pair("--epoch", given.epoch or (start, end), "seconds"),
        band and (band[0], band[1]),
        1e-6 * limit if limit else None,
        has_baseline=not is_band,
    )
