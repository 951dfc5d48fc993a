"""Where and when the conditions or the groups of a study differ."""

from collections.abc import Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._checks import check_count, check_number
from ..._messages import collected_warnings, warn
from ..._steps import Step, step
from ...dipoles.space import Mirror
from ...recordings.conditions import condition_weights, weights_of
from ...recordings.limits import window_of
from ...responses.steady_state import steady_amplitudes
from ..table import Row
from .clusters import SIGNIFICANT, Design, design_facts, find_clusters, source_p_values
from .design import make_design

if TYPE_CHECKING:
    from .study import StudyFit

COLUMNS = ("source", "tmin_ms", "tmax_ms", "difference_nAm", "p_value")
_ALIKE = 0.8  # correlation of two whitened fields
_TURNED = 30.0  # degrees


def compare(
    study: "StudyFit",
    first: Any,
    second: Any,
    by: Any,
    tmin: Any,
    tmax: Any,
    sources: Any,
) -> list[Row]:
    """Test a combination of conditions; see :meth:`StudyFit.compare`."""
    weights = level_weights(study, first, second)
    kept, design = make_design(study.subjects, by)
    if study.power is None:
        values, times = _waveforms(study, weights, tmin, tmax)
    elif tmin is not None or tmax is not None:
        raise ValueError(
            "A band's power has no time. Give tmin and tmax to fit_study instead."
        )
    else:
        changes = [study.power.changes(each, by is None) for each in weights]
        values = np.stack(changes, axis=1)[..., None]
    values = values[kept]
    if len(weights) > 1:
        values = values - values.mean(axis=1, keepdims=True)
    if sources is not None:
        pair = _two_sources(study, sources)
        values = values[:, :, pair[:1]] - values[:, :, pair[1:]]
    if study.power is not None:
        rows = _source_rows(values[..., 0], design, "change_db")
        if by is None and sources is None and _chose_sources(study, weights):
            for row, source in zip(rows, study.sources):
                if not np.isnan(source.probability):  # it was sought, and not given
                    row["p_value"] = max(row["p_value"], source.p_value)
    elif study.params.get("freqs"):
        span = dict(tmin_ms=float(times[0]), tmax_ms=float(times[-1]))
        rows = _source_rows(values[..., 0], design, "difference_nAm")
        rows = [{key: (row | span)[key] for key in COLUMNS} for row in rows]
    else:
        rows = _cluster_rows(values, design, times, study.activity.tstep)
    named = {} if design.names is None else dict(groups=name_of_groups(design))
    if sources is not None:
        numbers = dict(source=pair[0] + 1, minus_source=pair[1] + 1)
        return [row | numbers | named for row in rows]
    _check_flagged(study, rows)
    return [row | named for row in rows]


def columns_of(study: "StudyFit") -> tuple[str, ...]:
    """Return the keys that every row of a study's comparison has."""
    return COLUMNS if study.power is None else ("source", "change_db", "p_value")


def name_of_groups(design: Design) -> str:
    """Name the groups in the order that gives a difference its sign."""
    names = design.names or []
    return (" minus " if len(names) == 2 else " against ").join(names)


def _waveforms(
    study: "StudyFit", weights: NDArray, tmin: Any, tmax: Any
) -> tuple[NDArray, NDArray]:
    """Return (n_subjects, n_levels, n_sources, n_times) in nAm, and the times in ms.

    A steady state has one value, its amplitude, since its phase differs between people.
    """
    start, end = study.activity.times[[0, -1]]
    limits = start if tmin is None else tmin, end if tmax is None else tmax
    sfreq = 1 / study.activity.tstep
    window = window_of(study.times, sfreq, *limits)
    courses, times = study.courses[..., window], study.times[window]
    if freqs := study.params.get("freqs"):
        courses = steady_amplitudes(courses, times, sfreq, freqs)[..., None]
    return 1e9 * np.einsum("lnc,ncst->nlst", weights, courses), 1e3 * times


def _cluster_rows(
    values: NDArray, design: Design, times: NDArray, step: float
) -> list[Row]:
    count, n_levels, n_sources, n_times = values.shape
    stacked, rows = values.reshape(count, n_levels * n_sources, n_times), list[Row]()
    for source, samples, p_value in find_clusters(stacked, design, step, n_levels):
        size = _effect(values[:, :, source, samples].mean(axis=2), design)
        cells = *times[samples][[0, -1]], size, p_value
        rows.append(dict(zip(COLUMNS, [source + 1, *map(float, cells)])))
    return sorted(rows, key=lambda row: (row["p_value"], row["source"], row["tmin_ms"]))


def _source_rows(values: NDArray, design: Design, key: str) -> list[Row]:
    p_values = source_p_values(values.reshape(len(values), -1), design, values.shape[1])
    return [
        {"source": j + 1, key: _effect(values[..., j], design), "p_value": p_value}
        for j, p_value in enumerate(p_values.tolist())
    ]


def _effect(values: NDArray, design: Design) -> float:
    """Return the effect in (n_subjects, n_levels); of several levels, its range."""
    effects = [design.effect(each) for each in values.T]
    return effects[0] if len(effects) == 1 else float(np.ptp(effects))


def _chose_sources(study: "StudyFit", weights: NDArray) -> bool:
    """Say whether the search looked at what these weights test."""
    contrast = study.params["contrast"]
    searched = condition_weights(study.conditions, study.naves, weights_of(contrast))
    if len(weights) > 1 or (not contrast and np.allclose(weights.sum(axis=2), 0)):
        return bool(contrast)
    return not np.isclose(np.sum(weights[0] * searched), 0)


