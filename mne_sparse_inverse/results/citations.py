"""A paragraph for a paper's methods, which gives each step its due credit."""

from importlib.metadata import version

from .._version import __version__
from .base import SourceResult

# Each method's name in a sentence, and its reference.
_PAPERS = dict(
    irmxne=(
        "the iterative reweighted mixed-norm estimate (Strohmeier et al., 2016)",
        "Strohmeier, Bekhti, Haueisen and Gramfort (2016). The iterative reweighted "
        "Mixed-Norm Estimate for spatio-temporal MEG/EEG source reconstruction.",
    ),
    irtf_mxne=(
        "the multi-scale reweighted time-frequency mixed-norm estimate (Bekhti et "
        "al., 2016)",
        "Bekhti, Strohmeier, Jas, Badeau and Gramfort (2016). M/EEG source "
        "localization with multi-scale time-frequency dictionaries.",
    ),
    svb_sccd=(
        "SVB-SCCD (Becker et al.)",
        "Becker, Albera, Comon, Gribonval and Merlet. Fast, variation-based methods "
        "for the analysis of extended brain sources.",
    ),
    carss=(
        "CARSS (Mannepalli and Routray)",
        "Mannepalli and Routray. Certainty based reduced sparse solution for dense "
        "array EEG source localization.",
    ),
)
_MODEL = (
    "the package's own Bayesian model of a few dipoles, which allows for an inexact "
    "head and for widespread activity, and was sampled by tempered Markov chains"
)


def methods_text(result: SourceResult) -> tuple[str, list[str]]:
    """Return the paragraph, and the references that it needs."""
    is_study = hasattr(result, "subjects")
    name, reference = _PAPERS.get(result.method, ("least squares", ""))
    if is_study:
        name = "a linear filter for each subject, with one direction for all"
        reference = ""
    sentences = [
        f"Sources were estimated with mne-sparse-inverse {__version__} and MNE-Python "
        f"{version('mne')}.",
        _head(result),
        _noise(result, is_study),
        _window(result),
        _choice(result, name),
        _prior(result),
        _test(result, is_study),
    ]
    references = [
        f"mne-sparse-inverse {__version__}: sparse M/EEG source imaging for MNE-Python."
    ]
    if reference:
        references.append(reference)
    return " ".join(filter(None, sentences)), references


def _head(result: SourceResult) -> str:
    count, kind = len(result.geometry.positions), result.geometry.kind
    if str(result.params.get("forward")).startswith("template"):
        return (
            "The head model was a boundary-element model of the fsaverage template, "
            f"with {count} sites on its cortex."
        )
    return (
        f"The forward model was the user's own, and the {kind} source space had "
        f"{count} sites."
    )


def _noise(result: SourceResult, is_study: bool) -> str:
    if is_study:
        return (
            "Each subject's data were whitened by their own noise, and the search took "
            "the variation between subjects as its noise."
        )
    origin = result.params.get("noise_cov", "given")
    if origin == "given":
        return "The data were whitened with a given noise covariance."
    return (
        f"The noise covariance was estimated from the data ({origin}), and regularised."
    )


def _window(result: SourceResult) -> str:
    params, (start, end) = result.params, 1e3 * result.activity.times[[0, -1]]
    what = "The response"
    if contrast := params.get("contrast"):
        what = f"The difference {contrast[0]} minus {contrast[1]}"
    if "band" in params:
        return (
            "Power at {:g} to {:g} Hz was compared".format(*params["band"])
            + f": {params['compared']}."
        )
    if "marks" in params:
        what = f"The average of {len(params['marks'])} aligned spikes"
        if found := params.get("found_marks"):
            what += f", of which a matched filter had found {len(found)},"
    if freqs := params.get("freqs"):
        what += f" at {', '.join(f'{freq:g}' for freq in freqs)} Hz"
    return f"{what} was fitted from {start:z.0f} to {end:z.0f} ms."


def _choice(result: SourceResult, name: str) -> str:
    params, alpha = result.params, result.params.get("alpha", "auto")
    if params.get("sources"):
        return (
            "The sources' places were given beforehand, and their time courses were "
            f"estimated by {name}."
        )
    if alpha == "sure":
        return (
            f"The estimate is {name}, at the penalty of least risk by Stein's unbiased "
            "estimate."
        )
    if alpha != "auto" and result.method == "svb_sccd" and params.get("debias", True):
        return (
            f"The map is that of {name}, with alpha = {alpha}. The package's own model "
            "then cut it into patches, refined their borders, and refitted each with "
            "one amplitude."
        )
    if alpha != "auto":
        return f"The estimate is {name}, with alpha = {alpha}."
    if result.samples is None:
        if params.get("solver") in ("focuss", "sloreta"):
            return (
                f"The estimate is {name}, with the package's automatic regularisation."
            )
        return (
            "The sources were chosen by the package's own rule, and estimated by "
            f"{name}."
        )
    if result.method == "svb_sccd":
        return (
            f"Patches were proposed by {name}, and were chosen and refined with "
            f"{_MODEL}."
        )
    if params.get("solver") == "focuss" and result.method == "carss":
        return (
            f"The sources are those of {name} if they fit exactly, and were otherwise "
            f"chosen by {_MODEL}."
        )
    return (
        f"The sources were chosen by {_MODEL}. Their time courses were then estimated "
        f"by {name}."
    )


def _prior(result: SourceResult) -> str:
    if (odds := result.params.get("temporal_odds", 1)) == 1:
        return ""
    return f"Temporal sites had {odds:g} times the prior probability of others."


def _test(result: SourceResult, is_study: bool) -> str:
    text = ""
    if result.samples is not None:
        text = (
            "A result was empty unless the data stood out from their noise, at a false "
            "alarm rate of about 2 %. Places with a probability of 0.5 or more of a "
            "generator within 25 mm were reported, or else the likeliest."
        )
    if is_study:
        text += (
            " Waveforms were compared by cluster tests, corrected over sources and "
            "time, with up to 1024 sign flips: of each subject's waveform, or, between "
            "subjects, of its residual (a wild bootstrap)."
        )
    return text.strip()
