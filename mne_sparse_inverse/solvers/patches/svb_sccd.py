"""SVB-SCCD from end to end: components, penalty, reweighting and patches."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import correlate, energy, time_basis
from ..core.components import signal_basis
from ..core.graph import Mesh, components
from ..core.solution import Group, Recording, Sites, Solution, Stopping, as_table
from ..core.threads import one_thread
from ..selection.dipole_fit import DipoleFit, without
from ..selection.judge import Judge
from .borders import refine_borders
from .extent import measured
from .fused_lasso import FusedLasso
from .fused_penalty import FusedPenalty
from .patch_model import Patches, PatchModel
from .regrouping import regroup
from .significance import PatchJudge

_PATH = 60 * 0.6 ** np.arange(12)  # percent
_PATH_TOL = 2e-2  # the path only proposes patches
_NEARLY_VARIATION = 0.05  # a sparsity below this hardly shapes the patches
_PATIENCE = 2  # steps without a better model that end the path
_SHARPNESS = 0.3  # of the largest amplitude: reweighting halves the penalty here
_WIDEST = 4000  # sources in the working set
_BORDER_ROUNDS = 8


@dataclass(frozen=True)
class PatchSettings:
    """The user's choices."""

    alpha: float | None  # percent; None to choose it
    sparsity: float
    over_time: bool  # the L1,2 norm rather than L1
    n_components: int | str | None
    n_reweightings: int
    debias: bool
    stop: Stopping


def fused_problem(
    sites: Sites, mesh: Mesh, sparsity: float, over_time: bool
) -> tuple[NDArray, FusedPenalty, NDArray]:
    """Return the gain of physical amplitudes, the unit penalty and the weights.

    Differences must be taken between physical amplitudes, so the depth and prior
    weights move from the gain's columns into the penalty. A solution times the
    weights is in the units of ``sites.gain``.
    """
    weights = np.median(sites.scale) / sites.scale
    penalty = FusedPenalty(
        mesh.edges,
        weights[mesh.edges].mean(axis=1),
        sparsity * weights,
        sites.gain.shape[1],
        over_time,
    )
    return sites.gain * weights[:, None, None], penalty, weights


def solve_svb_sccd(
    sites: Sites, mesh: Mesh, recording: Recording, *, settings: PatchSettings
) -> Solution:
    """Run SVB-SCCD."""
    gain, unit, weights = fused_problem(
        sites, mesh, settings.sparsity, settings.over_time
    )
    stop, data = settings.stop, recording.whitened
    with one_thread():
        signal = signal_basis(data)
        basis = signal
        if settings.n_components != "auto":
            basis = time_basis(data)[: settings.n_components]
        fit = DipoleFit(sites._replace(gain=gain), data @ signal.T, stop.max_iter)
        model, judge = PatchModel(fit, mesh.edges), None
        # The L1,2 norm is blind to rotations of time; L1 needs the samples back.
        fitted = data @ basis.T if settings.over_time else data @ basis.T @ basis
        if settings.alpha is None and settings.debias:  # then no map is returned
            fitted = _telling_samples(fitted, len(signal), settings)
        correlations = correlate(gain, fitted).reshape(len(gain), -1)
        largest = unit.dual_bound(correlations)
        solution = replace(
            Solution.empty(gain.shape[1], data.shape[1]),
            groups=[],
            chosen=dict(n_components=len(basis)),
        )
        lasso = FusedLasso(gain, fitted, unit, stop.tol)
        if settings.alpha is None:
            judge = PatchJudge(model, Judge(sites, recording, stop.max_iter))
            path = _path(unit, correlations, largest, settings)
            proposals, solution = _select(
                lasso, judge, largest, path, settings, solution
            )
        else:
            solution = replace(solution, alpha=settings.alpha)
        if solution.alpha == 100 or largest == 0:
            return replace(
                solution, doubtful_noise=bool(judge and judge.noise([]).is_doubtful)
            )
        gap = _solve(lasso, largest * solution.alpha / 100, settings, stop)
        patches = _cut(model, lasso, settings)
        if judge is not None:
            patches = judge.significant(patches)
        if settings.debias:
            if judge is not None:
                patches = regroup(judge, [*proposals, patches], stop.max_iter)
            else:
                patches = refine_borders(
                    model, patches, min(_BORDER_ROUNDS, stop.max_iter)
                )
        groups = [Group(patch, float(mesh.areas[patch].sum())) for patch in patches]
        if judge is not None:
            solution = replace(
                solution, doubtful_noise=judge.noise(patches).is_doubtful
            )
            groups = measured(judge, mesh, patches, reshape=settings.debias)
            patches = [group.members for group in groups]
        if settings.debias:
            active, amplitudes = _uniform(model, patches, data @ basis.T)
        else:
            active = np.flatnonzero(lasso.amplitudes.any(axis=1))
            amplitudes = lasso.amplitudes[active].astype(float)
            amplitudes = amplitudes.reshape(-1, gain.shape[1], fitted.shape[1])
    if settings.debias or settings.over_time:
        amplitudes = amplitudes @ basis
    return replace(
        solution,
        active=active,
        amplitudes=amplitudes * weights[active, None, None],
        gap=gap,
        converged=solution.converged and gap <= stop.tol,
        groups=sorted(groups, key=lambda group: -group.area),
    )


