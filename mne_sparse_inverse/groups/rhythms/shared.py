"""The maps along which a group's power changes, for the dipole model."""

import numpy as np
from numpy.typing import NDArray

from ..._steps import Steps, step
from ...heads.geometry import Geometry
from ...noise.chance import FALSE_ALARM
from ...noise.standardised import Standardised, null_threshold
from ...solvers.core.blocks import energy, flat, without
from ..common import Common, mean_whitener
from ..search import Shared
from .scan import Change, Scan

_CLEAR = 1.5  # times the energy that noise can reach, from which a further map is used


def shared_changes(
    changes: list[list[Change]],
    scans: list[Scan],
    operators: list[NDArray],
    common: Common,
    template: Geometry,
) -> Shared:
    """Return the maps of the comparisons that stand out.

    ``changes`` holds each comparison's subjects. The first comparison is the main one.
    """
    whitener = mean_whitener(operators)
    space, gain = common.space(template, whitener), common.gain
    # Whatever a later test is about must be far beyond chance to choose its sources.
    strict = FALSE_ALARM / 2 / max(len(scans) - 1, 1)
    is_used = [scan.verdict.p_value <= strict for scan in scans]
    is_used[0] = scans[0].verdict.is_significant
    maps = [
        _maps_at(gain[sites], own, operators, whitener)
        for own, scan, used in zip(changes, scans, is_used)
        for sites in scan.peaks
        if used and len(sites)
    ]
    steps: Steps = (scans[0].verdict.as_step("group_scan"),)
    if len(scans) > 1:
        steps += (step("differences", n_used=sum(is_used[1:]), level=strict),)
    neutral = np.eye(len(whitener))
    data, threshold = np.hstack(maps or [neutral]), null_threshold(1.0)
    response = Standardised(data, 1.0, threshold, bool(maps), [], is_temporal=False)
    ends = np.cumsum([0, *(each.shape[1] for each in maps)]).tolist()
    return Shared(response, space, steps, neutral, tuple(map(slice, ends, ends[1:])))


def _maps_at(
    fields: NDArray, changes: list[Change], operators: list[NDArray], whitener: NDArray
) -> NDArray:
    """Return how the change at some sites shows at the channels, in units of its noise.

    Each subject has a dipole of their own, so a site has a map for each axis. Powers
    add up whatever a dipole's sign, and so nothing cancels in their mean.
    """
    patterns = []
    for change, operator in zip(changes, operators):
        own = fields @ np.linalg.pinv(operator).T
        left, _, right = np.linalg.svd(own, full_matrices=False)
        difference = whitener @ operator @ change.difference
        pattern = np.hstack(list(difference @ (left @ right).mT))
        patterns.append(pattern / np.sqrt(energy(difference) + 1e-300))
    mean, count = np.mean(patterns, axis=0), len(patterns)
    # Along the sites' own fields, subjects differ by their effects, which is no noise.
    span = np.linalg.svd(whitener @ flat(fields).T, full_matrices=False)[0]
    span = span[:, : len(span) // 3]
    rows = np.vstack([without(span, each - mean) for each in patterns])
    n_free = count * (count - 1) * (len(span) - span.shape[1])
    # The sites' filters overlap, so their noise is made independent.
    powers, mixes = np.linalg.eigh(rows.T @ rows / n_free)
    mean = mean @ mixes / np.sqrt(powers.clip(0) + 0.05 * powers.mean() + 1e-300)
    axes, sizes, _ = np.linalg.svd(mean, full_matrices=False)
    edge = (np.sqrt(len(axes)) + np.sqrt(len(sizes))) ** 2
    return (axes * sizes)[:, : max(int(np.sum(sizes**2 > _CLEAR * edge)), 1)]
