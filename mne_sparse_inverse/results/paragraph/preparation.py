"""A sentence for each step from a recording to whitened data in a head."""

from collections.abc import Callable

from ..._steps import Step
from .words import counted, joined, span

_FSAVERAGE = "the fsaverage template (Fischl et al., 1999)"
_SENSORS = dict(eeg="electrode", mag="magnetometer", grad="gradiometer")
_ORIGINS = {
    "given": "was supplied",
    "white": "was taken to be white, as the data's rank was too low to show it",
    "baseline": "was estimated from the baseline",
    "pooled baselines": "was estimated from the baselines, pooled over subjects",
    "variation between trials": "was estimated from the variation between trials",
    "variation between trials and baselines": (
        "was estimated from the baselines and the variation between trials"
    ),
    "recording away from the marks": "was estimated away from the marks",
    "the weaker power": "was that of the band, with the weaker power where it changed",
}
_FROM_MRI = (
    "The scalp was found in the person's T1-weighted MRI, and the skull and the cortex "
    f"of {_FSAVERAGE} were warped to its brain with SimpleITK (Lowekamp et al., 2013)"
)
_HEADS = {
    "mri": _FROM_MRI,
    "": f"The sensors were placed on {_FSAVERAGE}",
    "spheres": "A supplied forward model was carried to the template by FreeSurfer's "
    "registered spheres",
    "talairach": "A supplied forward model was carried to the template by the "
    "Talairach transform",
}


def _software(s: Step) -> str:
    return (
        f"Sources were estimated with mne-sparse-inverse {s['own']} and MNE-Python "
        f"{s['mne']} (Gramfort, Luessi et al., 2013)."
    )


def _average(s: Step) -> str:
    what = "The supplied average"
    if s.get("difference"):
        what = f"The difference of two averages, {s['difference']},"
    elif s["n_trials"]:
        what = f"The average of {counted(s['n_trials'][0], 'trial')}"
    return f"{what} was fitted {span(s['window_ms'])}."


def _marks(s: Step) -> str:
    return (
        "The recording was filtered to {:g} to {:g} Hz".format(*s["band"])
        + f" around {counted(s['n'], 'mark')}, which were aligned by their maps"
        + f" and sorted into {counted(s['n_types'], 'type')}."
    )


def _noise(s: Step) -> str:
    text = f"The noise covariance {_ORIGINS[s['origin']]}"
    if s["origin"] not in ("given", "white"):
        text += ", and regularised"
    if s["load"]:
        text += f"; {100 * s['load']:g} % of the signal's power was added to it"
    return f"{text}."


def _channels(s: Step) -> str:
    sensors = joined(counted(n, _SENSORS[kind]) for kind, n in s["counts"].items())
    text = f"The data of {sensors} were whitened at rank {s['rank']}"
    if s["n_chains"] > 1:
        return (
            f"{text}, without the unknown offsets of the montage's {s['n_chains']} "
            "chains of electrodes."
        )
    return text + ", with the EEG's average reference" * ("eeg" in s["counts"]) + "."


def _head(s: Step) -> str:
    where = dict(surface="on the cortex", volume="in a volume").get(
        s["kind"], "on the cortex and in a volume"
    )
    sites = f"{counted(s['n_sites'], 'site')} {where}"
    sites += ", each with a fixed direction" * bool(s["is_fixed"])
    if s["is_given"] and not s.get("is_from_mri"):
        anatomy = f", on {_FSAVERAGE}," * bool(s["is_template"])
        return f"The forward model was supplied{anatomy} and had {sites}."
    placed = "The electrodes had their standard places."
    if not s["has_eeg"]:
        placed = "The helmet was placed by the fiducials."
    if (distance := s["coregistration_mm"]) is not None:
        placed = f"The digitised points were fitted to its scalp ({distance:g} mm off)."
    layers = "three layers" if s["has_eeg"] else "one layer"
    model = f"a boundary-element model of {layers} with {sites}. {placed}"
    if s.get("is_from_mri"):
        return f"{_FROM_MRI}. The head was {model}"
    return f"The head was {_FSAVERAGE}, as {model}"


def _weights(s: Step) -> str:
    text = f"A mask allowed sources at {counted(s['n_allowed'], 'site')}"
    return text + ", with unequal prior weights" * bool(s["is_graded"]) + "."


