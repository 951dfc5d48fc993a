"""Which of a set of focal sources the data need."""

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import block_norms, energy, flat
from .dipole_fit import DipoleFit, Support, drop, orthonormal, without
from .noise import NoiseLevel, noise_level

_ADJACENT = 6  # nearest sites that describe the space between grid points
_USUAL_POWER = 3.0  # times the clearest source's; a larger one needs more evidence
_TWINS = 0.03  # m: two sources this close may be one that neither could reach


class SupportJudge:
    """Keeps the sources that explain more than noise and the grid could.

    Parameters
    ----------
    fit : DipoleFit
        The gain, the data and their least-squares fits.
    """

    def __init__(self, fit: DipoleFit) -> None:
        self.fit = fit
        self.capacity = max(1, int(0.6 * len(fit.data) / fit.n_orient))
        self._refined: dict[Support, Support] = {}
        self._noises: dict[Support, NoiseLevel] = {}
        self._slopes: dict[int, NDArray] = {}

    def refine(self, support: Support) -> Support:
        """Return a support at a local optimum, in which every source is needed."""
        visited = []
        while support and support not in self._refined:
            visited.append(support)
            support = self.fit.relocate(support)
            if support in self._refined:
                break
            visited.append(support)
            margins = self.margins(support)
            if margins.min() <= 1:
                support = drop(support, int(margins.argmin()))
            elif merged := self._merged(support):
                support = merged
            else:
                self._refined[support] = support
        result = self._refined.get(support, ())
        self._refined.update(dict.fromkeys(visited, result))
        return result

    def prefers(self, new: Support, old: Support) -> bool:
        """Say whether ``new`` fits better, once each source has paid for itself."""
        price = (len(new) - len(old)) * self.chance(max(new, old, key=len))
        return self.fit.misfit(new) + price < self.fit.misfit(old) * (1 - 1e-9)

    def margins(self, support: Support) -> NDArray:
        """Return what each source explains beyond the others, in units of chance.

        A source between grid points leaves a misfit that a second source nearby
        would absorb. So a source counts only with what it explains beyond the
        others' neighbourhoods, or beyond the largest misfit they could leave.
        """
        fit, chance = self.fit, self.chance(support)
        off_grid = self._off_grid(support, fit.misfit(support))
        margins, unique = np.empty((2, len(support)))
        for i, site in enumerate(support):
            others = fit.span(drop(support, i))
            (plain,) = fit.explained([site], others, without(others, fit.data))
            margins[i], unique[i] = plain - off_grid.sum() + off_grid[i], plain
            if margins[i] <= chance < plain:
                slopes = map(self._slope, drop(support, i))
                wide = orthonormal(np.hstack([others, *slopes]))
                (beyond,) = fit.explained([site], wide, without(wide, fit.data))
                margins[i] = max(margins[i], min(beyond, plain))
            elif plain <= chance:
                margins[i] = plain - chance  # ranks below every undecided source
        # Sites that the sensors barely see can mimic noise with huge moments.
        blocks = fit.gain[list(support)]
        fields = block_norms(blocks.transpose(0, 2, 1) @ fit.amplitudes(support))
        moments = fields / block_norms(blocks) * fit.scale[list(support)]
        excess = (moments / (moments[unique.argmax()] or 1.0)) ** 2 / _USUAL_POWER
        # They get no benefit of the doubt if the noise is far from white.
        doubt = self._noise(support).doubt
        return margins / chance / np.maximum(excess * np.minimum(excess, doubt), 1)

    def chance(self, support: Support) -> float:
        """Return the most energy that one more source would explain by chance."""
        return self._noise(support).chance

    def _noise(self, support: Support) -> NoiseLevel:
        if support not in self._noises:
            self._noises[support] = noise_level(self.fit, self.fit.span(support))
        return self._noises[support]

    def _merged(self, support: Support) -> Support:
        """Return a smaller support that does as well, if two sources are twins."""
        fit = self.fit
        points = fit.positions[list(support)]
        close = np.linalg.norm(points[:, None] - points, axis=2) < _TWINS
        misfit = fit.misfit(support)
        for i in np.flatnonzero(close.sum(axis=1) > 1):
            smaller = fit.relocate(drop(support, int(i)))
            distances = np.linalg.norm(fit.positions[list(smaller)] - points[i], axis=1)
            off_grid = self._off_grid(smaller, misfit)[distances.argmin()]
            # Real sources have an extent, so the second of a pair needs double.
            if fit.misfit(smaller) - misfit < 2 * self.chance(support) + off_grid:
                return smaller
        return ()

    def _off_grid(self, support: Support, misfit: float) -> NDArray:
        """Return the most energy that each source would leave if between sites."""
        fit, lost = self.fit, np.zeros(len(support))
        for i, (site, amplitudes) in enumerate(zip(support, fit.amplitudes(support))):
            adjacent = fit.nearest(site)[:_ADJACENT]
            if len(adjacent):
                left, sizes, _ = np.linalg.svd(amplitudes, full_matrices=False)
                field = fit.gain[site].T @ (left * sizes)
                kept = fit.explained(adjacent, field[:, :0], field).mean()
                lost[i] = 0.5 * (energy(field) - kept)
        # An all but perfect fit shows that the sources are on the grid.
        return lost.clip(0, 1e3 * misfit)

    def _slope(self, site: int) -> NDArray:
        """Return how a source's field changes as it moves, (n_channels, at most 5)."""
        if site not in self._slopes:
            fit = self.fit
            adjacent = fit.unit_blocks(fit.nearest(site)[:_ADJACENT])
            changes = without(fit.span((site,)), flat(adjacent).T)
            # A displaced dipole adds a quadrupole, which has five components.
            self._slopes[site] = orthonormal(changes)[:, :5]
        return self._slopes[site]
