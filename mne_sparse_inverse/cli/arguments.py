"""The command line's grammar."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any, NoReturn

from .._version import __version__
from ..methods.dispatch import METHODS, configure, default_options

OVERWRITE = "Use --overwrite, or another --out."  # the remedy for a result in the way
FROM_BIDS = "bids"  # what --mri holds if it names no file
_POINT = re.compile(r"-[\d.]+(,[-+]?[\d.]+)+")


class _Parser(argparse.ArgumentParser):
    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        # To argparse, a point that begins with a minus is a flag, unless it has a
        # space.
        args = [
            f" {a}" if _POINT.fullmatch(a) else a
            for a in (sys.argv[1:] if args is None else args)
        ]
        # argparse gives up on optional files that come after a flag.
        given, rest = self.parse_known_args(args, namespace)
        for name in ("forward", "cov"):
            if rest and rest[0][:1] != "-" and getattr(given, name, "") is None:
                setattr(given, name, rest.pop(0))
        if rest:
            self.error(f"unrecognized arguments: {' '.join(rest)}")
        return given

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _value(text: str) -> Any:
    """Read a whole number, a number, "none" or a word; the method checks it."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return None if text.lower() == "none" else text


def read_place(text: str) -> Any:
    """Read an MNI point such as -42,-26,54; anything else is a region's name."""
    try:
        return [float(part) for part in text.strip("()[] ").split(",")]
    except ValueError:
        return text


def _rank(text: str) -> Any:
    if "=" not in text:
        return _value(text)
    pairs = (part.partition("=") for part in text.split(","))
    return {key.strip(): _value(value) for key, _, value in pairs}


