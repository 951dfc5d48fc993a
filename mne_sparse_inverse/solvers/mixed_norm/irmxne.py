"""irMxNE from end to end, at a given penalty or at one that it chooses."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import block_norms, energy, time_basis
from ..core.debias import debiased
from ..core.solution import Recording, Sites, Solution, Stopping, as_table
from ..core.threads import one_thread
from ..selection.dipole_fit import DipoleFit, Support
from ..selection.noise import EXACT
from ..selection.support import SupportJudge
from .mxne import Hint, MxNE
from .reweighting import lone_amplitude, reweight, root_penalty

_PATH = 90 * 0.75 ** np.arange(22)  # percent, down to 0.2
_PATH_TOL = 1e-3  # the path only proposes supports
_PATH_REWEIGHTINGS = 15
_SPARE = 2  # proposals judged beyond a hint's number of sources
_SURPLUS = 4  # so many unneeded sources show that the path has reached the noise


@dataclass(frozen=True)
class Selection:
    """The sources that automatic selection found, and how."""

    support: Support
    alpha: float
    constant: float  # of the reweighted penalties at that alpha
    path: dict[str, NDArray]
    complete: bool  # False if max_iter cut the path short
    hint: Hint | None  # one step past the chosen alpha, where no source is marginal


def solve_irmxne(
    sites: Sites,
    recording: Recording,
    *,
    alpha: float | None,
    n_reweightings: int,
    debias: bool,
    stop: Stopping,
) -> Solution:
    """Run irMxNE; ``alpha`` is in percent, or None to choose it."""
    with one_thread():
        basis = time_basis(recording.whitened)
    gain, data = sites.gain, recording.whitened @ basis.T
    convex = MxNE(gain, data)
    if convex.largest_penalty == 0:
        return Solution.empty(gain.shape[1], basis.shape[1])
    hint = recording.hint if isinstance(recording.hint, Hint) else None
    if hint is not None:
        convex.start_from(hint)
    if alpha is not None:
        solution = _at_alpha(convex, alpha, n_reweightings, stop)[0]
        solution = replace(solution, hint=convex.hint(alpha))
    else:
        judge = SupportJudge(DipoleFit(sites, data, stop.max_iter))
        selection = select_sources(convex, judge, stop, hint)
        if n_reweightings and selection.support:
            solution = _on_support(judge, selection, n_reweightings, stop)
        else:
            solution = _at_alpha(MxNE(gain, data), selection.alpha, 0, stop)[0]
        solution = replace(
            solution,
            path=selection.path,
            hint=selection.hint,
            converged=solution.converged and selection.complete,
        )
    if debias:
        solution = debiased(gain, data, solution)
    return replace(solution, amplitudes=solution.amplitudes @ basis)


def select_sources(
    convex: MxNE, judge: SupportJudge, stop: Stopping, given: Hint | None = None
) -> Selection:
    """Walk down in alpha; keep the best fit in which every source is significant.

    With a ``given`` hint, the path is the one step at its alpha.
    """
    path = _PATH if given is None else np.array([given.alpha])
    rough = stop.loosened(_PATH_TOL)
    rows = [dict(alpha=100.0, n_proposed=0, n_significant=0, unexplained=100.0)]
    support: Support = ()
    chosen, chosen_constant, best, n_idle = 100.0, 0.0, 1.0, 0
    fit, hint = judge.fit, None
    complete = stop.max_iter >= len(path)
    for alpha in path[: stop.max_iter]:
        solution, constant = _at_alpha(convex, alpha, _PATH_REWEIGHTINGS, rough)
        order = np.argsort(-block_norms(solution.amplitudes))[: judge.capacity]
        proposed = tuple(sorted(solution.active[order].tolist()))
        count = len(support) + _SURPLUS if given is None else given.n_sources + _SPARE
        with one_thread():
            needed = judge.refine(fit.strongest(proposed, count))
            unexplained = fit.misfit(needed) / energy(fit.data)
            is_better = judge.prefers(needed, support)
        rows.append(
            dict(
                alpha=alpha,
                n_proposed=len(solution.active),
                n_significant=len(needed),
                unexplained=100 * unexplained,
            )
        )
        n_idle += 1
        if is_better:
            support, chosen, chosen_constant = needed, float(alpha), constant
            best, n_idle = unexplained, 0
        if support and n_idle <= 1:
            hint = convex.hint(alpha)._replace(n_sources=len(support))
        in_noise = len(solution.active) >= len(support) + _SURPLUS
        if best < EXACT or in_noise and n_idle >= 2:
            complete = True
            break
    with one_thread():
        support = fit.centre(support, judge.chance(support))
    return Selection(support, chosen, chosen_constant, as_table(rows), complete, hint)


def _at_alpha(
    convex: MxNE, alpha: float, n_reweightings: int, stop: Stopping
) -> tuple[Solution, float]:
    """Return the solution and the constant of its reweighted penalties."""
    penalty = convex.largest_penalty * (alpha / 100)
    start = replace(convex.solve(penalty, stop), alpha=alpha)
    if not len(start.active):
        return start, 0.0
    reference = lone_amplitude(convex.gain[[convex.best_source]], convex.data)
    constant = root_penalty(penalty, reference, block_norms(start.amplitudes).max())
    solution = reweight(convex.gain, convex.data, start, constant, n_reweightings, stop)
    return solution, constant


def _on_support(
    judge: SupportJudge, selection: Selection, n_reweightings: int, stop: Stopping
) -> Solution:
    """Solve the reweighted problem on the selected sites, keeping all of them."""
    fit, support = judge.fit, selection.support
    with one_thread():
        start = Solution(
            np.array(support), fit.amplitudes(support), alpha=selection.alpha
        )
        chance = judge.chance(support)
    # The penalty is there to calm noise, so it must not outweigh the noise.
    sizes = block_norms(start.amplitudes)
    ceiling = np.sqrt(chance * sizes) * block_norms(fit.gain[start.active])
    constant = min(selection.constant, 0.25 * float(ceiling.min()))
    for _ in range(min(stop.max_iter, 20)):
        solution = reweight(fit.gain, fit.data, start, constant, n_reweightings, stop)
        if len(solution.active) == len(support):
            break
        constant /= 2
    return solution
