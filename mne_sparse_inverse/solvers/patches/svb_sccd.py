"""SVB-SCCD from end to end, at a given penalty or at one that it chooses."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import energy
from ..core.graph import Mesh
from ..core.solution import Group, Recording, Sites, Solution, as_table
from ..core.threads import one_thread
from ..selection.dipole_fit import without
from ..selection.judge import Judge
from ..selection.placement import unexplained
from .borders import refine_borders
from .extent import measured
from .fused_lasso import FusedLasso
from .patch_model import Patches
from .problem import NEARLY_VARIATION, ROUGH_TOL, PatchProblem, PatchSettings
from .regrouping import regroup
from .significance import PatchJudge

_PATH = 60 * 0.6 ** np.arange(12)  # percent
_PATIENCE = 2  # steps without a better model that end the path
_CLEAR = 10.0  # nats by which a model must be better, to count as that
_GRACE = 2  # steps, beyond one per dipole, that the map gets to show them all
_IN_NOISE = 6  # a map with so many patches that are not needed has reached the noise
_WIDEST = 4000  # sources in the working set
_BORDER_ROUNDS = 8


class _Path(NamedTuple):
    alpha: float  # the best; 100 if no patch is needed
    proposals: list[Patches]
    table: dict[str, NDArray]
    complete: bool  # False if max_iter cut it short


def solve_svb_sccd(
    sites: Sites, mesh: Mesh, recording: Recording, *, settings: PatchSettings
) -> Solution:
    """Run SVB-SCCD."""
    with one_thread():
        problem = PatchProblem(sites, mesh, recording.whitened, settings)
        if settings.alpha is None:
            dipoles = Judge.of(sites, recording, settings.stop.max_iter)
            solution = _automatic(problem, mesh, PatchJudge(problem.model, dipoles))
        else:
            solution = _at_alpha(problem, mesh, settings.alpha)
    return replace(solution, chosen=dict(n_components=len(problem.basis)))


def _at_alpha(problem: PatchProblem, mesh: Mesh, alpha: float) -> Solution:
    if alpha == 100 or problem.largest == 0:
        return _solution(problem, [], alpha, 0.0)
    stop = problem.settings.stop
    gap = problem.solve(problem.lasso, alpha, stop)
    patches = problem.cut(problem.lasso)
    if problem.settings.debias:
        patches = refine_borders(
            problem.model, patches, min(_BORDER_ROUNDS, stop.max_iter)
        )
    groups = [Group(patch, float(mesh.areas[patch].sum())) for patch in patches]
    return _solution(problem, groups, alpha, gap)


def _automatic(problem: PatchProblem, mesh: Mesh, judge: PatchJudge) -> Solution:
    settings, path = problem.settings, _walk(problem, judge)
    patches, gap = Patches(), 0.0
    if path.alpha < 100:
        gap = problem.solve(problem.lasso, path.alpha, settings.stop)
        patches = judge.significant(problem.cut(problem.lasso))
        if settings.debias:
            patches = regroup(judge, [*path.proposals, patches], settings.stop.max_iter)
    groups = measured(judge, mesh, patches, reshape=settings.debias) if patches else []
    solution = _solution(problem, groups, path.alpha, gap)
    return replace(
        solution,
        path=path.table,
        converged=solution.converged and path.complete,
        verdict=judge.placement.verdict._replace(
            unexplained=unexplained(judge.dipoles, judge.model.span(patches))
        ),
    )


def _solution(
    problem: PatchProblem, groups: list[Group], alpha: float, gap: float
) -> Solution:
    return Solution(
        *problem.estimate([group.members for group in groups]),
        gap,
        gap <= problem.settings.stop.tol,
        alpha,
        groups=sorted(groups, key=lambda group: -group.area),
    )


def _alphas(problem: PatchProblem) -> NDArray:
    """Return the values of alpha to try."""
    if problem.largest == 0:
        return _PATH[:0]
    if 0 < problem.settings.sparsity < NEARLY_VARIATION:
        # Near alpha=100 the map is then constant; patches come where edges give way.
        on_edges = problem.lasso.base.scaled(1.0, 0.0).dual_bound(problem.correlations)
        return _PATH * min(on_edges / problem.largest or 1.0, 1.0)
    return _PATH


def _walk(problem: PatchProblem, judge: PatchJudge) -> _Path:
    """Lower alpha while the patches improve, and leave the map at the best."""
    model, lasso, n_dipoles = judge.model, problem.lasso, len(judge.placement.sources)
    stop, data, alphas = problem.settings.stop, model.fit.data, _alphas(problem)
    alphas, rough = alphas[: len(alphas) * bool(n_dipoles)], stop.loosened(ROUGH_TOL)
    if (telling := problem.telling_samples(lasso.data)) is not lasso.data:
        lasso = FusedLasso(lasso.gain, telling, lasso.base, rough.tol)
    at_best = lasso.snapshot()
    proposals: list[Patches] = []
    nothing = model.cost([])
    rows = [dict(alpha=100.0, n_patches=0, unexplained=100.0, score=0.0)]
    chosen, best, n_idle, complete = 100.0, 0.0, 0, True
    for step, alpha in enumerate(alphas[: stop.max_iter], start=1):
        if np.isinf(problem.solve(lasso, alpha, rough)):
            break
        proposed = problem.cut(lasso)
        patches = judge.significant(proposed)
        score = model.cost(patches) - nothing
        left = 100 * energy(without(model.span(patches), data)) / energy(data)
        rows.append(
            dict(alpha=alpha, n_patches=len(patches), unexplained=left, score=score)
        )
        proposals += [patches] * bool(patches)
        n_idle += bool(proposed) and max(len(proposed), step - _GRACE) >= n_dipoles
        if patches and (score < best or chosen == 100):
            n_idle *= chosen < 100 and score > best - _CLEAR
            chosen, best, at_best = float(alpha), score, lasso.snapshot()
        if proposals:  # from now on, a map that spreads this far has reached the noise
            lasso.most_sources = max(_WIDEST, 3 * sum(map(len, proposals[-1])))
        in_noise = len(proposed) - _IN_NOISE >= len(patches) >= n_dipoles
        if in_noise or n_idle >= _PATIENCE:
            break
    else:
        complete = stop.max_iter >= len(alphas)
    lasso.most_sources = np.inf
    lasso.restore(at_best)
    return _Path(chosen, proposals, as_table(rows), complete)
