r"""The evidence of sets of given sources, and of the free search.

A model's evidence is its likelihood, averaged over its prior. Chains at the powers
:math:`1 = \beta_0 > \dots > \beta_K = 0` of the likelihood lead from the posterior to
the prior, and the evidence is the product of the ratios between neighbours.

References
----------
Meng and Wong (1996). Simulating ratios of normalizing constants via a simple identity.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from ..noise.standardised import Standardised
from .given import MOST_HELD, Given
from .posterior import Effort, reduced
from .prior import Prior
from .sampler import Ladder
from .space import DipoleSpace

# The steps are smallest where the dipoles begin to feel the data.
_POWERS = np.append(np.geomspace(1, 0.04, 11), [0.022, 0.01, 0.003, 0.0])
_FEWEST = 160  # sweeps
# Chains lose a source far sooner than they find one. So most of them first feel the
# data strongly, for so many sweeps and at this power or more.
_WARM_UP, _FIRST_POWER = 15, 0.6
_BLOCKS = 6  # of a run, whose differences show its error
_CORRELATED = 2.0  # the factor by which independent runs differ more than blocks say
_DROPPED = 0.2  # of a run, at its start
_LEAST_SHARE = 0.1  # of the variance: a model with less runs no further


class ModelEvidence(NamedTuple):
    """How some models compare. The free search comes last in each array."""

    logs: NDArray  # (n_models + 1,) the log evidence, over that of the search
    errors: NDArray  # (n_models + 1,) the standard error of each one's own logarithm
    left: NDArray  # (n_models + 1,) the share of the response that its dipoles leave

    @property
    def probabilities(self) -> NDArray:
        """Each model's probability, if all were equally probable beforehand."""
        return softmax(self.logs)

    @property
    def contributions(self) -> NDArray:
        """The variance that each model's error gives the likeliest's probability.

        It is taken between two standard errors on either side, so that a model which
        seems to have lost, but might not have, counts too.
        """
        shifts, best = 2 * np.diag(self.errors), self.logs.argmax()
        up, down = (softmax(self.logs + s, axis=1)[:, best] for s in (shifts, -shifts))
        return ((up - down) / 4) ** 2

    @property
    def error(self) -> float:
        """The standard error of the likeliest model's probability."""
        return float(np.sqrt(self.contributions.sum()))


class _Run:
    """One model's ladder, and all that it has drawn."""

    def __init__(self, ladder: Ladder, is_known: bool) -> None:
        self._ladder, self._is_known = ladder, is_known
        self._logs, self._left = np.zeros((0, len(_POWERS))), np.zeros(0)

    def __len__(self) -> int:
        return len(self._logs)

    def extend(self, count: int) -> None:
        if not len(self):
            powers = self._ladder.powers
            raised = np.maximum(powers, _FIRST_POWER * powers[0])
            self._ladder.powers = np.where(_POWERS > 0.03, raised, powers)
            self._ladder.sample(min(_WARM_UP, count), warm_every=1)
            self._ladder.powers = powers
        samples = self._ladder.sample(count, warm_every=1)
        # Where the noise is unknown, it is the part that is unlike any dipole's field.
        left = samples["widespread"] - samples["nondipolar"] * (not self._is_known)
        self._logs = np.vstack([self._logs, self._ladder.log_likelihoods])
        self._left = np.append(self._left, left)

    def result(self) -> tuple[float, float, float]:
        """Return the log evidence up to a shared constant, its error, and the share."""
        kept, powers = slice(int(_DROPPED * len(self)), None), self._ladder.powers
        blocks = [
            _bridged(b, powers) for b in np.array_split(self._logs[kept], _BLOCKS)
        ]
        error = _CORRELATED * float(np.std(blocks, ddof=1) / np.sqrt(_BLOCKS))
        left = float(self._left[kept].mean().clip(0, 1))
        return _bridged(self._logs[kept], powers), error, left


def weigh_models(
    response: Standardised,
    space: DipoleSpace,
    prior: Prior,
    effort: Effort,
    models: list[Given],
) -> ModelEvidence:
    """Run each model's ladder, and go on with those that leave the answer in doubt."""
    _, subspace, data = reduced(response, space, prior)
    # At a power of 0 the chains must draw from a proper prior, which all models share.
    slope = prior.power * prior.doubt * data.maps.shape[1] / 2
    free = prior._replace(doubt=0.0, error_slope=slope)
    closed = free._replace(n_components=0)
    ladders = [
        Ladder(
            subspace, data, closed if held else free, effort.seed, None, held, _POWERS
        )
        for held in (*models, None)
    ]
    runs = [_Run(ladder, response.is_known) for ladder in ladders]
    most = max(effort.most // 6, 2 * _BLOCKS)
    waiting = runs[::-1]  # the search takes longest
    with ThreadPoolExecutor(effort.n_threads) as pool:
        while True:
            counts = [min(len(run) or _FEWEST, most - len(run)) for run in waiting]
            list(pool.map(_Run.extend, waiting, counts))
            logs, errors, left = np.transpose([run.result() for run in runs])
            found = ModelEvidence(logs - logs[-1], errors, left)
            # The given models are ranked among themselves, even if the search wins.
            own = ModelEvidence._make(each[:-1] for each in found).contributions
            variances = np.maximum(found.contributions, np.append(own, 0))
            limit = _LEAST_SHARE * variances.sum()
            waiting = [
                run
                for run, variance in zip(runs, variances)
                if variance > limit and len(run) < most
            ]
            if np.sqrt(variances.sum()) <= 2 * effort.error or not waiting:
                return found


def weigh_given(
    given: Given,
    response: Standardised,
    space: DipoleSpace,
    prior: Prior,
    effort: Effort,
) -> ModelEvidence | None:
    """Hold given sources against the search; None for many sources, or for noise."""
    if not response.is_significant or len(given.components) > MOST_HELD:
        return None
    rough = effort._replace(most=effort.most // 4, error=4 * effort.error)
    return weigh_models(response, space, prior, rough, [given])


def _bridged(logs: NDArray, powers: NDArray) -> float:
    """Return the log evidence from log likelihoods, (n_sweeps, n_powers).

    Both of two neighbours estimate their ratio to the power half-way between them.
    """
    halves = -np.diff(powers) / 2
    rising, falling = halves * logs[:, 1:], -halves * logs[:, :-1]
    return float(np.sum(logsumexp(rising, axis=0) - logsumexp(falling, axis=0)))
