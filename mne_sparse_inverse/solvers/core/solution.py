"""What every solver takes and returns."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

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
    mirrored: NDArray | None = None  # (n_sources, 3); by default with x negated
    is_template: bool = False  # the head is another person's


class Trials(NamedTuple):
    """The noise in an average, cut into independent parts.

    With random signs, their sum is like that noise.
    """

    parts: NDArray  # (n_parts, n_channels, n_cosines), scaled like the average
    leverage: float = 0.0  # the share of one sample in the whitener, if they made it


class Recording(NamedTuple):
    """The data of one problem, scaled so that the whitened data have unit norm."""

    whitened: NDArray  # (rank, n_times)
    lengths: list[int]  # samples of each recording, if several are joined in time
    sfreq: float
    norm: float = 1.0  # what the whitened data were divided by
    hint: object = None  # from an earlier solution
    trials: Trials | None = None
    diagonal_noise: bool = False  # the covariance that whitened it was diagonal


class Group(NamedTuple):
    """Active sources that make up one generator."""

    members: NDArray  # sorted indices into the gain
    area: float = float("nan")  # of a patch: m², or m³ in a volume
    radius: float = float("nan")  # m: holds the truth at 90 %, if the head is right
    p_value: float = float("nan")
    area_range: tuple[float, float] = (float("nan"),) * 2  # a 90 % interval
    core: NDArray | None = None  # the members that surely belong
    rim: NDArray | None = None  # the other sources that may belong


class Verdict(NamedTuple):
    """What automatic selection has to say beyond the sources."""

    doubtful_noise: bool = False  # the residual is far from white in space
    narrow_band: bool = False  # without trials, such noise can pass for sources
    unexplained: float = 0.0  # the share of a clear response that the sources leave
    ambiguous: tuple[tuple[int, ...], ...] = ()  # pairs that may be one, or the reverse


@dataclass(frozen=True)
class Solution:
    """The active sources and their amplitudes. A method with more subclasses it."""

    active: NDArray  # (n_active,) sorted indices into the gain
    amplitudes: NDArray  # (n_active, n_orient, n_times)
    gap: float = 0.0  # relative optimality measure of the last problem solved
    converged: bool = True
    alpha: float = 100.0  # percent
    path: dict[str, NDArray] = field(default_factory=dict)  # columns of a table
    chosen: dict[str, Any] = field(default_factory=dict)  # automatic settings
    advice: str = ""  # what to change, if it did not converge for a special reason
    groups: list[Group] | None = None  # by default every active source is one
    verdict: Verdict = Verdict()
    hint: object = None  # what makes the same solver quicker on nearly the same data

    @staticmethod
    def empty(n_orient: int, n_times: int) -> "Solution":
        """Return the solution with no source."""
        return Solution(np.zeros(0, dtype=np.intp), np.zeros((0, n_orient, n_times)))

    def segment(self, samples: slice, factor: float) -> Self:
        """Return the part for one recording of several, times a factor."""
        return replace(self, amplitudes=factor * self.amplitudes[..., samples])


def as_table(rows: list[dict[str, float]]) -> dict[str, NDArray]:
    """Turn a list of records into columns."""
    return {key: np.array([row[key] for row in rows]) for key in (rows or [{}])[0]}
