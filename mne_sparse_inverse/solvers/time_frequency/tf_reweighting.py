"""Sharpening a time-frequency estimate: reweighting, then a refit of its atoms."""

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import block_norms, correlate, flat
from ..core.gabor import GaborFrame, atom_sizes
from ..core.solution import Stopping
from ..core.threads import one_thread
from ..mixed_norm.reweighting import lone_amplitude, root_penalty
from .sparse_group import SparseGroupPenalty
from .subframe import Subframe
from .tf_mxne import TFSolution
from .tf_splitting import precision, solve_split

_BARRED = 1e12  # the penalty of an atom that has left, for data of unit norm
_SETTLED = 1e-2  # relative change of the time courses that ends the reweighting
_ROUGHER = 10
_NARROWER = 0.7  # share of the atoms: when fewer are left, the others are dropped
_STEP = 1.5  # most atoms have a larger penalty than in the convex problem
_RIDGE = 3e-3  # holds the refit near its start where overlapping atoms say little
_REFIT_STEPS = 60


def root_constants(
    gain: NDArray, data: NDArray, penalty: SparseGroupPenalty, start: TFSolution
) -> SparseGroupPenalty:
    """Return the scale-free numerators of the reweighted penalties.

    Sources are treated as in irMxNE. Each source's strongest atom gets half the
    convex penalty, so that a weak source keeps its waveform.
    """
    sizes = atom_sizes(start.state.coefficients)
    sources = np.linalg.norm(sizes, axis=1)
    reference = lone_amplitude(gain[start.active[[sources.argmax()]]], data)
    return SparseGroupPenalty(
        np.array(root_penalty(float(penalty.space), reference, sources.max())),
        0.5 * penalty.time * np.sqrt(sizes.max(axis=1, keepdims=True)),
    )


def reweight_atoms(
    gain: NDArray,
    data: NDArray,
    frame: GaborFrame,
    start: TFSolution,
    constants: SparseGroupPenalty,
    n_reweightings: int,
    stop: Stopping,
) -> TFSolution:
    """Solve again and again, with each penalty ``constant / sqrt(size)``."""
    active, state, crowded = start
    time = np.broadcast_to(constants.time, (len(active), frame.n_atoms))
    # Atoms only ever leave, unless there is no l1 term to bar them with.
    wanted = np.logical_or(state.coefficients.any(axis=(0, 1)), ~time.all(axis=0))
    with one_thread():
        part = Subframe(frame, wanted, len(active) * gain.shape[1], precision(stop))
        state = state._replace(coefficients=state.coefficients[..., part.atoms])
        time, signals = time[:, part.atoms], part.synthesise(state.coefficients)
        n_rounds, settled = min(n_reweightings, stop.max_iter), False
        for turn in range(n_rounds):
            # Earlier rounds only provide weights, for which a rough solve will do.
            last = settled or turn == n_rounds - 1
            goal = stop if last else stop._replace(tol=_ROUGHER * stop.tol)
            sizes = atom_sizes(state.coefficients)
            weights = np.where(time > 0, _BARRED, 0.0)
            np.divide(time, np.sqrt(sizes), out=weights, where=sizes > 0)
            space = constants.space / np.sqrt(np.linalg.norm(sizes, axis=1))
            penalty = SparseGroupPenalty(space, weights)
            blocks = gain[active].astype(float)
            state = solve_split(blocks, data, part, penalty, state, goal, _STEP)
            before, signals = signals, part.synthesise(state.coefficients)
            limit = min(_SETTLED, 1e3 * stop.tol) * block_norms(before)
            settled = bool((block_norms(signals - before) < limit).all())
            kept = np.flatnonzero(state.coefficients.any(axis=(1, 2)))
            active, time, signals = active[kept], time[kept], signals[kept]
            state = state._replace(coefficients=state.coefficients[kept])
            if last or not len(active):
                break
            used = np.logical_or(state.coefficients.any(axis=(0, 1)), ~time.all(axis=0))
            if used.mean() < _NARROWER:
                part.keep(used)
                left = state.coefficients.compress(used, axis=2)
                time, state = time[:, used], state._replace(coefficients=left)
    coefficients = part.expanded(state.coefficients)
    state = state._replace(
        coefficients=coefficients, gap=max(state.gap, start.state.gap)
    )
    return TFSolution(active, state, crowded)


def refit_atoms(
    gain: NDArray,
    data: NDArray,
    frame: GaborFrame,
    start: NDArray,
    chosen: NDArray,
    dtype: type,
) -> NDArray:
    """Fit the ``chosen`` (n_sources, n_atoms) atoms by least squares, from ``start``.

    Shrinkage hits weak atoms hardest and so bends waveforms, which one factor
    per source cannot undo. Transforms are in the precision ``dtype``.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    gram = flat(gain) @ flat(gain).T
    part = Subframe(frame, chosen.sum(axis=0) > 0, len(gram), dtype)
    start, chosen = start.take(part.atoms, axis=2), chosen[:, part.atoms]
    entries = np.flatnonzero(np.broadcast_to(chosen[:, None], start.shape))
    scale = block_norms(gain)[entries // start[0].size]  # evens out the sources
    full: NDArray = np.zeros(start.shape, dtype)

    def expand(unknowns: NDArray) -> NDArray:
        full.put(entries, unknowns / scale)
        return full

    def restrict(signals: NDArray) -> NDArray:
        return part.analyse(signals.astype(dtype)).take(entries) / scale

    def mixed(coefficients: NDArray) -> NDArray:
        signals = part.synthesise(coefficients)
        return (gram @ flat(signals)).reshape(signals.shape)

    def normal(unknowns: NDArray) -> NDArray:
        return restrict(mixed(expand(unknowns))) + _RIDGE * unknowns

    target = restrict(correlate(gain, data) - mixed(start.astype(dtype)))
    operator = LinearOperator((len(target),) * 2, normal, dtype=float)
    change = cg(operator, target, rtol=1e-4, maxiter=_REFIT_STEPS)[0]
    return part.expanded(start + expand(change)).astype(float)
