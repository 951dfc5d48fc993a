"""What every solver takes and returns."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Stopping(NamedTuple):
    """When loops end: at a relative tolerance, or after so many rounds."""

    tol: float
    max_iter: int

    def loosened(self, tol: float) -> "Stopping":
        """Return the rule for a step that needs no more than ``tol``."""
        return self._replace(tol=max(self.tol, tol))

    def beyond(self, empty_gap: float) -> "Stopping":
        """Tighten the tolerance, or near alpha=100 the empty solution would meet it."""
        return self._replace(tol=min(self.tol, max(0.01 * empty_gap, 1e-14)))


class Sites(NamedTuple):
    """The candidate sources."""

    gain: NDArray  # (n_sources, n_orient, rank), weighted
    positions: NDArray  # (n_sources, 3) in m
    prior: NDArray  # (n_sources,) the user's weights, at most 1
    scale: NDArray  # (n_sources,) the factor by which the gain was weighted


class Hint(NamedTuple):
    """What irMxNE learnt on nearly the same data, which makes it quicker."""

    alpha: float  # percent
    active: NDArray  # (n_active,) the convex problem's sources at that alpha
    variances: NDArray  # (n_active,)
    n_sources: int = 0  # how many automatic selection kept


class Recording(NamedTuple):
    """The data of one problem, scaled so that the whitened data have unit norm."""

    whitened: NDArray  # (rank, n_times)
    lengths: list[int]  # samples of each recording, if several are joined in time
    sfreq: float
    norm: float = 1.0  # what the whitened data were divided by
    hint: Hint | None = None


class Group(NamedTuple):
    """Active sources that make up one generator."""

    members: NDArray  # sorted indices into the gain
    area: float = float("nan")  # of a patch: m², or m³ in a volume


class Atoms(NamedTuple):
    """The coefficients of one Gabor dictionary."""

    wsize: int
    tstep: int
    start: int  # the first sample of the recording that it covers
    values: NDArray  # (n_active, n_orient, n_freqs, n_steps), complex


@dataclass
class Solution:
    """The active sources and their amplitudes."""

    active: NDArray  # (n_active,) sorted indices into the gain
    amplitudes: NDArray  # (n_active, n_orient, n_times)
    gap: float = 0.0  # relative optimality measure of the last problem solved
    converged: bool = True
    alpha: float = 100.0  # percent
    path: dict[str, NDArray] = field(default_factory=dict)  # columns of a table
    chosen: dict[str, Any] = field(default_factory=dict)  # automatic settings
    advice: str = ""  # what to change, if it did not converge for a special reason
    groups: list[Group] | None = None  # by default every active source is one
    atoms: list[Atoms] = field(default_factory=list)
    certainty: NDArray | None = None  # (n_sources,)
    hint: Hint | None = None
    # Indices and values of a map that is shown in place of the amplitudes.
    standardised: tuple[NDArray, NDArray] | None = None

    @classmethod
    def empty(cls, n_orient: int, n_times: int) -> "Solution":
        """Return the solution with no source."""
        return cls(np.zeros(0, dtype=np.intp), np.zeros((0, n_orient, n_times)))

    def segment(self, samples: slice, factor: float) -> "Solution":
        """Return the part for one recording of several, times a factor."""
        standardised = self.standardised
        if standardised is not None:
            standardised = standardised[0], factor * standardised[1][..., samples]
        return replace(
            self,
            amplitudes=factor * self.amplitudes[..., samples],
            atoms=[
                atoms._replace(start=0, values=factor * atoms.values)
                for atoms in self.atoms
                if atoms.start == samples.start
            ],
            standardised=standardised,
        )


def as_table(rows: list[dict[str, float]]) -> dict[str, NDArray]:
    """Turn a list of records into columns."""
    return {key: np.array([row[key] for row in rows]) for key in (rows or [{}])[0]}
