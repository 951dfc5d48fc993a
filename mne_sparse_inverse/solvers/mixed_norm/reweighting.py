"""From the convex estimate to the one under the square-root penalty."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._steps import step
from ..core.blocks import block_norms, correlate, correlate_shared, energy, predict
from ..core.solution import Solution, Stopping
from ..core.threads import one_thread
from .group_newton import GroupLasso

SETTLED = 1e-4  # relative change of the penalties that ends the reweighting
_SOFTENING = 0.25
_HOPELESS = 1.3  # a penalty over a correlation: such a source hardly ever stays
_PARALLEL = 0.99  # the cosine from which two changes of the sizes have one direction
_FURTHEST = 0.05  # relative change of a size that may be extrapolated


def lone_amplitude(gain: NDArray, data: NDArray) -> float:
    """Return the size of one source, (1, n_orient, n_channels), fitted alone.

    The fit runs along the source's correlation with the data, so that a nearly
    silent orientation cannot inflate it.
    """
    direction = correlate(gain, data)
    return energy(direction) ** 1.5 / energy(predict(gain, direction))


def root_penalty(penalty: float, reference: float, strongest: float) -> float:
    """Return the scale-free ``c`` of the reweighted penalties ``c / sqrt(size)``.

    ``reference`` is the best lone source's size. Near the largest penalty the
    convex sources are tiny, and would all be removed; the cap grants the
    ``strongest`` of them half the convex penalty at most.
    """
    return _SOFTENING * penalty * float(np.sqrt(min(reference, 4 * strongest)))


def reweight(
    gain: NDArray,
    data: NDArray,
    start: Solution,
    constant: float,
    n_reweightings: int,
    stop: Stopping,
) -> Solution:
    r"""Descend on :math:`\frac12 \|M - GX\|^2 + 2 c \sum_s \sqrt{\|X_s\|}`.

    Each round solves the group lasso with :math:`\lambda_s = c / \sqrt{\|X_s\|}`.
    Sources only ever leave, so all the work is on the support of ``start``.
    """
    n_rounds = min(n_reweightings, stop.max_iter)
    if not n_rounds or not len(start.active):
        return start
    active, sizes = start.active, block_norms(start.amplitudes)
    settled, earlier = min(SETTLED, 100 * stop.tol), None
    with one_thread():
        blocks = gain[active].astype(float)
        lasso, members, solved = _first_round(
            blocks, data, start.amplitudes, constant / np.sqrt(sizes), stop
        )
        active, sizes = active[members], sizes[members]
        is_whole = bool(members.all())  # else a source has left, which is a change
        for n_left in reversed(range(n_rounds)):
            if n_left < n_rounds - 1:
                penalties, is_whole = constant / np.sqrt(sizes), True
                solved = lasso.solve(penalties, sizes / penalties, stop)
            variances, amplitudes, gap = solved
            before, sizes, kept = sizes, block_norms(amplitudes), variances > 0
            changes = sizes / before - 1
            active, amplitudes, sizes = active[kept], amplitudes[kept], sizes[kept]
            is_settled = is_whole and np.abs(changes).max() < settled
            if is_settled or not len(active) or not n_left:
                break
            if not kept.all():
                lasso, earlier = lasso.narrowed(kept), None
            elif earlier is not None and (
                rest := _remaining(earlier, changes, n_left, settled)
            ):
                sizes, earlier = sizes * (1 + rest * changes), None
            elif is_whole:
                earlier = changes
    return replace(
        start,
        active=active,
        amplitudes=lasso.in_samples(amplitudes),
        gap=max(gap, start.gap),
        converged=start.converged and gap <= stop.tol,
    ).then(step("reweighting", n_rounds=n_rounds - n_left))


def _first_round(
    gain: NDArray, data: NDArray, start: NDArray, penalties: NDArray, stop: Stopping
) -> tuple[GroupLasso, NDArray, tuple[NDArray, NDArray, float]]:
    """Return the problem of the sources that may stay, their mask, and its solution.

    Most sources leave in this round. Those whose penalty far exceeds their correlation
    with the residual are left out, unless the solution then proves that wrong.
    """
    norms = block_norms(correlate_shared(gain, data - predict(gain, start)))
    members = penalties < _HOPELESS * norms
    members[penalties.argmin()] = True
    variances = block_norms(start) / penalties
    while True:
        lasso = GroupLasso(gain[members], data)
        solved = lasso.solve(penalties[members], variances[members], stop)
        variances[:], variances[members] = 0, solved[0]
        on = solved[0] > 0
        residual = data - predict(gain[members][on], lasso.in_samples(solved[1][on]))
        others = np.flatnonzero(~members)
        norms = block_norms(correlate_shared(gain[others], residual))
        if (norms <= penalties[others]).all():
            return lasso, members, solved
        members[others] = norms > penalties[others]


def _remaining(
    earlier: NDArray, changes: NDArray, n_left: int, settled: float
) -> float:
    """Return all later changes of the sizes as a multiple of the last; 0 if unknown.

    Near their limit the changes are a geometric series (Aitken). It is summed only if
    the rounds that are left would reach that limit anyway.
    """
    product, size = float(earlier @ changes), float(np.abs(changes).max())
    ratio = product / energy(earlier)
    is_series = product > _PARALLEL * (energy(earlier) * energy(changes)) ** 0.5
    if not (is_series and ratio < 1 and size * ratio**n_left < settled):
        return 0.0
    rest = ratio / (1 - ratio)
    return rest if rest * size < _FURTHEST else 0.0