def _telling_samples(data: NDArray, count: int, settings: PatchSettings) -> NDArray:
    """Keep the peak of each component: L1 solves samples apart, and these show most."""
    if settings.over_time or data.shape[1] <= count:
        return data
    return data[:, np.unique(np.abs(time_basis(data)[:count]).argmax(axis=1))]


def _solve(
    lasso: FusedLasso, size: float, settings: PatchSettings, stop: Stopping
) -> float:
    """Solve and reweight; return the last relative residual."""
    penalty = lasso.base.scaled(size, size)
    n_rounds = min(settings.n_reweightings, stop.max_iter)
    rough = stop.loosened(_PATH_TOL)
    reached = lasso.solve(penalty, rough if n_rounds else stop)
    for turn in range(1, n_rounds + 1):
        amplitudes, edges = lasso.amplitudes, penalty.edges
        sizes = np.linalg.norm(amplitudes, axis=1)
        if np.isinf(reached):
            break
        if not sizes.any():
            return lasso.solve(penalty, stop)
        jumps = np.linalg.norm(
            amplitudes[edges[:, 0]] - amplitudes[edges[:, 1]], axis=1
        )
        knee = _SHARPNESS * float(sizes.max())
        softened = penalty.scaled(knee / (knee + jumps), knee / (knee + sizes))
        reached = lasso.solve(softened, stop if turn == n_rounds else rough)
    return reached


def _cut(model: PatchModel, lasso: FusedLasso, settings: PatchSettings) -> Patches:
    """Threshold the last map, without its background if that fits better."""
    amplitudes = lasso.amplitudes
    patches = model.threshold(amplitudes)
    if settings.sparsity >= _NEARLY_VARIATION:  # only below is a constant nearly free
        return patches
    part, centred = components(lasso.base.edges, len(amplitudes)), amplitudes.copy()
    for number in np.flatnonzero(np.bincount(part) > 2):
        centred[part == number] -= np.median(amplitudes[part == number], axis=0)
    return min(patches, model.threshold(centred), key=model.cost)


def _path(
    unit: FusedPenalty, correlations: NDArray, largest: float, settings: PatchSettings
) -> NDArray:
    """Return the values of alpha to try."""
    if largest == 0:
        return _PATH[:0]
    if 0 < settings.sparsity < _NEARLY_VARIATION:
        # Near alpha=100 the map is then constant; patches come where edges give way.
        on_edges = unit.scaled(1.0, 0.0).dual_bound(correlations)
        return _PATH * min(on_edges / largest or 1.0, 1.0)
    return _PATH


def _select(
    lasso: FusedLasso,
    judge: PatchJudge,
    largest: float,
    path: NDArray,
    settings: PatchSettings,
    solution: Solution,
) -> tuple[list[Patches], Solution]:
    """Return the patches at each alpha, and ``solution`` with the best alpha."""
    model, n_dipoles = judge.model, len(judge.dipoles.first)
    stop, data = settings.stop, model.fit.data
    rough = stop.loosened(_PATH_TOL)
    telling = _telling_samples(lasso.data, data.shape[1], settings)
    if telling is not lasso.data:
        lasso = FusedLasso(lasso.gain, telling, lasso.base, rough.tol)
    at_best = lasso.snapshot()
    proposals: list[Patches] = []
    nothing = model.cost([])
    rows = [dict(alpha=100.0, n_patches=0, unexplained=100.0, score=0.0)]
    chosen, best, n_idle, complete = 100.0, 0.0, 0, stop.max_iter >= len(path)
    for alpha in path[: stop.max_iter]:
        if np.isinf(_solve(lasso, largest * alpha / 100, settings, rough)):
            complete = True
            break
        proposed = _cut(model, lasso, settings)
        patches = judge.significant(proposed)
        score = model.cost(patches) - nothing
        left = 100 * energy(without(model.span(patches), data)) / energy(data)
        rows.append(
            dict(alpha=alpha, n_patches=len(patches), unexplained=left, score=score)
        )
        proposals += [patches] * bool(patches)
        n_idle += bool(proposed) and max(len(proposed), len(rows) - 3) >= n_dipoles
        if patches and (score < best or chosen == 100):
            chosen, best, n_idle = float(alpha), score, 0
            at_best = lasso.snapshot()
        if proposals:  # from now on, a map that spreads this far has reached the noise
            lasso.most_sources = max(_WIDEST, 3 * sum(map(len, proposals[-1])))
        if n_idle >= _PATIENCE and (len(proposed) > len(patches) or n_idle > _PATIENCE):
            complete = True
            break
    lasso.most_sources = np.inf
    lasso.restore(at_best)
    return proposals, replace(
        solution, alpha=chosen, path=as_table(rows), converged=complete
    )


def _uniform(
    model: PatchModel, patches: Patches, data: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the patches' sources, sorted, and their refitted amplitudes."""
    members = np.concatenate([np.zeros(0, dtype=np.intp), *patches])
    amplitudes = model.amplitudes(patches, data).repeat([*map(len, patches)], axis=0)
    order = np.argsort(members)
    return members[order], amplitudes[order]