def _check_flagged(study: "StudyFit", rows: list[Row]) -> None:
    """Warn where a significant effect need not be its source's own."""
    flagged = {row["source"] for row in rows if row["p_value"] <= SIGNIFICANT}
    for i, j in combinations(range(len(study.likeness)), 2):
        if study.likeness[i, j] > _ALIKE and flagged & {i + 1, j + 1}:
            warn(
                f"Sources {i + 1} and {j + 1} are too alike for a difference to be "
                "given to one of them: their fields correlate by "
                f"{study.likeness[i, j]:.2f}. Report it for both together."
            )


def _two_sources(study: "StudyFit", sources: Any) -> list[int]:
    """Return two sources' indices. Warn if more than their activity sets them apart."""
    count = len(study.sources)
    if not isinstance(sources, list | tuple | np.ndarray) or len(sources) != 2:
        raise TypeError(
            f"sources must be two sources' numbers, as in (1, 2), got {sources!r}."
        )
    i, j = (check_count("Each of sources", number, 1) - 1 for number in sources)
    if i == j or max(i, j) >= count:
        raise ValueError(
            f"sources must be two different numbers from 1 to {count}, as in the "
            f"table; got {sources!r}."
        )
    first, second = (study.sources[k].direction for k in (i, j))
    mirror = Mirror(*study.geometry.midplane())
    cosine = mirror.reflect_directions(first[None])[0] @ second
    if study.power is None and cosine < np.cos(np.radians(_TURNED)):
        warn(
            f"The directions of sources {i + 1} and {j + 1} are "
            f"{np.degrees(np.arccos(max(cosine, -1))):.0f}° from mirror images, so "
            "they may read different parts of the same activity, or with other signs. "
            "For laterality, give a mirrored pair, such as a region without a side."
        )
    if study.likeness[i, j] > _ALIKE:
        warn(
            f"Sources {i + 1} and {j + 1} are too alike for their difference to mean "
            f"much: their fields correlate by {study.likeness[i, j]:.2f}."
        )
    return [i, j]


def default_comparison(study: "StudyFit", by: Any) -> tuple[Any, str | None] | None:
    """Return what reports test: the contrast, or else the conditions.

    Groups are compared in a difference of two, or else in the mean of all. A band's
    one condition is held against its baseline or its neighbours.
    """
    names = study.params["contrast"] or study.conditions
    tags = [set(name.split("/")) for name in names]
    widest = [n for n, own in zip(names, tags) if not any(each < own for each in tags)]
    if len(names) == 2 and not (tags[0] <= tags[1] or tags[1] <= tags[0]):
        return names[0], names[1]
    if by is None and len(widest) > 2:
        return widest, None
    if by is None and study.power is None:
        return None
    mean = dict.fromkeys(widest, 1 / len(widest))
    return widest[0] if len(widest) == 1 else mean, None


def describe_comparison(
    study: "StudyFit", tested: tuple[Any, str | None], by: Any
) -> str:
    """Say in words what :func:`default_comparison` has chosen."""
    what = tested[0] if isinstance(tested[0], str) else "the mean of the conditions"
    if isinstance(tested[0], list):
        what = " against ".join(tested[0])
    elif tested[1] is not None:
        what = f"{what} minus {tested[1]}"
    elif study.power is not None and study.power.baselines is not None:
        what = f"{what} over the baseline"
    elif study.power is not None and by is None:
        what = f"{what} over the neighbouring frequencies"
    with collected_warnings(silent=True):
        design = make_design(study.subjects, by)[1]
    if design.names is not None:
        return f"{what}, {name_of_groups(design)}"
    return what if design.covariate is None else f"{what}, against the covariate"


def comparison_step(study: "StudyFit", tested: tuple[Any, str | None], by: Any) -> Step:
    """Record the test of what :func:`default_comparison` has chosen."""
    with collected_warnings(silent=True):
        kept, design = make_design(study.subjects, by)
    what = describe_comparison(study, tested, by)
    facts = design_facts(design, int(kept.sum())) | dict(what=what)
    if study.power is None and not study.params.get("freqs"):
        return step("clusters", **facts)
    return step("source_test", is_band=study.power is not None, **facts)


def level_weights(study: "StudyFit", first: Any, second: Any) -> NDArray:
    """Return the weights, (n_levels, n_subjects, n_conditions), of what is tested."""
    levels: list[Mapping[str, float] | None]
    if not isinstance(first, list | tuple) or second is not None:
        levels = [_weights(first, second)]
    elif len({n for n in first if isinstance(n, str)}) < max(len(first), 2):
        raise ValueError(
            f"The levels must be the names of different conditions, got {first!r}."
        )
    elif len(first) == 2:
        levels = [weights_of(first)]
    else:  # all together first, which refuses levels that overlap
        condition_weights(study.conditions, study.naves, dict.fromkeys(first, 1.0))
        levels = [{name: 1.0} for name in first]
    return np.array(
        [condition_weights(study.conditions, study.naves, w) for w in levels]
    )


def _weights(first: Any, second: Any) -> Mapping[str, float] | None:
    if isinstance(first, str):
        return {first: 1.0} if second is None else weights_of((first, second))
    if not isinstance(first, Mapping) or second is not None:
        raise TypeError(
            "compare takes a condition, two conditions, a list of levels, or one dict "
            f"from conditions to weights; got {first!r} and {second!r}."
        )
    for name, weight in first.items():
        check_number(f"The weight of {name!r}", weight, -1e9, 1e9)
    if not any(first.values()):
        raise ValueError("All weights are zero. Give at least one condition a weight.")
    return first
