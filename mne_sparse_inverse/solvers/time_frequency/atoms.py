"""A solution that keeps its time-frequency coefficients."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from numpy.typing import NDArray

from ..core.gabor import GaborFrame
from ..core.solution import Solution, Stopping
from .tf_mxne import TFSolution
from .tf_splitting import MANY


class Atoms(NamedTuple):
    """The coefficients of one Gabor dictionary."""

    wsize: int
    tstep: int
    start: int  # the first sample of the recording that it covers
    values: NDArray  # (n_active, n_orient, n_freqs, n_steps), complex


@dataclass(frozen=True, kw_only=True)
class AtomSolution(Solution):
    """Time courses, and the atoms that make them up."""

    atoms: list[Atoms]

    def segment(self, samples: slice, factor: float) -> Self:
        """Return the part for one recording of several, times a factor."""
        own = [
            atoms._replace(start=0, values=factor * atoms.values)
            for atoms in self.atoms
            if atoms.start == samples.start
        ]
        return replace(super().segment(samples, factor), atoms=own)


def as_solution(frame: GaborFrame, result: TFSolution, stop: Stopping) -> AtomSolution:
    """Turn coefficients into time courses, and keep them per dictionary."""
    active, (coefficients, *_, gap), crowded = result
    crowded |= len(active) > MANY
    return AtomSolution(
        active,
        frame.synthesise(coefficients),
        gap,
        converged=gap <= stop.tol,
        advice=f"It stopped at {len(active)} active sources: raise alpha." * crowded,
        atoms=[
            Atoms(d.wsize, d.tstep, d.samples.start, values)
            for d, values in zip(frame.dictionaries, frame.spectrograms(coefficients))
        ],
    )
