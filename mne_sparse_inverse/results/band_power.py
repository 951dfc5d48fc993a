"""Each subject's power at the sources of a study of rhythms."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class BandPower:
    """The power that :func:`fit_study` read for a ``band``."""

    freqs: NDArray  # (n_freqs,) in Hz
    spectra: NDArray  # (n_subjects, n_conditions, n_sources, n_freqs) in Am² per Hz
    baselines: NDArray | None  # the same before the window, if that was compared
    levels: NDArray  # (n_subjects, n_conditions, n_sources) in dB re 1 nAm²
    # The same for the baseline, or else for the neighbouring frequencies. A contrast
    # alone has neither.
    references: NDArray | None

    def changes(self, weights: NDArray, against_zero: bool) -> NDArray:
        """Combine the conditions, (n_subjects, n_conditions), into dB at each source.

        A baseline is always subtracted. The neighbouring frequencies are only where a
        level is to be tested ``against_zero``, which a level alone cannot be.
        """
        levels, is_level = self.levels, not np.allclose(weights.sum(axis=1), 0)
        if self.baselines is not None or (is_level and against_zero):
            if self.references is None:
                raise ValueError(
                    "One condition's power has nothing to be compared with. Name a "
                    "second condition, give by=, or fit the study with a baseline."
                )
            levels = levels - self.references
        return np.einsum("nc,ncs->ns", weights, levels)

    def by_frequency(self, weights: NDArray) -> NDArray:
        """Return the subjects' mean of a combination in dB, (n_sources, n_freqs)."""
        ratios = self.spectra / (1e-18 if self.baselines is None else self.baselines)
        levels = 10 * np.log10(ratios + 1e-30)
        return np.einsum("nc,ncsf->sf", weights, levels) / len(weights)

    def reordered(self, order: list[int]) -> "BandPower":
        """Return the same with the sources in another order."""
        names = "spectra", "baselines", "levels", "references"
        arrays = {n: a for n in names if (a := getattr(self, n)) is not None}
        return replace(self, **{name: a[:, :, order] for name, a in arrays.items()})
