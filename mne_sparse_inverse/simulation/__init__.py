"""Heads that need no download, the papers' scenarios, and their metrics."""

from ..results.stability import krippendorff_alpha
from .dipoles import simulate_dipoles
from .extended import simulate_patches
from .focal import Simulation, simulate_epochs, simulate_focal, simulate_transients
from .heads import Head, sphere_head, template_head
from .metrics import (
    dipole_localisation_error,
    explained_signal,
    localisation_errors,
    roc_curve,
    signal_correlation,
)

__all__ = [
    "Head",
    "Simulation",
    "dipole_localisation_error",
    "explained_signal",
    "krippendorff_alpha",
    "localisation_errors",
    "roc_curve",
    "signal_correlation",
    "simulate_dipoles",
    "simulate_epochs",
    "simulate_focal",
    "simulate_patches",
    "simulate_transients",
    "sphere_head",
    "template_head",
]
