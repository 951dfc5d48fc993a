"""A report's first screen: the answer in words, on the brain and over time."""

from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...dipoles.summary import SURE
from ...recordings.conditions import condition_weights, weights_of
from ...results.band_power import BandPower
from ...results.base import SourceResult
from ...results.paragraph.words import counted, joined
from ...results.table import Row, cautions_html, source_name, sources_html
from ..scene import Scene, count_given, is_sure, source_colours
from ..study_power import shown_freqs
from ..style import is_named
from .cortex import cortex_html
from .embedding import rounded, view_html

_SIDES = dict(lh="left", rh="right")
_MOST_NAMED, _MOST_LISTED, _MOST_CURVES = 3, 6, 30
_MOST_POINTS = 1500  # of a curve
_BRIEF = (
    "Source",
    "In scripts and files",
    "Probability",
    "Side",
    "Region",
    "MNI (mm)",
    "Head (mm)",
    "Peak (ms)",
    "Peak (Hz)",
    "Change (dB)",
    "Amplitude (nAm)",
    "Area (cm²)",
)


def overview_html(
    result: SourceResult, scene: Scene, rows: list[Row], more: str
) -> str:
    """Return the first part of a report; ``more`` is HTML to follow its sentence."""
    text = f'<p class="msi-answer">{escape(answer(result, rows))}</p>{more}'
    text += cautions_html(result.cautions)
    if not rows:
        return text
    sure = [row for row, source in zip(rows, result.sources) if is_sure(source)]
    table = sources_html((sure or rows)[:_MOST_LISTED], titles=_BRIEF)
    views = cortex_html(scene, rows) + _curves_html(result, rows)
    pair = f'<div class="msi-pair">{views}</div>'
    return f'<div class="msi-overview">{text}{table}{pair}</div>'


def answer(result: SourceResult, rows: list[Row]) -> str:
    """Say in a sentence or two what was found."""
    if not rows:
        return "No source was found."
    where = partial(_where, has_time=len(result.activity.times) > 1)
    if not (n_given := count_given(result)):
        return _found(rows, where)
    top = max(rows[:n_given], key=lambda row: row["amplitude_nAm"])
    text = f"{counted(n_given, 'source')} {'were' if n_given > 1 else 'was'} given. "
    text += f"{'The strongest' if n_given > 1 else 'It'} lies {where(top)}."
    if rows[n_given:]:
        found = _found(rows[n_given:], where)
        return f"{text} Of the others, {found[0].lower()}{found[1:]}"
    return text + " The search found no other." * bool(result.params.get("search"))


def _found(rows: list[Row], where: Callable[[Row], str]) -> str:
    if rows[0]["probability"] is None:
        top = max(rows, key=lambda row: row["amplitude_nAm"])
        return (
            f"{counted(len(rows), 'source')} {'were' if rows[1:] else 'was'} "
            f"estimated, with no probability. {'The strongest' if rows[1:] else 'It'} "
            f"lies {where(top)}."
        )
    sure = [row for row in rows if row["probability"] >= SURE]
    if not sure:
        top = max(rows, key=lambda row: row["probability"])
        return (
            "No source is sure. The likeliest, with a probability of "
            f"{top['probability']:.2f}, lies {where(top)}."
        )
    by_place: dict[str, list[Row]] = {}
    for row in sure:
        by_place.setdefault(_place(row), []).append(row)
    named = list(by_place.items())[:_MOST_NAMED]
    places = [
        f"{len(own)} {place}" if own[1:] else where(own[0]) for place, own in named
    ]
    if n_elsewhere := len(sure) - sum(len(own) for _, own in named):
        places.append(f"{n_elsewhere} elsewhere")
    text = f"{counted(len(sure), 'source')} {'are' if sure[1:] else 'is'} sure: "
    text += f"{joined(places)}."
    if n_others := len(rows) - len(sure):
        text += f" {n_others} more {'are' if n_others > 1 else 'is'} less sure."
    return text


def _place(row: Row) -> str:
    side = _SIDES.get(row["hemisphere"], "")
    place = f"in the {side} hemisphere" if side else "on the midline"
    if lobe := row["lobe"]:
        is_lobe = lobe in ("frontal", "parietal", "temporal", "occipital")
        noun = (
            f"{lobe} lobe" if is_lobe else lobe.replace("cingulate", "cingulate cortex")
        )
        place = f"in the {side} {noun}".replace("  ", " ")
    elif row["region"]:
        place += f", in {row['region']}"
    return place


def _where(row: Row, has_time: bool) -> str:
    place = _place(row)
    if row["peak_hz"] is not None:
        return f"{place} ({row['change_db']:+.1f} dB at {row['peak_hz']:.1f} Hz)"
    return f"{place} (peak at {row['peak_ms']:z.0f} ms)" if has_time else place


def _curves_html(result: SourceResult, rows: list[Row]) -> str:
    """Return the sources' moments over time, a rhythm's size, or a group's spectra."""
    times, axes = 1e3 * result.activity.times, ["Time (ms)", "Moment (nAm)"]
    courses = 1e9 * np.array([source.time_course for source in result.sources])
    if (rhythm := getattr(result, "rhythm", None)) is not None:
        times, courses = rhythm.times, 1e9 * rhythm.envelopes[0]
        axes = ["Time (s)", "RMS in the band (nAm)"]
        if len(rhythm.envelopes) > 1:
            axes[0] += f", in {escape(rhythm.labels[0])}"
    title = "The sources' time courses"
    if (power := getattr(result, "power", None)) is not None:
        times, courses, axes = _change_spectra(result, power)
        title = "The sources' spectra"
    every = slice(None, None, -(-len(times) // _MOST_POINTS))
    curves = [
        dict(
            name=escape(source_name(row)),
            label=str(row["source"]) * is_named(colour),
            colour=colour,
            isSure=is_sure(source),
            values=rounded(course[every]),
        )
        for row, source, colour, course in zip(
            rows[:_MOST_CURVES], result.sources, source_colours(result), courses
        )
    ]
    content = dict(times=times[every].round(3).tolist(), axes=axes, curves=curves)
    return view_html("curves", content, title)


def _change_spectra(study: Any, power: BandPower) -> tuple[NDArray, NDArray, list[str]]:
    """Return a group's frequencies, its mean change or level at each, and the axes."""
    contrast, kept = study.params["contrast"], shown_freqs(study, power)
    weights = condition_weights(study.conditions, study.naves, weights_of(contrast))
    is_change = contrast or power.baselines is not None
    axes = ["Frequency (Hz)", "Change (dB)" if is_change else "Power (dB re 1 nAm²/Hz)"]
    return power.freqs[kept], power.by_frequency(weights)[:, kept], axes
