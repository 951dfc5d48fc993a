"""The ``rhythms`` and ``spikes`` commands, which also read continuous recordings."""

import argparse
from pathlib import Path
from typing import Any

from .._messages import collected_warnings
from ..methods.fit_rhythms import fit_rhythms
from ..methods.fit_spikes import fit_spikes
from ..recordings.readers import read_forward, read_recording
from ..results.fit import read_fit
from .arguments import method_options
from .names import FIT_ENDING, results_in, unique_stem
from .output import deliver, refuse_results


def rhythms(arguments: argparse.Namespace) -> int:
    """Localise a rhythm, and write its results."""
    label = "{:g}-{:g}Hz".format(*arguments.band)
    if arguments.contrast:
        label = f"{arguments.contrast[0]} over {arguments.contrast[1]} {label}"
    elif arguments.condition:
        label = f"{arguments.condition} {label}"
    stem, options = _stem(label, "rhythms", arguments.out), method_options(arguments)
    refuse_results(arguments.out, stem, arguments.overwrite)
    with collected_warnings():
        data = read_recording(arguments.data, arguments.condition)
        forward = _forward(arguments)
        limits = {
            name: getattr(arguments, name)
            for name in ("band", "contrast", "baseline", "tmin", "tmax")
        }
        fit = fit_rhythms(data, forward, **limits, **options)
    fit.params["label"] = label
    deliver(fit, stem, arguments)
    return 0


def spikes(arguments: argparse.Namespace) -> int:
    """Localise each type of spike, and write its results."""
    options = method_options(arguments)

    def named(number: int) -> tuple[str, str]:
        label = f"{' '.join(arguments.events)} type{number}"
        return label, _stem(label, arguments.method, arguments.out)

    refuse_results(arguments.out, named(1)[1], arguments.overwrite)
    with collected_warnings():
        fits = fit_spikes(
            read_recording(arguments.data),
            arguments.events,
            _forward(arguments),
            method=arguments.method,
            **options,
        )
    for number, fit in enumerate(fits, start=1):
        fit.params["label"], stem = named(number)
        print(
            f"Type {number}: the marks at "
            f"{', '.join(f'{t:g}' for t in fit.params['marks'])} s"
        )
        deliver(fit, stem, arguments)
    # An earlier run may have had more types, which must not pass for this one's.
    while arguments.overwrite and (
        stale := results_in(arguments.out, named(number := number + 1)[1])
    ):
        for path in stale:
            path.unlink()
    return 0


def _forward(arguments: argparse.Namespace) -> Any:
    return None if arguments.forward is None else read_forward(arguments.forward)


def _stem(label: str, method: str, folder: Path) -> str:
    def holds(path: Path) -> bool:
        try:
            return bool(read_fit(path).params.get("label") == label)
        except ValueError:  # too damaged to tell
            return True

    return unique_stem(label, [], method, folder, FIT_ENDING, holds)
