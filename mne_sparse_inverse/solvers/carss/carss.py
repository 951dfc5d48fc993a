"""CARSS from end to end: the reduction, then one of three solvers."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import block_norms, correlate, energy, flat, largest
from ..core.components import count_components
from ..core.debias import debiased
from ..core.rough import RoughGain
from ..core.solution import Group, Recording, Sites, Solution, Stopping, as_table
from ..core.threads import one_thread
from ..mixed_norm.irmxne import IrMxNESolver
from ..selection.dipole_fit import DipoleFit
from ..selection.judge import Judge
from ..selection.noise import EXACT
from .automatic import selected
from .certainty import Scalp, primary_certainty
from .reduction import (
    LEAST_CERTAINTY,
    focuss_within,
    is_noisy,
    judge_round,
    reduce_space,
)
from .sensor_space import SensorSpace
from .sloreta import sloreta

_MOST_TOPOGRAPHIES = 8
_NOISY = 2e-3  # share of noise in the power (27 dB) from which Stage I smooths
_CLEARLY_SIGNAL = 3.0  # power over noise power that needs no further test
_MOST_PEAKS = 12
_WEAKEST_PEAK = 0.3  # of sLORETA's maximum


@dataclass(frozen=True)
class CarssSettings:
    """The user's choices; None stands for automatic."""

    alpha: float | None
    solver: str
    n_rounds: int
    euclidean: bool
    smooth: bool | None
    n_reweightings: int
    debias: bool
    stop: Stopping


@dataclass(frozen=True, kw_only=True)
class CarssSolution(Solution):
    """The sources, and what Stage I made of all sites."""

    certainty: NDArray  # (n_sources,)
    standardised: tuple[NDArray, NDArray] | None  # sLORETA's sites and their values

    def segment(self, samples: slice, factor: float) -> Self:
        """Return the part for one recording of several, times a factor."""
        part = super().segment(samples, factor)
        if self.standardised is None:
            return part
        kept, values = self.standardised
        return replace(part, standardised=(kept, factor * values[..., samples]))


def solve_carss(
    sites: Sites,
    shapes: NDArray,
    scalp: Scalp | None,
    recording: Recording,
    *,
    settings: CarssSettings,
) -> Solution:
    """Run CARSS; without ``scalp`` there is no reduction.

    ``shapes``, (n_sources, n_orient, 3), is the moment of each unknown up to a factor.
    """
    data, solver, alpha = recording.whitened, settings.solver, settings.alpha
    isotropic = shapes.shape[1] == 3 and bool(np.abs(shapes - np.eye(3)).max() < 1e-9)
    with one_thread():
        fit = DipoleFit(sites, dominant_topographies(data), settings.stop.max_iter)
        mean_power = energy(fit.data) / len(data)
        known_noise = alpha is not None and solver in ("auto", "focuss")
        space = SensorSpace(fit)
        noise = space.quiet_power(fit.data)
        if alpha and known_noise:
            noise = mean_power * alpha / 100
        smooth = settings.smooth
        if smooth is None:
            smooth = noise > _NOISY * mean_power
        certainty, rows = np.ones(len(sites.gain)), list[dict[str, float]]()
        if scalp is not None:
            stage_one = partial(
                primary_certainty, scalp, euclidean=settings.euclidean, smooth=smooth
            )
            certainty, noise, rows = reduce_space(
                fit,
                stage_one,
                space,
                noise,
                known_noise=known_noise,
                isotropic=isotropic,
                lean=solver == "focuss",
                n_rounds=settings.n_rounds,
                stop=settings.stop,
            )
        kept = np.flatnonzero(certainty)
    if solver == "auto":
        is_window = data.shape[1] > 1 and is_noisy(fit, noise) and not known_noise
        solver = "irmxne" if is_window else "focuss"
    standardised = None
    faint = alpha is None and mean_power < _CLEARLY_SIGNAL * noise
    irmxne = partial(
        IrMxNESolver,
        alpha=alpha,
        n_reweightings=settings.n_reweightings,
        debias=settings.debias,
        stop=settings.stop,
    )
    if not len(kept):
        solution = Solution.empty(sites.gain.shape[1], data.shape[1])
    elif solver == "irmxne" and alpha is None and settings.n_rounds != 1:
        proposing = RoughGain.of(sites.gain[kept])
        solution = irmxne(sites, proposing, proposers=kept)(recording)
    elif faint and solver != "irmxne" and not _has_source(sites, recording, settings):
        solution = Solution.empty(sites.gain.shape[1], data.shape[1])
    elif solver == "focuss":
        with nullcontext() if scalp is None else one_thread():  # reduced, it is small
            solution = _focuss(fit, data, certainty, noise, isotropic, settings)
            if settings.solver == "auto" and alpha is None:
                solution = selected(
                    sites,
                    recording,
                    solution,
                    certainty,
                    settings.n_rounds != 1,
                    settings.stop,
                )
        if settings.debias:
            solution = debiased(sites.gain, data, solution)
    else:
        # Certainties are prior variances; their root scales the gain.
        spread = np.sqrt(certainty[kept])
        reduced = Sites(
            sites.gain[kept] * spread[:, None, None],
            sites.positions[kept],
            sites.prior[kept],
            sites.scale[kept] * spread,
            None if sites.mirrored is None else sites.mirrored[kept],
            sites.is_template,
        )
        if solver == "sloreta":
            solution, values = _sloreta(reduced, shapes[kept], fit.data, data, alpha)
            standardised = kept, values
        else:
            solution = irmxne(reduced, RoughGain.of(reduced.gain))(recording)
        unsure = [tuple(kept[list(each)]) for each in solution.verdict.ambiguous]
        solution = replace(
            solution,
            verdict=solution.verdict._replace(ambiguous=tuple(unsure)),
            active=kept[solution.active],
            amplitudes=solution.amplitudes * spread[solution.active, None, None],
            groups=solution.groups
            and [g._replace(members=kept[g.members]) for g in solution.groups],
        )
    # Selection may move a source out of the reduced space.
    certainty[solution.active[certainty[solution.active] == 0]] = LEAST_CERTAINTY
    groups = solution.groups or [Group(site) for site in solution.active[:, None]]
    sizes = block_norms(
        shapes[solution.active].transpose(0, 2, 1) @ solution.amplitudes
    )
    order = np.argsort(-sizes * sites.scale[solution.active], kind="stable")
    return CarssSolution(
        solution.active,
        solution.amplitudes,
        solution.gap,
        solution.converged,
        solution.alpha,
        advice=solution.advice,
        groups=[groups[i] for i in order],
        verdict=solution.verdict,
        certainty=certainty,
        standardised=standardised,
        path=solution.path or as_table(rows),
        chosen=dict(solver=solver, smooth=bool(smooth)),
    )


