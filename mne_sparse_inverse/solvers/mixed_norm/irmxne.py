"""irMxNE from end to end: at a given penalty, by SURE, or on chosen sources."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..._steps import step
from ..core.blocks import (
    EXACT,
    block_norms,
    correlation_norms,
    energy,
    fewest_samples,
    flat,
    orthonormal,
    predict,
    without,
)
from ..core.debias import debiased
from ..core.rough import RoughGain
from ..core.screening import Screening, run_screenings
from ..core.solution import Solution, Stopping, Support, Whitened, as_table
from ..core.threads import one_thread
from .mxne import Hint, MxNE
from .reweighting import lone_amplitude, reweight, root_penalty
from .sure import least_risk

_SURE_ALPHAS = 100 * 0.85 ** np.arange(1, 22)  # percent
_SURE_PATIENCE = 5
_MARGIN = 0.8  # of the penalty at which the weakest chosen source would enter


@dataclass(frozen=True)
class IrMxNESolver:
    r"""irMxNE on one gain, for any number of recordings.

    For data :math:`M` of shape (n_channels, n_times) and blocks :math:`G_s` of shape
    (n_channels, n_orient), it descends from the convex estimate on

    .. math:: \frac12 \|M - \sum_s G_s X_s\|^2 + 2 c \sum_s \sqrt{\|X_s\|_F}.

    References
    ----------
    Strohmeier, Bekhti, Haueisen and Gramfort (2016). The iterative reweighted
    Mixed-Norm Estimate for spatio-temporal MEG/EEG source reconstruction.
    """

    gain: NDArray  # (n_sources, n_orient, n_channels)
    rough: RoughGain | None  # of that gain; chosen sources do not need it
    alpha: float | Literal["sure"] | None  # percent; None if the sources are chosen
    n_reweightings: int
    debias: bool
    stop: Stopping

    def __call__(self, whitened: Whitened, support: Support | None = None) -> Solution:
        """Solve one recording."""
        if support is not None:
            return self._on_support(whitened, support)
        if self.alpha == "sure":
            solution = replace(self, alpha=self._sure_alpha(whitened))(whitened)
            return solution.after(step("sure"))
        return self.together([whitened])[0]

    def together(self, batch: list[Whitened]) -> list[Solution]:
        """Solve several at the given alpha; they share the passes over all sources."""
        assert isinstance(self.alpha, float) and self.rough is not None
        tasks = [self._solving(self.rough, each, self.alpha) for each in batch]
        return run_screenings(self.rough, tasks)

    def _solving(
        self, rough: RoughGain, whitened: Whitened, alpha: float
    ) -> Screening[Solution]:
        basis = fewest_samples(whitened.data)
        data = whitened.data @ basis.T if len(basis) < basis.shape[1] else whitened.data
        convex = MxNE(rough, data, (yield data))
        if convex.largest_penalty == 0:
            return Solution.empty(self.gain.shape[1], basis.shape[1])
        if isinstance(whitened.hint, Hint):
            convex.start_from(whitened.hint)
        penalty = convex.largest_penalty * (alpha / 100)
        start = yield from convex.solving(penalty, self.stop)
        start = replace(start, alpha=alpha).then(step("mxne", alpha=alpha))
        solution = self._reweighted(convex, start, penalty)
        return self._finished(replace(solution, hint=convex.hint()), data, basis)

    def _reweighted(self, convex: MxNE, start: Solution, penalty: float) -> Solution:
        if not len(start.active):
            return start
        reference = lone_amplitude(self.gain[[convex.best_source]], convex.data)
        constant = root_penalty(penalty, reference, block_norms(start.amplitudes).max())
        return reweight(
            self.gain, convex.data, start, constant, self.n_reweightings, self.stop
        )

    def _finished(self, solution: Solution, data: NDArray, basis: NDArray) -> Solution:
        if self.debias:
            solution = debiased(self.gain, data, solution)
        return replace(solution, amplitudes=solution.amplitudes @ basis)

    def _sure_alpha(self, whitened: Whitened) -> float:
        """Return the alpha of least risk, if ``whitened.norm`` is in units of noise."""
        assert self.rough is not None
        convex = MxNE(self.rough, whitened.data)

        def solve(problem: MxNE, alpha: float) -> Solution:
            penalty = convex.largest_penalty * (alpha / 100)
            start = replace(problem.solve(penalty, self.stop), alpha=float(alpha))
            solution = self._reweighted(problem, start, penalty)
            return (
                debiased(self.gain, problem.data, solution) if self.debias else solution
            )

        direction = np.random.default_rng(0).standard_normal(whitened.data.shape)
        alphas, sigma = [100.0, *_SURE_ALPHAS], 1 / whitened.norm
        return least_risk(
            self.rough, convex, solve, alphas, sigma, direction, _SURE_PATIENCE
        ).alpha

    def _on_support(self, whitened: Whitened, support: Support) -> Solution:
        whole = support.data if self.n_reweightings else whitened.data
        with one_thread():
            basis = fewest_samples(whole)
            data = whole @ basis.T
            alpha, left = equivalent_alpha(self.gain, data, support)
        # No other alpha is tried, so the path has one row.
        count = len(support.sites)
        row = dict(alpha=alpha, n_proposed=count, n_significant=count, unexplained=left)
        if not len(support.sites):
            solution = Solution.empty(self.gain.shape[1], data.shape[1])
        elif self.n_reweightings:
            solution = _keeping_all(support, data, self.n_reweightings, self.stop)
        else:  # the convex estimate has its own sources
            convex = MxNE(self.rough or RoughGain.of(self.gain), data)
            solution = convex.solve(convex.largest_penalty * (alpha / 100), self.stop)
            solution = solution.then(step("matched_alpha"), step("mxne", alpha=alpha))
        solution = replace(solution, alpha=alpha, path=as_table([row]))
        return self._finished(solution, data, basis)


def equivalent_alpha(
    gain: NDArray, data: NDArray, support: Support
) -> tuple[float, float]:
    """Return about the alpha that lets in all of some sources, and what they leave.

    Both are in percent. The sources enter in the order of their correlations.
    """
    waiting, residual, alpha = list(range(len(support.sites))), data, 100.0
    largest = correlation_norms(gain, data).max() if waiting else 0.0
    units = support.gain / (block_norms(support.gain)[:, None, None] + 1e-300)
    while waiting:
        norms = correlation_norms(gain[support.sites[waiting]], residual)
        del waiting[int(norms.argmax())]
        residual = without(orthonormal(flat(np.delete(units, waiting, 0)).T), data)
        alpha = max(min(100 * _MARGIN * norms.max() / largest, 0.95 * alpha), 1e-3)
    return float(alpha), 100 * energy(residual) / energy(data)


def _keeping_all(
    support: Support, data: NDArray, n_reweightings: int, stop: Stopping
) -> Solution:
    """Solve the reweighted problem on chosen sources, at a penalty that keeps them."""
    gain = support.gain
    start = least_squares(support, data)
    start = replace(start, active=np.arange(len(gain)))
    # The penalty is there to calm noise, so it must not outweigh the noise.
    noise = energy(data - predict(gain, start.amplitudes)) / len(data) + EXACT
    ceiling = np.sqrt(noise * block_norms(start.amplitudes)) * block_norms(gain)
    constant = 0.25 * float(ceiling.min())
    for _ in range(min(stop.max_iter, 20) if constant else 0):
        solution = reweight(gain, data, start, constant, n_reweightings, stop)
        if len(solution.active) == len(gain):
            return replace(solution, active=support.sites)
        constant /= 2
    return replace(start, active=support.sites)


def least_squares(support: Support, data: NDArray) -> Solution:
    """Return the amplitudes of chosen sources that fit the data best."""
    with one_thread():
        fitted = np.linalg.lstsq(flat(support.gain).T, data, rcond=1e-7)[0]
    amplitudes = fitted.reshape(*support.gain.shape[:2], data.shape[1])
    steps = (step("chosen"), step("least_squares")) if len(amplitudes) else ()
    return Solution(support.sites, amplitudes, steps=steps)