_PAIR: dict[str, Any] = dict(nargs=2, type=float)
_OPTION: dict[str, Any] = dict(type=_value, default=argparse.SUPPRESS, metavar="X")
_OPTIONS: dict[str, dict[str, Any]] = dict(
    alpha=dict(help="the regularisation in percent, or auto"),
    loose=dict(help="0 for fixed to 1 for free orientations, or auto"),
    depth=dict(help="the exponent of the depth weighting"),
    rank=dict(help="info, full, or values such as meg=69,eeg=59", type=_rank),
    n_reweightings=dict(help="the most reweighted solves; 0 for the convex estimate"),
    tol=dict(help="the relative tolerance"),
    max_iter=dict(help="the most rounds of any loop"),
    pick_ori=dict(help="vector or normal"),
    random_state=dict(help="the seed of the chains that choose the sources"),
    l1_ratio=dict(help="irtf_mxne: the share of the penalty on single atoms"),
    wsize=dict(help="irtf_mxne: the windows in samples", nargs="+"),
    tstep=dict(help="irtf_mxne: their steps in samples", nargs="+"),
    sparsity=dict(help="svb_sccd: the weight of amplitudes against differences"),
    temporal=dict(help="svb_sccd: l12 or l1"),
    n_components=dict(help="svb_sccd: a number, auto or none"),
    solver=dict(help="carss: auto, focuss, sloreta or irmxne"),
    n_rounds=dict(help="carss: the most rounds of Stage I"),
)


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands."""
    parser = _Parser(
        prog="mne-sparse-inverse", description="Sparse M/EEG source imaging."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    summaries = dict(
        demo="localise a real recording and four simulations, with no download",
        fit="localise one recording",
        batch="localise each subject of a cohort; paths hold {subject}",
        compare="say how probable each of your models of the sources is",
        rhythms="localise a rhythm, or a change of its power",
        spikes="localise the marked spikes of a continuous recording",
        study="find one set of sources for a cohort, and compare its conditions",
    )
    for name, summary in summaries.items():
        command = commands.add_parser(
            name, help=summary, description=summary, allow_abbrev=False
        )
        command.add_argument(
            "--out", type=Path, required=True, metavar="DIR", help="where to write"
        )
        command.add_argument(
            "--overwrite", action="store_true", help="replace earlier results"
        )
        command.add_argument("--quiet", action="store_true", help="show no progress")
        if name in ("rhythms", "spikes"):
            _add_recording_arguments(command, name)
        elif name == "compare":
            _add_compare_arguments(command)
        elif name != "demo":
            _add_fit_arguments(command)
        if name != "demo":
            command.add_argument(
                "--mri",
                nargs="?",
                const=FROM_BIDS,
                metavar="FILE",
                help="the T1 scan to make the head from; in BIDS it may be left out",
            )
        if name in ("batch", "study"):
            _add_cohort_arguments(command)
        if name in ("batch", "study", "rhythms", "spikes"):
            _add_bids_arguments(command, cuts_epochs=name != "spikes")
        if name == "study":
            _add_band_arguments(command, is_required=False)
            command.add_argument(
                "--freqs", nargs="+", type=float, metavar="HZ", help="of a steady state"
            )
            command.add_argument(
                "--participants",
                type=Path,
                metavar="FILE",
                help="a table of the subjects; default: that of a BIDS folder",
            )
            command.add_argument(
                "--by", metavar="COLUMN", help="its column of groups, or of a covariate"
            )
    return parser


def _add_bids_arguments(command: argparse.ArgumentParser, cuts_epochs: bool) -> None:
    command.add_argument(
        "--subjects", nargs="+", metavar="NAME", help="default: all that are found"
    )
    group = command.add_argument_group("for a BIDS folder, or a recording in one")
    for flag in ("--task", "--session"):
        group.add_argument(flag, nargs="+", metavar="NAME", help="default: all")
    if not cuts_epochs:
        return
    group.add_argument(
        "--epoch",
        metavar=("START", "END"),
        help="the times to cut around each event, in s; for a response, -0.2 0.5",
        **_PAIR,
    )
    group.add_argument(
        "--filter",
        metavar=("LOW", "HIGH"),
        help="the band to keep before cutting, in Hz; for a response, 0.1 40",
        **_PAIR,
    )
    group.add_argument(
        "--reject",
        type=float,
        metavar="UV",
        help="drop epochs in which an electrode spans more microvolts; default: none",
    )


def _add_band_arguments(command: argparse.ArgumentParser, is_required: bool) -> None:
    command.add_argument(
        "--band",
        required=is_required,
        metavar=("LOW", "HIGH"),
        help="of a rhythm, in Hz",
        **_PAIR,
    )
    command.add_argument(
        "--baseline",
        metavar=("START", "END"),
        help="the times to compare its power with, in seconds",
        **_PAIR,
    )


def _add_cohort_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--n-jobs", type=int, default=1, metavar="N", help="local processes"
    )
    command.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead"
    )


def _add_input_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "evoked",
        metavar="EVOKED",
        help="the *-ave.fif, *-epo.fif or epoched *.set file; for a cohort, also a "
        "BIDS folder",
    )
    command.add_argument(
        "forward",
        metavar="FORWARD",
        nargs="?",
        help="the *-fwd.fif file; default: the template",
    )
    command.add_argument(
        "cov", metavar="COV", nargs="?", help="the *-cov.fif file; default: estimated"
    )
    command.add_argument(
        "--cov", dest="noise_cov", metavar="FILE", help="COV, without a FORWARD"
    )
    command.add_argument(
        "--condition",
        metavar="NAME",
        help="a name, tags or an index from 0; needed if the file holds several",
    )


def _add_compare_arguments(command: argparse.ArgumentParser) -> None:
    _add_input_arguments(command)
    command.add_argument(
        "--model",
        dest="models",
        action="append",
        nargs="+",
        required=True,
        metavar=("NAME", "PLACE"),
        help="a model's name and its sources, as for fit; repeat it for each model",
    )
    _add_window_arguments(command)
    command.add_argument(
        "--subjects-dir", metavar="DIR", help="FreeSurfer's subjects folder"
    )
    for name in ("rank", "max_iter", "random_state"):
        command.add_argument(_flag(name), **_OPTION | _OPTIONS[name])
    command.set_defaults(method="irmxne", sources=None, search=False, no_report=True)


def _add_fit_arguments(command: argparse.ArgumentParser) -> None:
    _add_input_arguments(command)
    command.add_argument(
        "--method", choices=list(METHODS), default="irmxne", help="default: irmxne"
    )
    _add_sources_arguments(command)
    _add_window_arguments(command)
    _add_method_arguments(command)


def _add_sources_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--sources",
        nargs="+",
        type=read_place,
        metavar="PLACE",
        help="MNI points such as -42,-26,54, or regions such as fusiform-rh",
    )
    command.add_argument(
        "--search", action="store_true", help="seek other sources beside --sources"
    )


def _add_recording_arguments(command: argparse.ArgumentParser, name: str) -> None:
    kinds = "a continuous recording that MNE reads, or a BIDS folder"
    command.add_argument(
        "data",
        metavar="FILE",
        help=kinds if name == "spikes" else f"epochs, or {kinds}",
    )
    command.add_argument(
        "forward",
        metavar="FORWARD",
        nargs="?",
        help="the *-fwd.fif file; default: the template",
    )
    if name == "spikes":
        command.add_argument(
            "--events",
            nargs="+",
            required=True,
            metavar="TEXT",
            help="the marks' annotations",
        )
        command.add_argument(
            "--method",
            choices=list(METHODS),
            default="svb_sccd",
            help="default: svb_sccd",
        )
        command.add_argument(
            "--search",
            action="store_true",
            help="also find and use the spikes that are like the marked ones",
        )
        command.add_argument(
            "--temporal-odds",
            type=float,
            metavar="X",
            help="the prior of a temporal site; default: 3.5, or 1 with FORWARD",
        )
    else:
        _add_band_arguments(command, is_required=True)
        _add_sources_arguments(command)
        command.add_argument(
            "--condition", metavar="NAME", help="the epochs to use; default: all"
        )
        command.set_defaults(method="irmxne")
        _add_window_arguments(command)
    _add_method_arguments(command)


def _add_window_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--contrast",
        nargs=2,
        metavar=("FIRST", "SECOND"),
        help="localise one condition minus another",
    )
    command.add_argument(
        "--tmin", type=float, metavar="S", help="the window's start in seconds"
    )
    command.add_argument(
        "--tmax", type=float, metavar="S", help="the window's end in seconds"
    )


def _add_method_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--subjects-dir", metavar="DIR", help="FreeSurfer's subjects folder"
    )
    command.add_argument(
        "--no-report", action="store_true", help="skip the HTML report"
    )
    group = command.add_argument_group("options of the methods, as in Python")
    for name, settings in _OPTIONS.items():
        group.add_argument(_flag(name), **_OPTION | settings)
    group.add_argument(
        "--no-debias",
        dest="debias",
        action="store_false",
        default=argparse.SUPPRESS,
        help="keep the shrunk amplitudes",
    )


def method_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the options that were given for the method, checked."""
    given = {k: v for k, v in vars(arguments).items() if k in (*_OPTIONS, "debias")}
    for name in set(given) - set(default_options(arguments.method)):
        raise ValueError(
            f"{_flag(name)} is not an option of {arguments.method}. Leave it out."
        )
    given = {k: "auto" if v == ["auto"] else v for k, v in given.items()}
    configure(arguments.method, given)
    return given


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