def dominant_topographies(data: NDArray) -> NDArray:
    """Return the data's components above the noise, (n_channels, n), at their size."""
    wide = data.shape[1] > len(data)
    # The channel-sized Gram matrix keeps the cost linear in the samples.
    vectors, singular, _ = np.linalg.svd(
        data @ data.T if wide else data, full_matrices=False
    )
    singular = np.sqrt(singular) if wide else singular
    count = int((singular > 1e-6 * singular[0]).sum())
    if len(singular) > _MOST_TOPOGRAPHIES:
        count = int(
            np.clip(count_components(singular, data.shape), 1, _MOST_TOPOGRAPHIES)
        )
    return vectors[:, :count] * singular[:count]


def _has_source(sites: Sites, recording: Recording, settings: CarssSettings) -> bool:
    with one_thread():
        return bool(Judge.of(sites, recording, settings.stop.max_iter).first)


def _focuss(
    fit: DipoleFit,
    data: NDArray,
    certainty: NDArray,
    noise: float,
    isotropic: bool,
    settings: CarssSettings,
) -> Solution:
    """Run FOCUSS, and again for as long as its residual shows the noise to be less."""
    total, allowed = energy(fit.data), certainty
    for _ in range(settings.stop.max_iter):
        solution, operator = focuss_within(
            fit, allowed, noise, isotropic, settings.stop
        )
        left = judge_round(fit, solution)[2]
        if (
            settings.alpha is not None
            or left > noise / 2
            or noise * len(data) < EXACT * total
        ):
            break
        noise = left
        if left * len(data) < EXACT * total:  # the sites are settled
            allowed = certainty * np.isin(np.arange(len(certainty)), solution.active)
    alpha = settings.alpha or min(100 * max(noise * len(data) / total, EXACT), 100)
    return replace(solution, amplitudes=correlate(operator, data), alpha=alpha)


def _sloreta(
    sites: Sites,
    shapes: NDArray,
    topographies: NDArray,
    data: NDArray,
    alpha: float | None,
) -> tuple[Solution, NDArray]:
    """Return the map's peaks as fitted dipoles, and the standardised map."""
    from scipy.spatial import KDTree

    operator, ridge = sloreta(sites.gain, shapes, topographies, alpha and alpha / 100)
    height = block_norms(shapes.transpose(0, 2, 1) @ correlate(operator, topographies))
    tree = KDTree(sites.positions)
    step = np.median(tree.query(sites.positions, k=[2])[0]) if len(height) > 1 else 0.0
    first, second = tree.query_pairs(1.8 * step, output_type="ndarray").T
    is_peak = height > _WEAKEST_PEAK * height.max()
    is_peak[np.where(height[first] < height[second], first, second)] = False
    peaks = np.flatnonzero(is_peak)
    peaks = np.sort(
        peaks[largest(height[peaks], min(_MOST_PEAKS, max(len(data) // 6, 1)))]
    )
    columns = flat(sites.gain[peaks]).T
    fitted = np.linalg.lstsq(columns, data, rcond=1e-2 if ridge > 1e-6 else 1e-6)[0]
    return Solution(
        peaks,
        fitted.reshape(len(peaks), -1, data.shape[1]),
        alpha=100 * ridge,
    ), correlate(operator, data)
