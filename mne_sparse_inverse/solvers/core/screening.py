"""Running solvers in step, so that they share their passes over the gain."""

from collections.abc import Generator, Sequence
from typing import Any, TypeVar

from numpy.typing import NDArray

from .rough import RoughGain
from .threads import one_thread

T = TypeVar("T")
# Work that yields an (n_channels, n) residual whenever it needs a pass over all
# sources, is sent its :meth:`RoughGain.norms`, and at last returns a T.
Screening = Generator[NDArray[Any], NDArray[Any], T]


@one_thread()
def run_screenings(gain: RoughGain, tasks: Sequence[Screening[T]]) -> list[T]:
    """Finish some tasks, so that each pass reads the gain once for all of them."""
    results: dict[int, T] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(tasks)))
    while True:
        asked = {}
        for i, answer in answers.items():
            try:
                asked[i] = tasks[i].send(answer)
            except StopIteration as end:
                results[i] = end.value
        if not asked:
            return [results[i] for i in range(len(tasks))]
        answers = dict(zip(asked, gain.norms(list(asked.values()))))
