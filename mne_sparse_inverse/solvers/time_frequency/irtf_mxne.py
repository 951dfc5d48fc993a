"""Multi-scale irTF-MxNE from end to end, with given or chosen penalties."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..._steps import step
from ..core.blocks import energy, flat, predict, span_of, without
from ..core.debias import debias_factors
from ..core.gabor import GaborFrame, atom_sizes
from ..core.rough import RoughGain
from ..core.solution import Solution, Stopping, Support, Whitened, as_table
from ..core.threads import one_thread
from .atoms import as_solution
from .tf_mxne import largest_penalty, solve_tf_mxne, uniform_penalty
from .tf_reweighting import refit_atoms, reweight_atoms, root_constants
from .tf_splitting import MANY

_WINDOWS = ((0.016, 0.002), (0.064, 0.004))  # the paper's lengths and steps, in s
_L1_RATIO = 0.05
_PATH = 0.5 * 0.6 ** np.arange(14)  # shares of the largest penalty
_PATH_TOL = 1e-4  # the path only compares penalties
_PATH_REWEIGHTINGS = 4
# per unit of fitted noise: Mallows's 2, doubled as the atoms were chosen
_COMPLEXITY_PENALTY = 4.0


@dataclass(frozen=True)
class TFSettings:
    """The user's choices; None stands for automatic."""

    alpha: float | None
    l1_ratio: float | None
    windows: tuple[list[int], list[int]] | None  # lengths and steps in samples
    n_reweightings: int
    debias: bool
    stop: Stopping


def default_windows(sfreq: float, n_times: int) -> tuple[list[int], list[int]]:
    """Return the paper's windows as powers of two, none longer than the data."""
    longest = max(4, 2 ** int(np.log2(n_times)))
    windows = {}
    for length, shift in _WINDOWS:
        wsize = int(np.clip(2 ** np.round(np.log2(length * sfreq)), 4, longest))
        windows[wsize] = max(2, int(wsize * shift / length))
    return list(windows), list(windows.values())


def solve_irtf_mxne(
    gain: RoughGain,
    whitened: Whitened,
    support: Support | None,
    *,
    settings: TFSettings,
) -> Solution:
    r"""Run irTF-MxNE, at the given alpha or on chosen sources.

    For data :math:`M` of shape (n_channels, n_times), a gain :math:`G` and a union of
    Gabor dictionaries :math:`\Phi`, it descends from the convex estimate on

    .. math:: \frac12 \|M - G Z \Phi^H\|^2 + \lambda_{space} \sum_s \sqrt{\|Z_s\|_F}
              + \lambda_{time} \sum_{s,k} \sqrt{\|Z_{s,k}\|}.

    References
    ----------
    Bekhti, Strohmeier, Jas, Badeau and Gramfort (2016). M/EEG source localization with
    multi-scale time-frequency dictionaries.
    """
    data, alpha, ratio = whitened.data, settings.alpha, settings.l1_ratio
    windows = settings.windows or default_windows(whitened.sfreq, min(whitened.lengths))
    frame = GaborFrame(whitened.lengths, *windows)
    if ratio is None:
        ratio = _L1_RATIO
    largest = largest_penalty(gain, data, frame, ratio)
    milliseconds = [1e3 * size / whitened.sfreq for size in windows[0]]
    solved = partial(step, "tf_mxne", l1_ratio=ratio, windows_ms=milliseconds)
    if support is not None and len(support.sites) and largest > 0:
        with one_thread():
            solution = _best_waveforms(
                support.gain, support.data, frame, ratio, largest, settings
            )
        solution = replace(solution, active=support.sites[solution.active])
        solution = solution.after(step("chosen"), solved(alpha=None))
    else:  # with no chosen source, alpha is 100 and selects nothing
        share = (alpha or 100) / 100
        solution = _at_penalty(gain, data, frame, largest, share, ratio, settings)[0]
        solution = replace(solution, alpha=alpha or 100)
        solution = solution.after(solved(alpha=alpha)) if alpha else solution
    chosen = dict(l1_ratio=ratio, wsize=windows[0], tstep=windows[1])
    return replace(solution, chosen=chosen)


