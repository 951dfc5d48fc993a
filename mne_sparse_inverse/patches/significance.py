"""Which patches the data need, given where dipoles are probable."""

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import without
from .evidence import Evidence
from .model import Patches, PatchModel
from .unevenness import uneven_cost

# Minus twice the log prior odds of a patch: one of a million shapes that an array tells
# apart, or one of the few at a place where a dipole is probable.
PENALTY = 2 * np.log(1e6)
_PENALTY_AT_A_DIPOLE = 2 * np.log(10)
# By how much a head with no error must lower the deviance, to be believed. It is so
# large because the shapes of patches can fit most of a wrong head's error.
_EXACT_HEAD = 155.0
_NEAR = 0.03  # m: a dipole this close to a patch's centre stands for it
_FOLD = 0.02  # m between the centres of two banks of a sulcus


class PatchSelector:
    """Compares sets of patches by their posterior probability."""

    def __init__(self, model: PatchModel, evidence: Evidence) -> None:
        self.model, self.evidence, self.sites = model, evidence, evidence.sites

    def residual_energies(self, patches: Patches) -> NDArray:
        """Return the energy that patches leave along each time course."""
        return (without(self.model.span(patches), self.evidence.maps) ** 2).sum(axis=0)

    def cost(self, patches: Patches) -> float:
        """Return minus twice the log posterior of some patches, up to a constant."""
        from scipy.sparse.csgraph import connected_components

        missed = [point[0] for point in self.missed(patches)]
        shown = self.model.fit.positions[np.setdiff1d(self.sites, missed)]
        # Several dipoles side by side are also how one large patch looks.
        beside = np.linalg.norm(shown[:, None] - shown, axis=2) < 2 * _NEAR
        n_shown = connected_components(beside)[0]
        penalty = n_shown * _PENALTY_AT_A_DIPOLE + (len(patches) - n_shown) * PENALTY
        return self.evidence.deviance(self.model.fields(patches)) + penalty

    def missed(self, patches: Patches) -> Patches:
        """Return the site of each dipole that has no patch of its own near it."""
        from scipy.optimize import linear_sum_assignment

        points, sites = self.model.fit.positions, self.sites
        centres = np.reshape([points[patch].mean(axis=0) for patch in patches], (-1, 3))
        apart = np.linalg.norm(points[sites, None] - centres, axis=2)
        rows, columns = linear_sum_assignment(np.minimum(apart, _NEAR))
        return list(np.delete(sites, rows[apart[rows, columns] < _NEAR])[:, None])

    def is_exact(self, patches: Patches) -> bool:
        """Say whether patches fit so well that the head can have no error."""
        fields, evidence = self.model.fields(patches), self.evidence
        return evidence.exact_deviance(fields) + _EXACT_HEAD < evidence.deviance(fields)

    def margins(self, patches: Patches, simpler: list[Patches]) -> list[float]:
        """Return by how many penalties patches beat each other set; above 0 they do."""
        if self.is_exact(patches):
            # Under an exact head a patch has no error to mimic, so all detail counts.
            costs = [2 * uneven_cost(self.model, each) for each in (patches, *simpler)]
        else:
            costs = [self.cost(each) for each in (patches, *simpler)]
        return [(cost - costs[0]) / PENALTY for cost in costs[1:]]

    def without_folds(self, patches: Patches) -> Patches:
        """Join close patches of free orientation: they are the folds of one."""
        from scipy.sparse.csgraph import connected_components

        if self.model.is_fixed or not patches:
            return patches
        centres = np.array([self.model.fit.positions[p].mean(axis=0) for p in patches])
        beside = np.linalg.norm(centres[:, None] - centres, axis=2) < _FOLD
        count, labels = connected_components(beside)
        return [
            np.unique(np.concatenate([patches[i] for i in np.flatnonzero(labels == k)]))
            for k in range(count)
        ]

    def significant(self, patches: Patches, trusting: bool = False) -> Patches:
        """Drop the weakest patch until each is needed; a response keeps at least one.

        ``trusting`` counts all energy in full, for patches whose borders are still too
        rough to show an exact head.
        """
        while len(patches) > 1:
            fewer = leaving_one_out(patches)
            margins = self.margins(patches, fewer)
            if min(margins) <= 0 and trusting and self.model.is_fixed:
                left = [self.residual_energies(p).sum() for p in (patches, *fewer)]
                plain = (np.array(left[1:]) - left[0]) / (2 * PENALTY) - 1
                margins = np.maximum(margins, plain).tolist()
            if min(margins) > 0:
                break
            patches = fewer[int(np.argmin(margins))]
        return patches


def leaving_one_out(patches: Patches) -> list[Patches]:
    """Return each set that lacks one of the patches."""
    return [patches[:i] + patches[i + 1 :] for i in range(len(patches))]
