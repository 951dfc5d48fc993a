"""All that is known of one fit, as plain data."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import mne
from numpy.typing import NDArray

from ..problem.geometry import Geometry
from .activity import Activity
from .generators import Generator, make_dipoles
from .parts import Coefficients
from .unmixing import Sensing, Spread


@dataclass(frozen=True)
class Extras:
    """What only some methods have."""

    coefficients: list[Coefficients] = field(default_factory=list)
    certainty: NDArray | None = None  # (n_sources,) over the geometry


class HasSources(Protocol):
    """What a table or a picture of sources needs: a fit, or a study."""

    geometry: Geometry
    generators: list[Generator]
    cautions: list[str]

    @property
    def certainty(self) -> NDArray | None:
        """CARSS's map over the geometry."""

    def dipoles(self) -> list[mne.Dipole]:
        """Return one dipole per generator."""

    def summary(self) -> str:
        """Describe the result in one line."""


@dataclass(eq=False, repr=False)
class FitRecord:
    """What tables, pictures and storage read. :class:`SparseFit` is its facade."""

    method: str
    params: dict[str, Any]
    alpha: float
    path: dict[str, NDArray]
    converged: bool
    gap: float
    gof: float
    evoked: mne.Evoked
    residual: mne.Evoked
    coefficients: list[Coefficients]
    geometry: Geometry
    activity: Activity
    generators: list[Generator]
    certainty: NDArray | None  # (n_sources,)
    gof_over_time: NDArray  # (n_times,) in percent
    extended: bool  # the generators are patches, and the estimate is dense
    cautions: list[str]
    sensing: Sensing | None = None  # files before format 3 lack it
    spread: Spread | None = None  # only a fit of epochs has it

    def dipoles(self) -> list[mne.Dipole]:
        """Return one dipole per generator."""
        return make_dipoles(self.generators, self.activity, self.geometry)

    def summary(self) -> str:
        """Describe the fit in one line."""
        count = len(self.generators)
        nouns = ("patch", "patches") if self.extended else ("source", "sources")
        start, end = 1e3 * self.activity.times[[0, -1]]
        return (
            f"{self.method}, {count} {nouns[count != 1]}, {start:z.0f} to {end:z.0f} "
            f"ms, GOF {self.gof:.1f} %, alpha {self.alpha:.3g}"
            f"{'' if self.converged else ', NOT converged'}"
        )
