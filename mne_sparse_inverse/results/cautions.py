"""Cautions about what the dipole model found, in a fit or in a study."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from .._messages import warn
from ..dipoles.assessment import Assessment
from ..recordings.artefacts import Suspect
from .source import Source

WIDESPREAD = 0.4  # of a response: from here on it is called that
_ALIKE = 0.9  # the correlation of two whitened fields


def check_assessment(assessment: Assessment, label: str, is_contrast: bool) -> None:
    """Warn if the chains disagree, or if much of the response is widespread."""
    if not assessment.converged:
        warn(
            f"The dipole model did not converge{label}: its chains disagree, so the "
            f"probabilities may be off by {max(2 * assessment.error, 0.2):.1f}. Raise "
            "max_iter, or fit a window that holds fewer sources."
        )
    if assessment.n_outside:
        warn(
            f"The weights leave out {assessment.n_outside} of the probable sources"
            f"{label}, and the listed ones leave {100 * assessment.widespread:.0f} % "
            "of the response. Their time courses may hold that activity. Widen the "
            "mask, or fit without weights."
        )
    elif assessment.widespread > WIDESPREAD and assessment.converged:
        what = "The conditions differ widely" if is_contrast else "Much is left over"
        warn(
            f"{what}{label}: the sources leave {100 * assessment.widespread:.0f} % of "
            "the response, which is widespread or unlike any dipole's field. No few "
            "sources explain that part. To measure it at places of your choice, pass "
            "sources=."
        )


def likeness_of(fields: NDArray) -> NDArray:
    """Return the size of the correlation of each two whitened fields, (rank, n)."""
    units = fields / (np.linalg.norm(fields, axis=0) + 1e-300)
    return np.abs(units.T @ units)


def check_distinct(likeness: NDArray) -> None:
    """Warn of given sources whose fields correlate so much that they are one."""
    for i, j in combinations(range(len(likeness)), 2):
        if likeness[i, j] > _ALIKE:
            warn(
                f"The given sources {i + 1} and {j + 1} cannot be told apart: their "
                f"fields correlate by {likeness[i, j]:.2f}, so each takes up the "
                "other's activity. Keep one of them."
            )


def suspects_of(
    sources: list[Source], fields: Iterable[NDArray], label: str = ""
) -> list[Suspect]:
    """Return the sources, with their whitened fields, that are checked for artefacts.

    A numeric alpha also returns noise, whose maps mean nothing. So a source without a
    p-value is checked only if it is the strongest.
    """
    top = max((source.total_gof for source in sources), default=0)
    return [
        Suspect(f"source {i}{label}", source.position, source.time_course, field)
        for i, (source, field) in enumerate(zip(sources, fields), start=1)
        if source.p_value <= 1 or source.total_gof == top
    ]