def _at_penalty(
    rough: RoughGain,
    data: NDArray,
    frame: GaborFrame,
    largest: float,
    share: float,
    ratio: float,
    settings: TFSettings,
) -> tuple[Solution, NDArray]:
    """Return the solution and its coefficients, at a share of the largest penalty."""
    gain, stop, size = rough.stored, settings.stop, share * largest or 1.0
    penalty = uniform_penalty(frame, size, ratio)
    result = solve_tf_mxne(rough, data, frame, penalty, stop, largest / size)
    # Reweighting a crowd that could not be solved would only prolong the wait.
    gave_up = len(result.active) > MANY and result.state.gap > stop.tol
    steps = []
    if settings.n_reweightings and len(result.active) and not gave_up:
        steps.append(step("tf_reweighting"))
        constants = root_constants(gain, data, penalty, result)
        result = reweight_atoms(
            gain, data, frame, result, constants, settings.n_reweightings, stop
        )
    coefficients = result.state.coefficients
    if settings.debias and len(result.active):
        steps.append(step("atom_refit" if settings.n_reweightings else "debiasing"))
        with one_thread():
            blocks, signals = rough.exact(result.active), frame.synthesise(coefficients)
            factors = debias_factors(blocks, data, signals)
            coefficients = factors[:, None, None] * coefficients
            if settings.n_reweightings:
                chosen = atom_sizes(coefficients) > 0
                dtype = np.float32 if stop.tol >= _PATH_TOL else np.float64
                coefficients = refit_atoms(
                    blocks, data, frame, coefficients, chosen, dtype
                )
    result = result._replace(state=result.state._replace(coefficients=coefficients))
    return as_solution(frame, result, stop).then(*steps), coefficients


def _noise_like(residual: NDArray, gain: NDArray) -> NDArray:
    """Draw noise with the residual's colour in time, within the span of the gain.

    Both factors are polar ones, so the draw does not depend on the whitened basis.
    """
    left, singular, right = np.linalg.svd(flat(gain).T, full_matrices=False)
    kept = singular > 1e-5 * singular[0]
    _, sizes, courses = np.linalg.svd(residual, full_matrices=False)
    white = np.random.default_rng(0).standard_normal(
        (right.shape[1], residual.shape[1])
    )
    coloured = (white @ courses.T * sizes) @ courses
    n_free = max(len(residual) - kept.sum(), 1)
    return left[:, kept] @ right[kept] @ coloured / np.sqrt(n_free)


def _best_waveforms(
    gain: NDArray,
    data: NDArray,
    frame: GaborFrame,
    ratio: float,
    largest: float,
    settings: TFSettings,
) -> Solution:
    """Lower the penalty on the chosen sources until more atoms only fit noise."""
    noise = _noise_like(without(span_of(gain), data), gain)
    few = RoughGain.of(gain)
    top = largest_penalty(few, data, frame, ratio)
    stop = settings.stop
    quick = replace(
        settings,
        n_reweightings=min(settings.n_reweightings, _PATH_REWEIGHTINGS),
        stop=stop.loosened(_PATH_TOL),
    )
    rows: list[dict[str, float]] = []
    tried: list[tuple[int, float, int]] = []
    for share in _PATH[: stop.max_iter]:
        solution, coefficients = _at_penalty(few, data, frame, top, share, ratio, quick)
        blocks, chosen = gain[solution.active], atom_sizes(coefficients) > 0
        misfit, fitted_noise = energy(data - predict(blocks, solution.amplitudes)), 0.0
        if len(blocks):
            echo = refit_atoms(
                blocks, noise, frame, 0 * coefficients, chosen, np.float32
            )
            echo = predict(blocks, frame.synthesise(echo))
            fitted_noise = float(np.vdot(noise, echo))
        score = 100 * (misfit + _COMPLEXITY_PENALTY * fitted_noise) / energy(data)
        rows.append(
            dict(
                alpha=100 * share * top / largest,
                n_sources=len(blocks),
                n_atoms=chosen.sum(),
                score=score,
            )
        )
        tried.append((-len(blocks), score, len(tried)))
        most_sources, _, best = min(tried)
        if -most_sources == len(gain) and len(tried) - best > 2:
            break
    solution = _at_penalty(few, data, frame, top, _PATH[best], ratio, settings)[0]
    return replace(
        solution,
        alpha=rows[best]["alpha"],
        path=as_table(rows),
    )
