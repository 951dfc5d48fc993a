"""One or two dipoles in real noise, with a wrong head."""

import mne
import numpy as np

import mne_sparse_inverse as msi

from .. import scenarios
from ..scenarios import case_of
from .scorecard import Study, distance, faults, hits


def found(fit):
    return [dipole.pos[0] for dipole in fit.dipoles]


def is_doubted(fit):
    return any("covariance" in caution for caution in fit.cautions)


def method_run(data, study, method, seed):
    """Return whether a fit of three arguments is exact, and what its radii cover."""
    case = case_of(data, study, seed)
    fit = msi.apply_sparse_inverse(*case.inputs, method, output="fit")
    errors = 1e3 * case.errors(found(fit))
    radii = [row["radius_mm"] for row in fit.table()]
    return case.is_exact(found(fit)), errors <= np.array(radii), errors


def exact_run(data, study, method, seed):
    return method_run(data, study, method, seed)[0]


def epochs_run(data, study, seed):
    case = case_of(data, study, seed)
    return case.is_exact(found(msi.fit_sources(case.epochs, case.forward)))


def diagonal_run(data, seed):
    """Return whether noise alone is empty or warned, with two poor covariances."""
    name = ("rest64", "rest19")[seed % 2]
    evoked, forward, noise_cov = scenarios.in_real_eeg(data, name, (), seed).inputs
    poor = noise_cov.copy().as_diag(), mne.make_ad_hoc_cov(evoked.info)
    fits = [msi.irmxne(evoked, forward, each, output="fit") for each in poor]
    fit = msi.irmxne(evoked, forward, noise_cov, output="fit")
    return (
        bool(fit.dipoles),
        is_doubted(fit),
        [not f.dipoles or is_doubted(f) for f in fits],
    )


def _studies():
    exact = [hits("Exact")]
    bars = [*exact, hits("Radius covers"), distance("Median error")]
    for name in scenarios.STUDIES:
        if "two" in name or name.startswith("B"):
            yield Study(
                name, method_run, (name, "irmxne"), 40 if "two" in name else 24, bars
            )
        elif "no source" not in name:
            yield Study(
                name, exact_run, (name, "irmxne"), 4 if "Hz" in name else 16, exact
            )
        if name.startswith("A") and "no source" not in name:
            yield Study(
                f"{name}, from epochs",
                epochs_run,
                (name,),
                40 if "two" in name else 16,
                exact,
            )
        if name.startswith("C"):
            yield Study(f"{name}, by carss", exact_run, (name, "carss"), 12, exact)
    yield Study(
        "A: no source",
        diagonal_run,
        (),
        32,
        [
            faults("A source"),
            faults("The sound covariance is doubted"),
            hits("Diagonal or ad hoc covariance: empty or warned"),
        ],
    )


STUDIES = list(_studies())
