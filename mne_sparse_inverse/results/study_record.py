"""All that is known of one group study, as plain data."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import suggest
from ..problem.geometry import Geometry
from .activity import Activity
from .generators import Generator, make_dipoles


@dataclass(eq=False, repr=False)
class StudyRecord:
    """What a study's tables, pictures and storage read; :class:`StudyFit` shows it."""

    method: str
    params: dict[str, Any]
    geometry: Geometry  # the template's
    activity: Activity  # the mean over subjects, in the fitted window
    generators: list[Generator]
    n_subjects: list[int]  # who show each source
    subjects: list[str]
    conditions: list[str]
    times: NDArray  # (n_times,) in s, with the baseline
    courses: NDArray  # (n_subjects, n_conditions, n_sources, n_times) in Am
    naves: NDArray  # (n_subjects, n_conditions)
    gofs: NDArray  # (n_subjects,) percent of each one's whitened data
    n_channels: NDArray  # (n_subjects,)
    likeness: NDArray  # (n_sources, n_sources): the fields' usual correlation
    cautions: list[str]

    certainty = None  # a study has no map of CARSS's

    def dipoles(self) -> list[mne.Dipole]:
        """Return one dipole per source, for the mean over subjects."""
        return make_dipoles(self.generators, self.activity, self.geometry)

    def summary(self) -> str:
        """Describe the study in one line."""
        count, (start, end) = len(self.generators), 1e3 * self.activity.times[[0, -1]]
        return (
            f"{self.method}, {len(self.subjects)} subjects, {count} "
            f"source{'s' * (count != 1)}, {start:z.0f} to {end:z.0f} ms"
        )

    def compared(self) -> tuple[str, str] | None:
        """Return the conditions that reports test: the contrast, or the only two."""
        names = self.params["contrast"] or self.conditions
        return (names[0], names[1]) if len(names) == 2 else None

    def courses_of(self, name: str) -> tuple[NDArray, set[int]]:
        """Return a condition's waveforms, and the conditions that its tags pool."""
        own = matching(self.conditions, name)
        if not own:
            raise ValueError(
                f"The study has no condition {name!r}. Use one of "
                f"{', '.join(map(repr, self.conditions))}."
                f"{suggest(name, self.conditions)}"
            )
        shares = self.naves[:, own] / self.naves[:, own].sum(axis=1, keepdims=True)
        return np.einsum("nc,ncst->nst", shares, self.courses[:, own]), set(own)


def matching(conditions: list[str], name: str) -> list[int]:
    """Return the condition of this name, or else all that have its tags."""
    if name in conditions:
        return [conditions.index(name)]
    tags = set(str(name).split("/"))
    return [i for i, each in enumerate(conditions) if tags <= set(each.split("/"))]
