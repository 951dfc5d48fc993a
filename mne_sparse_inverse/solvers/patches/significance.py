"""The shared noise model, applied to patches."""

from typing import NamedTuple

import numpy as np

from ..selection.judge import Judge
from ..selection.noise import Noise
from .patch_model import Patches, PatchModel

N_SHAPES = 1e6  # patches that an array tells apart: more than dipoles


class PatchJudge(NamedTuple):
    """Says which patches the data need."""

    model: PatchModel
    dipoles: Judge

    @property
    def n_fields(self) -> int:
        """The fields that one patch adds: with free orientations, each takes noise."""
        return self.model.fit.gain.shape[1]

    def noise(self, patches: Patches) -> Noise:
        """Return the noise model of what these patches leave."""
        return self.dipoles.noise_beside(self.model.span(patches))

    def margins(self, patches: Patches, simpler: list[Patches]) -> list[float]:
        """Return what patches explain beyond each simpler set; 1 is enough."""
        noise = self.noise(patches)
        return [
            noise.margin(self.noise(each), 0.0, N_SHAPES, self.n_fields)
            for each in simpler
        ]

    def significant(self, patches: Patches) -> Patches:
        """Drop the weakest patch until each explains more than noise and misfit."""
        while patches:
            fewer = leaving_one_out(patches)
            margins = self.margins(patches, fewer)
            if min(margins) > 1:
                break
            patches = fewer[int(np.argmin(margins))]
        return patches


def leaving_one_out(patches: Patches) -> list[Patches]:
    """Return each set that lacks one of the patches."""
    return [patches[:i] + patches[i + 1 :] for i in range(len(patches))]
