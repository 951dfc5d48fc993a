"""The dipole, or the mirrored pair, behind a single topography."""

from dataclasses import dataclass

import numpy as np

from ..core.solution import Group, Recording, Solution
from ..core.threads import one_thread
from .constants import ERROR_DIMENSIONS, EXACT_ENOUGH
from .noise import Noise, chance_level
from .placement import weighted_quantile
from .rule import Rule
from .scan import Component, Scan

_WEIGHED = 100  # sites around a source


@dataclass(frozen=True)
class MapSolver:
    """Fits maps that come without noise, such as those of ICA, on one model."""

    scan: Scan
    is_template: bool

    def __call__(self, recording: Recording) -> Solution:
        """Fit one map."""
        with one_thread():
            return self._solve(recording)

    def _solve(self, recording: Recording) -> Solution:
        scan, span = self.scan, self.scan.span(())
        # Nothing shows the noise, so all that a fit leaves counts as misfit.
        noise = Noise.of(recording.whitened, 1, 0, EXACT_ENOUGH, lambda _: np.nan)
        rule = Rule([noise], self.is_template)
        scan.weight, scan.damping = 1.0, EXACT_ENOUGH / chance_level(1)
        data = rule.valued(rule.data)

        def cost(component: Component) -> float:
            return rule.cost(component.field[:, None]) + component.price

        best = scan.settled(scan.anywhere(span, data), span, data)
        pair = scan.pair_anywhere(span, data)
        # Moving a pair from the coarse scan gains much less than a source's price.
        if pair and cost(pair) < cost(best) + rule.price / 2:
            best = min(best, scan.settled(pair, span, data), key=cost)
        left, groups = float(rule.left(best.field[:, None])[0]), []
        for j, site in enumerate(best.sites):
            sites = np.tile(best.sites, (len(near := scan.nearest(site, _WEIGHED)), 1))
            sites[:, j] = near
            gains = scan.score(sites, span, rule.data)[0]
            weights = np.exp((gains - gains.max()) / (2 + 2 * left / ERROR_DIMENSIONS))
            apart = np.linalg.norm(scan.positions[near] - scan.positions[site], axis=1)
            radius = weighted_quantile(apart, weights, 0.9)
            groups.append(Group(np.array([site]), radius=radius))
        amplitudes = best.moments[..., None] * (best.field @ recording.whitened)
        order = np.argsort(best.sites)
        return Solution(
            np.array(best.sites)[order],
            amplitudes[order],
            groups=[groups[i] for i in order],
        )
