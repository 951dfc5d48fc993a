"""The shared rule, applied to patches."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..selection.constants import CLEAR, NEAR
from ..selection.judge import Judge
from ..selection.placement import Placement, place
from .patch_model import Patches, PatchModel

_N_SHAPES = 1e6  # patches that an array tells apart: more than dipoles


class PatchJudge:
    """Says which patches the data need.

    Attributes
    ----------
    bar : float
        What a patch must explain. With free orientations it fits several fields,
        each of which takes noise.
    """

    def __init__(self, model: PatchModel, dipoles: Judge) -> None:
        self.model, self.dipoles = model, dipoles
        n_fields, noise = model.fit.gain.shape[1], dipoles.noise
        self.bar = noise.chance_of(n_fields, _N_SHAPES)
        # At a place that the dipoles have shown, a patch need only beat usual noise.
        self._usual = min(noise.chance_of(n_fields, 0.04), self.bar)
        # One free moment for a whole patch misses its folds, however right the head.
        self._can_be_exact = n_fields == 1

    @cached_property
    def placement(self) -> Placement:
        """The focal sources that the data need."""
        return place(self.dipoles, self.dipoles.first)

    def left(self, patches: Patches) -> NDArray:
        """Return the energy that patches leave along each time course."""
        return self.dipoles.rule.left(self.model.span(patches))

    def cost(self, patches: Patches) -> float:
        """Return what patches leave, plus their prices."""
        from scipy.sparse.csgraph import connected_components

        missed = [point[0] for point in self.missed(patches)]
        shown = self.model.fit.positions[np.setdiff1d(self.placement.active, missed)]
        # Several dipoles side by side are also how one large patch looks.
        beside = np.linalg.norm(shown[:, None] - shown, axis=2) < 2 * NEAR
        n_shown = connected_components(beside)[0]
        prices = n_shown * self._usual + (len(patches) - n_shown) * self.bar
        return self.dipoles.rule.cost(self.model.span(patches)) + prices

    def missed(self, patches: Patches) -> Patches:
        """Return the site of each focal source that has no patch of its own near it."""
        from scipy.optimize import linear_sum_assignment

        points, sites = self.model.fit.positions, self.placement.active
        centres = np.reshape([points[patch].mean(axis=0) for patch in patches], (-1, 3))
        apart = np.linalg.norm(points[sites, None] - centres, axis=2)
        rows, columns = linear_sum_assignment(np.minimum(apart, NEAR))
        return list(np.delete(sites, rows[apart[rows, columns] < NEAR])[:, None])

    def margins(self, patches: Patches, simpler: list[Patches]) -> list[float]:
        """Return by how many bars patches beat each other set; above 0 they do."""
        cost = self.cost(patches)
        return [(self.cost(each) - cost) / self.bar for each in simpler]

    def vouches(self, patches: Patches) -> bool:
        """Say whether patches leave so little beyond noise that the head is right."""
        if not self._can_be_exact:
            return False
        noise = self.dipoles.noise
        left = self.left(patches)[(noise.data**2).sum(axis=0) > CLEAR * noise.edge]
        error = np.sqrt(2 * len(left) / len(noise.data))  # of the sum, in floors
        return bool(left.sum() <= noise.floor * (len(left) + 3 * error))

    def significant(self, patches: Patches, trusting: bool = False) -> Patches:
        """Drop the weakest patch until each is needed; a clear response keeps one.

        ``trusting`` takes the head to be right, so that all energy counts in full.
        """
        while len(patches) > 1:
            fewer = leaving_one_out(patches)
            margins = self.margins(patches, fewer)
            if min(margins) <= 0 and trusting and self._can_be_exact:
                left = self.left(patches).sum()
                plain = [(self.left(f).sum() - left) / self.bar - 1 for f in fewer]
                margins = np.maximum(margins, plain).tolist()
            if min(margins) > 0:
                break
            patches = fewer[int(np.argmin(margins))]
        return patches if self.dipoles.first else []

    def p_value(self, explained: float) -> float:
        """Return the chance that noise alone lets some patch explain so much."""
        noise = self.dipoles.noise
        return noise.p_value(explained - self.bar + noise.chance)


def leaving_one_out(patches: Patches) -> list[Patches]:
    """Return each set that lacks one of the patches."""
    return [patches[:i] + patches[i + 1 :] for i in range(len(patches))]
