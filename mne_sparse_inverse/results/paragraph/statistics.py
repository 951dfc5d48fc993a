"""A sentence for each test, and for the steps of our own model."""

from collections.abc import Callable

from ..._steps import Step
from ...dipoles.summary import LISTED, NEAR
from .words import counted

_DRAWN = dict(
    signs="sign flips of its {n} independent units (trials, or groups of trials)",
    labels="exchanges of labels among {n} units (trials, stretches or blocks)",
    places="exchanges of the compared parts within each of {n} units",
    marks="exchanges of the marks with other times of the recording",
)
_FORMULAS = dict(
    formula="An average has no trials to permute, so its p-value comes from a formula "
    "that was fitted to real EEG, and is approximate",
    baseline="An average has no trials to permute, so its size was compared with its "
    "baseline by an approximate F test",
    kurtosis="The marks did not stand out from other times, but sharp transients with "
    "their map filled the recording, by a sign test of the kurtosis",
)


def _outcome(s: Step) -> str:
    p_value = "p < 0.001" if s["p_value"] < 0.001 else f"p = {s['p_value']:.2g}"
    return f"{p_value}, at a level of {s['level']:.2g}"


def _permuted(s: Step, subject: str, drawn: str) -> str:
    if s["is_exhaustive"]:
        return (
            f"{subject} tested against chance by all {s['n_draws'] + 1} {drawn}: "
            f"{_outcome(s)}."
        )
    text = (
        f"{subject} tested against chance by {s['n_draws']} random {drawn}, in a "
        f"sequential test (Besag and Clifford, 1991): {_outcome(s)}"
    )
    if s["p_value"] < 1 / (s["n_draws"] + 1):
        text += "; that p-value is extrapolated from the tail of the draws"
    return f"{text}."


def _test(s: Step) -> str:
    if s["kind"] in _FORMULAS:
        return f"{_FORMULAS[s['kind']]} ({_outcome(s)})."
    subject = dict(signs="The response was", marks="The spikes were")
    drawn = _DRAWN[s["kind"]].format(n=s["n_units"])
    return _permuted(s, subject.get(s["kind"], "The difference was"), drawn)


def _search(s: Step) -> str:
    what = "a few dipoles" + " or mirrored pairs" * bool(s["has_pairs"])
    if s["n_components"] == 1:
        what = "one dipole or one mirrored pair"
    text = (
        f"The package's own Bayesian model of {what}, which allows for widespread "
        f"activity and for an inexact head ({s['displacement_mm']:g} mm on each axis), "
        f"was sampled by tempered Markov chains ({counted(s['n_draws'], 'draw')}, seed "
        f"{s['seed']}). It gave the probability of each source that was sought, that "
        f"of a generator within {1e3 * NEAR:g} mm."
    )
    if s["has_start"]:
        text += (
            " The chains began at the solver's own sources, so those probabilities "
            "are no independent check of them."
        )
    return text


def _given(s: Step) -> str:
    text = (
        f"The place{'s' * (s['n'] > 1)} of {counted(s['n'], 'source')} "
        f"{'were' if s['n'] > 1 else 'was'} given beforehand"
    )
    if s["n_pairs"]:
        text += f", with mirrored directions in {counted(s['n_pairs'], 'pair')}"
    if s["is_held"]:
        return (
            f"{text}. Others were sought beside them, and were listed from a "
            f"probability of {LISTED:g}."
        )
    return f"{text}, and no other was listed."


def _own_maps(s: Step) -> str:
    role = "joined the mean" if s["with_mean"] else "took the place of the mean"
    return (
        f"The maps of the subjects' own responses {role}, with a place and a direction "
        "of their own for each subject around each source."
    )


def _flips(s: Step, values: str) -> str:
    flips = f"all {s['n_flips']} distinct"
    if not s["is_exhaustive"]:
        flips = f"{s['n_flips'] - 1:,} random"
    flipped = f"subjects' {values}"
    if s["groups"] or s["has_covariate"]:
        flipped = (
            "subjects' distances from their mean (a wild bootstrap; Davidson and "
            "Flachaire, 2008)"
        )
    return f"{flips} sign flips of the {flipped}"


def _source_test(s: Step) -> str:
    values = "levels in dB" if s["is_band"] else "amplitudes"
    return (
        f"The {values} of {s['n_subjects']} subjects ({s['what']}) were compared at "
        "each source, with a step-down correction by the largest statistic, in "
        f"{_flips(s, values)}."
    )


def _clusters(s: Step) -> str:
    return (
        f"The waveforms of {s['n_subjects']} subjects ({s['what']}) were compared by a "
        "cluster test over sources and time (Maris and Oostenveld, 2007), with "
        f"{_flips(s, 'waveforms')}. Clusters began at p = {s['level']:g}, "
        f"and the variance was smoothed in time (σ = {s['smoothing_ms']:g} ms)."
    )


SENTENCES: dict[str, Callable[[Step], str]] = dict(
    test=_test,
    group_test=lambda s: _permuted(
        s, "The mean over subjects was", f"sign flips of the {s['n_units']} subjects"
    ),
    group_scan=lambda s: _permuted(
        s,
        "The largest change that beamformers read anywhere in the brain was",
        f"sign flips of the {s['n_units']} subjects",
    ),
    group_power=lambda s: (
        "Each subject's power at each source was read through beamformers for three "
        "directions, which the conditions' labels did not alter, as a mean of dB."
    ),
    source_test=_source_test,
    differences=lambda s: (
        "Differences between the conditions were used as well where they had "
        f"p ≤ {s['level']:.2g}, as {s['n_used'] or 'none'} did."
    ),
    own_maps=_own_maps,
    search=_search,
    chosen=lambda s: (
        f"The sources are that model's places with a probability of {LISTED:g} or "
        "more, or else its likeliest."
    ),
    given=_given,
    group_waveforms=lambda s: (
        "Each source had one direction for all subjects, and each subject's waveforms "
        "were read through a linear filter with unit gain for it."
    ),
    clusters=_clusters,
    empty=lambda s: "No source was found.",
)