def _weighting(s: Step) -> str:
    depth = f"a depth exponent of {s['depth']:g}" if s["depth"] else "no depth weights"
    values = joined(f"{value:g}" for value in s["loose"])
    orientation = {"0": "fixed", "1": "free"}.get(values, f"loose ({values})")
    return f"The solver used {depth} and {orientation} orientations."


def _group(s: Step) -> str:
    what = "the response"
    if s["contrast"]:
        what = "the difference {} minus {}".format(*s["contrast"])
    elif len(s["conditions"]) > 1:
        what = f"the conditions {joined(s['conditions'])}"
    text = (
        f"One set of sources was fitted to {what} of {s['n_subjects']} subjects, "
        f"{span(s['window_ms'])}."
    )
    return text + _copies(s)


def _group_band(s: Step) -> str:
    what = "against the neighbouring frequencies"
    if s["contrast"]:
        what = "between {} and {}".format(*s["contrast"])
        what += ", each against its baseline" * bool(s["has_baseline"])
    elif s["has_baseline"]:
        what = "against its baseline"
    text = "Power at {:g} to {:g} Hz".format(*s["band"]) + (
        f" was compared {what} in {s['n_subjects']} subjects, each whitened by their "
        "own covariance in that band."
    )
    return text + _copies(s)


def _copies(s: Step) -> str:
    text = f" {s['n_copies']} of them had another's data, and did not count in it."
    return text * bool(s["n_copies"])


def _epochs(s: Step) -> str:
    text = "Epochs of {:g} to {:g} s were cut around the events".format(*s["window"])
    if s["band"]:
        text += ", within {:g} to {:g} Hz".format(*s["band"])
    if s["limit"]:
        text += f"; those over {1e6 * s['limit']:g} µV from peak to peak were dropped"
    return f"{text}."


def _for_some(text: str, count: int, is_alone: bool) -> str:
    return f"{text}." if is_alone else f"{text} in {counted(count, 'subject')}."


def _group_noise(s: Step) -> str:
    origins = s["origins"]
    return " ".join(
        _for_some(f"The noise covariance {_ORIGINS[origin]}", n, len(origins) == 1)
        for origin, n in origins.items()
    )


def _group_heads(s: Step) -> str:
    matched = s["matched"]
    heads = [_for_some(_HEADS[by], n, len(matched) == 1) for by, n in matched.items()]
    template = "that template" if "" in matched else _FSAVERAGE
    return " ".join([*heads, f"The sites were {s['n_sites']:,} of {template}."])


SENTENCES: dict[str, Callable[[Step], str]] = dict(
    software=_software,
    unrecorded=lambda s: (
        "That release kept no record of its steps. Repeat the fit to get a full "
        "paragraph."
    ),
    average=_average,
    offsets=lambda s: "Each channel's mean over the baseline was subtracted.",
    steady_state=lambda s: (
        f"Only its part at {joined(f'{freq:g}' for freq in s['freqs'])} Hz was used."
    ),
    joint=lambda s: f"{s['n']} recordings were fitted together, with the same sources.",
    ica=lambda s: (
        f"The map of ICA component {s['number']} was fitted, with the channels of a "
        "type weighted alike. A map has no noise, so it was not tested against chance."
    ),
    band=lambda s: (
        "Power at {:g} to {:g} Hz was compared".format(*s["band"])
        + f" ({s['compared']}), and the maps along which it differed were fitted."
    ),
    band_power=lambda s: "Each source's power was read through a linear filter.",
    marks=_marks,
    spike_search=lambda s: (
        f"A matched filter searched the recording, and added "
        f"{counted(s['n_found'], 'spike')} to this type."
    ),
    spike_mean=lambda s: (
        f"This type's {counted(s['n'], 'spike')} gave a weighted average, which was "
        f"fitted from its onset to its peak ({span(s['window_ms'])})."
    ),
    noise=_noise,
    channels=_channels,
    head=_head,
    weights=_weights,
    weighting=_weighting,
    epochs=_epochs,
    group=_group,
    group_band=_group_band,
    group_noise=_group_noise,
    group_heads=_group_heads,
)
