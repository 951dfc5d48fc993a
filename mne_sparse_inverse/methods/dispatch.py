"""Choosing a method by its name."""

import inspect
from collections.abc import Callable
from typing import Any

import mne

from .._checks import check_choice, suggest
from ..recordings.inputs import Data
from .carss import Carss, carss
from .irmxne import IrMxNE, irmxne
from .irtf_mxne import IrTFMxNE, irtf_mxne
from .method import Method
from .pipeline import run
from .svb_sccd import SvbSccd, svb_sccd

# Each method's public function, whose signature holds the defaults, and its class.
METHODS: dict[str, tuple[Callable[..., Any], type[Method]]] = {
    "irmxne": (irmxne, IrMxNE),
    "irtf_mxne": (irtf_mxne, IrTFMxNE),
    "svb_sccd": (svb_sccd, SvbSccd),
    "carss": (carss, Carss),
}


def apply_sparse_inverse(
    evoked: Data,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    method: str = "irmxne",
    **options: Any,
) -> Any:
    """Apply one of the four methods, chosen by name.

    Parameters
    ----------
    evoked : mne.Evoked | list of mne.Evoked | mne.Epochs
        The data, cropped to the time of interest.
    forward : mne.Forward
        The forward solution.
    noise_cov : mne.Covariance
        The noise covariance.
    method : "irmxne" | "irtf_mxne" | "svb_sccd" | "carss"
        The method.
    **options : dict
        That method's keywords.

    Returns
    -------
    result : SourceEstimate | list of mne.Dipole | SparseFit
        What that method returns.
    """
    return run(configure(method, options), evoked, forward, noise_cov)


def default_options(method: str) -> dict[str, Any]:
    """Return the keywords of a method, with their defaults."""
    check_choice("method", method, METHODS)
    parameters = inspect.signature(METHODS[method][0]).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


def configure(method: str, options: dict[str, Any]) -> Method:
    """Check a method's name and keywords, and fill in the defaults."""
    defaults = default_options(method)
    for name in options:
        if name not in defaults:
            raise TypeError(
                f"{method} has no option {name!r}.{suggest(name, defaults)} Its "
                f"options are {', '.join(defaults)}."
            )
    return METHODS[method][1](**defaults | options)
