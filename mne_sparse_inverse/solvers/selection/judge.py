"""Which focal sources the data need, in one recording or in a group."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import energy
from ..core.solution import Recording, Sites
from .constants import CLEAR, NEAR
from .dipole_fit import Support, drop, without
from .from_average import noise_from_average
from .from_trials import noise_from_trials
from .noise import EXACT, USUAL_CHANCE, Noise
from .rule import Rule
from .scan import Component, Components, Scan

_MOST_COMPONENTS = 10
_MOST_SWEEPS = 8
_SLIGHT = 0.01  # of a component's price: a smaller gain ends a search


def measure_noise(scan: Scan, recording: Recording) -> Noise:
    """Return a recording in units of its noise: from its trials, if it has them."""
    if recording.trials is None:
        return noise_from_average(scan, recording)
    return noise_from_trials(scan, recording, recording.trials)


class Judge:
    """Adds, moves and drops components until each is needed and none is missing.

    Attributes
    ----------
    first : tuple of Component
        What a search finds with no proposal. It is empty only if no dipole beats
        chance.
    """

    def __init__(
        self, scan: Scan, noises: list[Noise], is_template: bool, max_iter: int
    ) -> None:
        self.scan, self.noise, self.max_iter = scan, noises[0], max_iter
        self.rule = Rule(noises, is_template)
        self.data, self._slight = (
            self.rule.data,
            _SLIGHT * self.rule.price / len(noises) ** 0.5,
        )
        fewest = min(len(noise.data) for noise in noises)
        self.capacity = int(np.clip(fewest // 3, 1, _MOST_COMPONENTS))
        scan.weight = sum(max(noise.chance / USUAL_CHANCE, 1.0) for noise in noises)
        strongest = np.median([energy(noise.data[:, 0]) for noise in noises])
        scan.damping += 1 / max(float(strongest), USUAL_CHANCE)
        self._more = sum(noise.usual(2) - noise.usual(1) for noise in noises)
        self._tried: set[Support] = set()
        self.first = self._improved(self._extended(())) if self._is_clear() else ()

    @classmethod
    def of(cls, sites: Sites, recording: Recording, max_iter: int) -> "Judge":
        """Return the judge of one recording."""
        scan = Scan(sites)
        return cls(scan, [measure_noise(scan, recording)], sites.is_template, max_iter)

    def cost(self, model: Components) -> float:
        """Return what a model leaves, plus the price of each of its components."""
        prices = sum(self.rule.price + component.price for component in model)
        return self.rule.cost(self.scan.span(model)) + prices

    def challenged(self, model: Components, proposed: Support) -> Components:
        """Return the better of a model and the best one near some proposed sites."""
        points, key = self.scan.positions, tuple(sorted(proposed))
        own = points[[site for component in model for site in component.sites]]
        apart = np.linalg.norm(points[list(proposed), None] - own, axis=2)
        if not model or key in self._tried or (apart.min(axis=1) < NEAR).all():
            return model
        self._tried.add(key)
        rival = self.at_sites(np.array(proposed[: self.capacity]))
        rival = self._pruned(self.relaxed(rival))
        if self.cost(rival) < self.cost(model) - self._slight:
            return self._improved(rival)
        return model

    def at_sites(self, sites: NDArray) -> Components:
        """Give each site the main axis of its moments in a joint fit."""
        blocks = self.scan.gain[..., sites, :, :].astype(float)
        blocks /= np.linalg.norm(blocks, axis=(-2, -1), keepdims=True) + 1e-300
        columns = blocks.reshape(*blocks.shape[:-3], -1, blocks.shape[-1]).mT
        moments = np.linalg.pinv(columns, rtol=1e-5) @ self.data
        moments = moments.reshape(*blocks.shape[:-1], -1)
        axes = np.linalg.eigh(moments @ moments.mT)[1][..., -1]
        prices = self.scan.weight * self.scan.doubt[sites]
        return tuple(
            self.scan.component(sites[[i]], axes[..., [i], :], float(prices[i]))
            for i in range(len(sites))
        )

    def _newcomers(self, model: Components) -> list[Component]:
        """Return the best further dipole, and the best further pair."""
        scan, (span, residual) = self.scan, self.beside(model)
        single = scan.settled(scan.anywhere(span, residual), span, residual)
        pairs = [
            scan.pair_anywhere(span, residual),
            scan.with_partner(single.sites[0], span, residual),
        ]
        pair = min(filter(None, pairs), key=lambda pair: self.cost((*model, pair)))
        return [single, scan.settled(pair, span, residual)]

    def _is_clear(self) -> bool:
        """Say whether some dipole or pair beats chance, however poor its fit."""
        scan, span = self.scan, self.scan.span(())
        # Chance is known for one dipole. A pair must be clear of its further noise.
        more = CLEAR * self._more
        for search, margin in ((scan.anywhere, 0), (scan.pair_anywhere, more)):
            if start := search(span, self.data):
                best = scan.settled(start, span, self.data)
                explained = energy(best.field[..., None, :] @ self.data)
                if explained > self.rule.price + best.price + margin:
                    return True
        return False

    def beside(self, model: Components) -> tuple[NDArray, NDArray]:
        """Return a model's span, and its residual as a further source values it."""
        span = self.scan.span(model)
        return span, self.rule.valued(without(span, self.data))

    def relaxed(self, model: Components) -> Components:
        """Move the components until that hardly lowers the cost."""
        cost = self.cost(model)
        for _ in range(min(_MOST_SWEEPS, self.max_iter)):
            left = self.rule.left(self.scan.span(model))
            moved = self.scan.moved(model, self.rule.weighted(self.data, left))
            before, cost = cost, self.cost(moved)
            model = moved if cost < before else model
            if cost > before - self._slight:
                break
        return model

    def _extended(
        self, model: Components, known: Component | None = None
    ) -> Components:
        """Add the best newcomer; return nothing if that is the ``known`` one again."""
        options = [(*model, newcomer) for newcomer in self._newcomers(model)]
        best = min(options, key=self.cost)
        if known and len(known.sites) == len(best[-1].sites):
            points = self.scan.positions
            offsets = points[sorted(known.sites)] - points[sorted(best[-1].sites)]
            if np.linalg.norm(offsets, axis=1).max() < NEAR / 3:
                return ()
        return self.relaxed(best)

    def _improved(self, model: Components) -> Components:
        """Make whichever change lowers the cost, until none does."""
        for _ in range(min(4 * self.capacity, self.max_iter)):
            limit = self.cost(model) - self._slight
            changes = (c for c in self._changes(model) if c and self.cost(c) < limit)
            pruned = (c for c in map(self._pruned, changes) if self.cost(c) < limit)
            if not (better := next(pruned, ())):
                break
            model = better
        return model

    def _changes(self, model: Components) -> Iterator[Components]:
        """Yield a model with one more component, with one found anew, or two joined."""
        left = self.rule.left(self.scan.span(model)).sum()
        if len(model) < self.capacity and left > EXACT * energy(self.data):
            yield self._extended(model)
        for i in range(len(model) * (len(model) > 1)):
            yield self._extended(drop(model, i), model[i])
        singles = [i for i, each in enumerate(model) if len(each.sites) == 1]
        for i, j in combinations(singles, 2):
            others = drop(drop(model, j), i)
            both = np.array([model[i].sites + model[j].sites])
            joined = (*others, self.scan.best(both, *self.beside(others)))
            if self.cost(joined) < self.cost(model) + self.rule.price:
                yield self.relaxed(joined)

    def _pruned(self, model: Components) -> Components:
        """Drop the least needed component for as long as that lowers the cost."""
        while len(model) > 1:
            # To be there at all, a pair must also beat the noise of its second member.
            bars = [self.cost(model) + self._more * (len(c.sites) - 1) for c in model]
            costs = [self.cost(drop(model, i)) for i in range(len(model))]
            i = int(np.subtract(costs, bars).argmin())
            if costs[i] > bars[i] + CLEAR * self.rule.price:
                break
            if self.cost(fewer := self.relaxed(drop(model, i))) > bars[i]:
                break
            model = fewer
        return model


def n_sites(model: Components) -> int:
    """Count the distinct sites of a model's members."""
    return len({site for component in model for site in component.sites})
