"""Passes over the gain in single precision, which several problems can share."""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .blocks import block_norms, cached_parts, chunks, correlate
from .threads import for_each

T = TypeVar("T")
# Work that yields a few (n_channels, n) arrays whenever it needs a pass over all
# sources, is sent their :meth:`RoughGain.norms`, and at last returns a T.
Screening = Generator[list[NDArray[Any]], NDArray[Any], T]


class RoughGain(NamedTuple):
    """A gain and its rounded copy, with which products take half the time."""

    exact: NDArray  # (n_sources, n_orient, n_channels)
    single: NDArray  # the same in float32
    sizes: NDArray  # (n_sources,) the norm of each block

    @classmethod
    def of(cls, gain: NDArray) -> "RoughGain":
        """Round a gain."""
        single, sizes = np.empty(gain.shape, np.float32), np.empty(len(gain))

        def fill(part: slice) -> None:
            single[part] = gain[part]
            sizes[part] = block_norms(single[part])

        for_each(fill, cached_parts(gain))
        return cls(gain, single, sizes)

    def errors(self, residual: NDArray) -> NDArray:
        """Return the most that rounding changes each source's correlation norm."""
        rounding = (self.exact.shape[2] + 100) * float(np.finfo(np.float32).eps)
        return rounding * float(np.linalg.norm(residual)) * self.sizes

    def norms(self, residuals: Sequence[NDArray]) -> NDArray:
        """Return the correlation norms, (n_residuals, n_sources), from one product."""
        joined = np.hstack(residuals, dtype=np.float32)
        widths = [each.shape[1] for each in residuals]
        owners = np.eye(len(widths), dtype=np.float32).repeat(widths, axis=0)
        energies = np.empty((len(self.sizes), len(widths)))
        for part in chunks(len(energies), self.single.shape[1] * len(owners)):
            products = correlate(self.single[part], joined)
            np.square(products, out=products)
            energies[part] = np.einsum("sot->st", products) @ owners
        return np.sqrt(energies.T, order="C")

    def run(self, tasks: Sequence[Screening[T]]) -> list[T]:
        """Finish some tasks in step, so that each pass reads the gain once for all."""
        results: dict[int, T] = {}
        answers: dict[int, NDArray | None] = dict.fromkeys(range(len(tasks)))
        while True:
            asked = {}
            for i, answer in answers.items():
                try:
                    asked[i] = (
                        next(tasks[i]) if answer is None else tasks[i].send(answer)
                    )
                except StopIteration as end:
                    results[i] = end.value
            if not asked:
                return [results[i] for i in range(len(tasks))]
            norms = self.norms([each for own in asked.values() for each in own])
            ends = np.cumsum([len(own) for own in asked.values()])
            answers = dict(zip(asked, np.split(norms, ends[:-1])))
