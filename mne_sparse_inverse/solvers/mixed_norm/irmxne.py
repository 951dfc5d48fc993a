"""irMxNE from end to end, at a given penalty or at one that it chooses."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import block_norms, energy, fewest_samples, flat, predict
from ..core.debias import debiased
from ..core.rough import RoughGain
from ..core.screening import Screening, run_screenings
from ..core.solution import Recording, Sites, Solution, Stopping, as_table
from ..core.threads import one_thread
from ..selection.judge import Judge, n_sites
from ..selection.noise import EXACT
from ..selection.placement import Placement, place
from .mxne import Hint, MxNE
from .reweighting import lone_amplitude, reweight, root_penalty

_PATH = 80 * 0.6 ** np.arange(6)  # percent
_PATH_TOL = 1e-2  # the path only proposes supports
_PATH_REWEIGHTINGS = 10
_SURPLUS = 1  # proposals judged beyond the needed sources


@dataclass(frozen=True)
class Selection:
    """The sources that automatic selection found, and how."""

    placement: Placement
    alpha: float
    path: dict[str, NDArray]
    complete: bool  # False if max_iter cut the path short

    def noted_in(self, solution: Solution) -> Solution:
        """Return a solution on these sources, with their error bars and the verdict."""
        groups = self.placement.groups_of(solution.active)
        return replace(
            solution,
            groups=groups if len(groups) == len(solution.active) else None,
            converged=solution.converged and self.complete,
            verdict=self.placement.verdict,
        )


@dataclass(frozen=True)
class IrMxNESolver:
    """irMxNE on one model, for any number of recordings."""

    sites: Sites
    rough: RoughGain  # of all sites, or of the proposers
    alpha: float | None  # percent; None to choose it
    n_reweightings: int
    debias: bool
    stop: Stopping
    proposers: NDArray | None = (
        None  # the only sites that automatic selection starts at
    )

    def __call__(self, recording: Recording) -> Solution:
        """Solve one recording."""
        if self.alpha is not None:
            return self.together([recording])[0]
        with one_thread():
            basis = fewest_samples(recording.whitened)
            data = recording.whitened @ basis.T
        return self._finished(self._automatic(recording, data), data, basis)

    def together(self, recordings: list[Recording]) -> list[Solution]:
        """Solve several at the given alpha; they share the passes over all sources."""
        assert self.alpha is not None
        tasks = [self._solving(each, self.alpha) for each in recordings]
        return run_screenings(self.rough, tasks)

    def _solving(self, recording: Recording, alpha: float) -> Screening[Solution]:
        basis = fewest_samples(recording.whitened)
        data = recording.whitened @ basis.T
        convex = MxNE(self.rough, data, (yield data))
        if convex.largest_penalty == 0:
            return Solution.empty(convex.gain.shape[1], basis.shape[1])
        if isinstance(recording.hint, Hint):
            convex.start_from(recording.hint)
        start = yield from convex.solving(
            convex.largest_penalty * (alpha / 100), self.stop
        )
        solution = _reweighted(convex, start, alpha, self.n_reweightings, self.stop)
        return self._finished(replace(solution, hint=convex.hint()), data, basis)

    def _finished(self, solution: Solution, data: NDArray, basis: NDArray) -> Solution:
        if self.debias:
            solution = debiased(self.sites.gain, data, solution)
        return replace(solution, amplitudes=solution.amplitudes @ basis)

    def _automatic(self, recording: Recording, data: NDArray) -> Solution:
        sites, rough, stop = self.sites, self.rough, self.stop
        selection = select_sources(sites, rough, recording, stop, self.proposers)
        if not selection.placement.sources:
            solution = Solution.empty(sites.gain.shape[1], data.shape[1])
        elif self.n_reweightings:
            solution = _on_sources(sites, data, selection, self.n_reweightings, stop)
        else:
            whole = rough if self.proposers is None else RoughGain.of(sites.gain)
            solution = _at_alpha(MxNE(whole, data), selection.alpha, 0, stop)
        return replace(selection.noted_in(solution), path=selection.path)


def select_sources(
    sites: Sites,
    rough: RoughGain,
    recording: Recording,
    stop: Stopping,
    proposers: NDArray | None = None,
) -> Selection:
    """Walk down in alpha; keep the best set in which every source is needed."""
    with one_thread():
        judge = Judge.of(sites, recording, stop.max_iter)
    size = energy(judge.data)
    convex = MxNE(rough, judge.data / np.sqrt(size))
    rows = [dict(alpha=100.0, n_proposed=0, n_significant=0, unexplained=100.0)]
    best, complete = judge.first, stop.max_iter >= len(_PATH)
    for alpha in _PATH[: stop.max_iter * (convex.largest_penalty > 0)]:
        solution = _at_alpha(
            convex, alpha, _PATH_REWEIGHTINGS, stop.loosened(_PATH_TOL)
        )
        order = np.argsort(-block_norms(solution.amplitudes))
        proposed = solution.active[order][: n_sites(best) + _SURPLUS]
        proposed = proposed if proposers is None else proposers[proposed]
        with one_thread():
            if len(proposed) >= len(best):  # fewer cannot stand for as many courses
                best = judge.challenged(best, tuple(proposed.tolist()))
            left = judge.rule.left(judge.scan.span(best)).sum() / size
        rows.append(
            dict(
                alpha=alpha,
                n_proposed=len(solution.active),
                n_significant=n_sites(best),
                unexplained=100 * left,
            )
        )
        if len(solution.active) >= n_sites(best):
            complete = stop.max_iter > len(rows)
            break
    with one_thread():
        placement = place(judge, best)
    for row in rows:  # placing makes one of close sources
        row["n_significant"] = min(row["n_significant"], len(placement.sources))
    return Selection(placement, float(rows[-1]["alpha"]), as_table(rows), complete)


def _at_alpha(
    convex: MxNE, alpha: float, n_reweightings: int, stop: Stopping
) -> Solution:
    start = convex.solve(convex.largest_penalty * (alpha / 100), stop)
    return _reweighted(convex, start, alpha, n_reweightings, stop)


def _reweighted(
    convex: MxNE, start: Solution, alpha: float, n_reweightings: int, stop: Stopping
) -> Solution:
    penalty, start = convex.largest_penalty * (alpha / 100), replace(start, alpha=alpha)
    if not len(start.active):
        return start
    reference = lone_amplitude(convex.gain[[convex.best_source]], convex.data)
    constant = root_penalty(penalty, reference, block_norms(start.amplitudes).max())
    return reweight(convex.gain, convex.data, start, constant, n_reweightings, stop)


def _on_sources(
    sites: Sites,
    data: NDArray,
    selection: Selection,
    n_reweightings: int,
    stop: Stopping,
) -> Solution:
    """Solve the reweighted problem on the selected sources, keeping all of them."""
    gain = selection.placement.gain(sites)
    with one_thread():
        fitted = np.linalg.lstsq(flat(gain).T, data, rcond=1e-7)[0]
    amplitudes = fitted.reshape(*gain.shape[:2], -1)
    start = Solution(np.arange(len(gain)), amplitudes, alpha=selection.alpha)
    # The penalty is there to calm noise, so it must not outweigh the noise.
    noise = energy(data - predict(gain, amplitudes)) / len(data) + EXACT
    ceiling = np.sqrt(noise * block_norms(amplitudes)) * block_norms(gain)
    constant = 0.25 * float(ceiling.min())
    for _ in range(min(stop.max_iter, 20)):
        solution = reweight(gain, data, start, constant, n_reweightings, stop)
        if len(solution.active) == len(gain):
            break
        constant /= 2
    return replace(solution, active=selection.placement.active[solution.active])
