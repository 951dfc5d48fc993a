"""Whether the subjects share a source's waveform by more than chance."""

import numpy as np
from numpy.typing import NDArray

from ...noise.chance import Chance, Verdict, sign_flips, tail_probability
from ...noise.scan import Scan
from ...noise.spectrum import temporal_scale
from ...noise.trials import Trials
from ...solvers.core.blocks import energy

# Of a field's power. It keeps the filters of like sources from amplifying noise.
_RIDGE = 0.05
_DRAWS = 59


class WaveformTest(Chance):
    """Its data are the subjects', (n_subjects, n_channels, n_cosines).

    The statistic is the share of their energy, behind a filter, that lies in their
    mean. The null holds the largest share of any dipole, with random signs.
    """

    def p_values(self, fields: list[NDArray]) -> list[float]:
        """Judge each source, (1, n_channels), by the filter that reads its waveform."""
        if not fields:
            return []
        waves = (source_filters(np.vstack(fields).T) @ self.data).swapaxes(0, 1)
        shares = [energy(each.sum(axis=0)) / (energy(each) + 1e-300) for each in waves]
        return [
            max(tail_probability(self.null, s), self.verdict.p_value) for s in shares
        ]


def source_filters(fields: NDArray) -> NDArray:
    """Return a filter with unit gain for each whitened field, (n_channels, n)."""
    units = fields / (np.linalg.norm(fields, axis=0) + 1e-300)
    filters = np.linalg.solve(
        units.T @ units + _RIDGE * np.eye(units.shape[1]), units.T
    )
    return filters / (np.vecdot(filters, fields.T)[:, None] + 1e-300)


def waveform_test(verdict: Verdict, trials: Trials, probes: NDArray) -> WaveformTest:
    """Draw the null of the subjects' ``trials``, whose mean has had a ``verdict``."""
    values = trials.values[..., : trials.n_slow]
    values = values / temporal_scale(np.einsum("int,int->t", values, values))
    values *= np.sqrt(values.shape[1] / (energy(values) + 1e-300))
    sums = np.tensordot(sign_flips(len(values)).rows[1 : 1 + _DRAWS], values, 1)
    scan, total = Scan(probes), np.sum(values @ values.mT, axis=0)
    shares = scan.variances(sums @ sums.mT) / scan.variances(total[None])
    return WaveformTest(verdict, values, shares.max(axis=1))
