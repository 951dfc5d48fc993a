"""Spikes as clinics record and mark them, in the four real heads."""

import numpy as np

import mne_sparse_inverse as msi
from mne_sparse_inverse.heads.anatomy import subject_folder
from mne_sparse_inverse.heads.places import lobe_shares

from .. import clinical
from ..backgrounds import with_marks
from .scorecard import Measure, Study, faults, hits
from .spikes import strongest


def judged(fits, side, lobe):
    """Return whether the strongest source has the right lobe, and its probability."""
    top = strongest(fits[0])
    is_right = len(fits) == 1 and (top.get("hemisphere"), top.get("lobe")) == (
        side,
        lobe,
    )
    return is_right, [100 * top["lobe_probability"]] if top else []


def without_prior(fits, side, lobe):
    """Return the same with no lobe favoured, from the places that the fit keeps."""
    fit = fits[0]
    if not fit.sources:
        return False, []
    source = fit.sources[strongest(fit)["source"] - 1]
    folder = subject_folder(fit.geometry, None)
    shares = lobe_shares(fit.geometry, source.site, source.plain_points, folder)
    found, share = next(iter(shares.items()))
    is_right = len(fits) == 1 and (strongest(fit)["hemisphere"], found) == (side, lobe)
    return is_right, [100 * share]


def lobes_run(data, n_channels, seed):
    case = clinical.focal(data, seed, n_channels)
    fits, truth = msi.fit_spikes(case.raw, "spike"), (case.side, case.lobe)
    is_right, stated = judged(fits, *truth)
    top = strongest(fits[0])
    is_covered = top and top["area_low_cm2"] <= 1e4 * case.area <= top["area_high_cm2"]
    by_lobe = [[is_right] * (lobe == case.lobe) for lobe in clinical.LOBES]
    return is_right, stated, *without_prior(fits, *truth), *by_lobe, bool(is_covered)


def blunt_run(data, n_channels, seed):
    case = clinical.few_and_blunt(data, seed, n_channels)
    fits = msi.fit_spikes(case.raw, "spike")
    return *judged(fits, case.side, case.lobe), not fits[0].sources


def untidy_run(data, kind, seed):
    """Judge ten spikes at 19 electrodes, in another montage or with other marks."""
    n_channels = 64 if kind == "ears" else 19  # the ears are among those
    case = clinical.focal(data, seed, n_channels, count=10, span=kind == "spans")
    raw = case.raw
    if kind == "far":
        offsets = np.random.default_rng(seed).uniform(-0.25, 0.25, len(case.peaks))
        raw = with_marks(raw, case.peaks + offsets)
    elif kind != "spans":
        raw = clinical.bipolar(raw) if kind == "bipolar" else clinical.against_ears(raw)
    return judged(msi.fit_spikes(raw, "spike"), case.side, case.lobe)


def search_run(data, n_channels, seed):
    """Return which unmarked spikes were found, and the false finds in ten minutes."""
    case = clinical.focal(data, seed, n_channels, count=40, n_marked=3, seconds=600)
    fits = msi.fit_spikes(case.raw, "spike", search=True, method="irmxne", alpha=50)
    found = np.concatenate([fit.params["found_marks"] for fit in fits])
    is_near = np.abs(found[:, None] - case.peaks) < 0.1
    n_unmarked = len(case.peaks) - len(case.raw.annotations)
    return 100 * is_near.any(axis=0).sum() / n_unmarked, np.sum(~is_near.any(axis=1))


def discharges_run(data, n_marks, seed):
    """Judge the real discharges: with all marks, or bipolar with a few and a search."""
    raw, marks = clinical.discharges(data)
    if n_marks is None:
        fits = msi.fit_spikes(with_marks(raw, marks), "spike")
        return judged(fits, "lh", "temporal")[0]
    some = np.random.default_rng(seed).permutation(marks)[:n_marks]
    fits = msi.fit_spikes(clinical.bipolar(with_marks(raw, some)), "spike", search=True)
    is_left = strongest(fits[0]).get("hemisphere") == "lh"
    apart = np.abs(np.subtract.outer(fits[0].params["marks"], marks)).min(axis=0)
    return judged(fits, "lh", "temporal")[0], is_left, 100 * np.mean(apart < 0.3)


_LOBE = [
    hits("One type, in the right lobe and side"),
    Measure("Its lobe_probability, mean (%)", 0),
]
_UNTIDY = dict(
    bipolar="The longitudinal bipolar montage",
    ears="Each side against its own ear",
    spans="Marks that are spans of 0.3 to 1 s",
    far="Marks up to 250 ms off",
)
STUDIES = [
    *(
        Study(
            f"{count} channels, a focus in any lobe",
            lobes_run,
            (count,),
            48,
            [
                *_LOBE,
                hits("Right without the temporal prior"),
                Measure("Its probability without that, mean (%)", 0),
                *(hits(f"Right, of the {lobe} foci") for lobe in clinical.LOBES),
                hits("The area's interval covers the truth"),
            ],
        )
        for count in (64, 19)
    ),
    *(
        Study(
            f"{count} channels, five blunt spikes among ten unmarked",
            blunt_run,
            (count,),
            16,
            [*_LOBE, faults("Empty")],
        )
        for count in (64, 19)
    ),
    *(Study(title, untidy_run, (kind,), 24, _LOBE) for kind, title in _UNTIDY.items()),
    *(
        Study(
            f"{count} channels, a search from 3 of 40 spikes",
            search_run,
            (count,),
            24,
            [
                Measure("Found, of the unmarked (%)", 1, least_error=1),
                Measure("False finds in ten minutes", -1, least_error=0.2),
            ],
        )
        for count in (64, 19)
    ),
    Study(
        "Real periodic discharges, all marks",
        discharges_run,
        (None,),
        1,
        [Measure("One type, left temporal", 1)],
    ),
    Study(
        "The same in the bipolar montage, a search from five marks",
        discharges_run,
        (5,),
        8,
        [
            hits("One type, left temporal"),
            hits("On the left"),
            Measure(
                "The detector's marks with a spike within 0.3 s (%)", 1, least_error=1
            ),
        ],
    ),
]
