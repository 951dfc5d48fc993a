"""Numbering a result's sources from the strongest, for its report alone.

A fit keeps the order of its estimate's rows, on which scripts rely.
"""

import re
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ...results.base import SourceResult
from ...results.fit import SparseFit
from ...results.studies.study import StudyFit
from ..scene import by_strength, count_given

Result = TypeVar("Result", bound=SourceResult)
_NUMBERS = re.compile(r"(?i)(?<=source )\d+\b|(?<=sources )\d+ and \d+\b")


def ranked(result: Result) -> tuple[Result, list[int]]:
    """Return a copy to draw, and each of its sources' index in the result itself.

    Given sources come first, in the user's order.
    """
    order = by_strength(result)
    n_given = count_given(result)
    order = [*range(n_given), *(i for i in order if i >= n_given)]
    if order == sorted(order):
        return result, order
    numbers = {str(old + 1): str(new) for new, old in enumerate(order, start=1)}

    def renumbered(match: re.Match[str]) -> str:
        return " ".join(numbers.get(word, word) for word in match[0].split())

    changes: dict[str, Any] = dict(
        sources=[result.sources[i] for i in order],
        cautions=[_NUMBERS.sub(renumbered, text) for text in result.cautions],
    )
    if isinstance(result, SparseFit):
        changes |= _of_fit(result, order)
    elif isinstance(result, StudyFit):
        changes |= dict(
            n_subjects=[result.n_subjects[i] for i in order],
            courses=result.courses[:, :, order],
            power=result.power and result.power.reordered(order),
            likeness=result.likeness[np.ix_(order, order)],
            leakage=None
            if result.leakage is None
            else result.leakage[np.ix_(order, order)],
        )
    return replace(result, **changes), order


def _of_fit(fit: SparseFit, order: list[int]) -> dict[str, Any]:
    mean, rhythm = fit.trial_mean, fit.rhythm
    if (spatial := fit.spatial_filter) is not None:
        rows = [*order, *range(len(order), len(spatial.fields))]
        spatial = replace(spatial, fields=spatial.fields[rows], vectors=None)
    return dict(
        spatial_filter=spatial,
        coefficients=[replace(c, values=c.values[order]) for c in fit.coefficients],
        trial_mean=mean
        and replace(mean, mean=mean.mean[order], error=mean.error[order]),
        rhythm=rhythm
        and replace(
            rhythm,
            spectra=rhythm.spectra[:, order],
            envelopes=rhythm.envelopes[:, order],
        ),
    )
