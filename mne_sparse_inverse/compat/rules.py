"""Our solvers under MNE's rules for reweighting, tapering and SURE.

MNE scales the gain so that the largest penalty is 100, and leaves the whitened
data as they are. Its reweighting therefore depends on the size of the data.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import svd

from ..solvers.core.debias import debiased
from ..solvers.core.gabor import GaborFrame
from ..solvers.core.rough import RoughGain
from ..solvers.core.solution import Solution, Stopping, Whitened
from ..solvers.core.threads import one_thread
from ..solvers.mixed_norm.mxne import MxNE
from ..solvers.mixed_norm.reweighting import reweight
from ..solvers.mixed_norm.sure import least_risk
from ..solvers.time_frequency.atoms import as_solution
from ..solvers.time_frequency.sparse_group import SparseGroupPenalty
from ..solvers.time_frequency.tf_mxne import (
    largest_penalty,
    solve_tf_mxne,
    uniform_penalty,
)
from ..solvers.time_frequency.tf_reweighting import reweight_atoms


def solve_mixed_norm(
    gain: NDArray,
    positions: NDArray,
    whitened: Whitened,
    support: None,
    *,
    alphas: NDArray,
    probe: tuple[np.random.Generator | np.random.RandomState, NDArray] | None,
    n_components: int | None,
    n_reweightings: int,
    debias: bool,
    stop: Stopping,
) -> Solution:
    """Solve at the one alpha given or, with a ``probe``, at the best by SURE.

    The probe is a random generator and the rotation into MNE's whitened channels,
    where the same seed gives the same perturbation as in MNE. ``n_components`` None
    skips the PCA in time.
    """
    data = whitened.data
    rotation = np.eye(len(data)) if probe is None else probe[1]
    basis = None
    if n_components is not None:
        with one_thread():
            basis = svd(rotation @ data, full_matrices=False)[2][:n_components]
        data = data @ basis.T
    rough = RoughGain.of(gain, positions)
    convex = MxNE(rough, data)
    largest = convex.largest_penalty

    def solve(problem: MxNE, alpha: float) -> Solution:
        penalty = largest * alpha / 100
        solution = problem.solve(penalty, stop)
        if n_reweightings:
            if probe is not None and debias:  # as MNE's path does
                solution = debiased(gain, problem.data, solution)
            constant = penalty * _root_factor(whitened.norm, largest)
            solution = reweight(
                gain, problem.data, solution, constant, n_reweightings, stop
            )
        solution = debiased(gain, problem.data, solution) if debias else solution
        return replace(solution, alpha=float(alpha))

    if probe is None:
        best = solve(convex, alphas[0])
    else:
        # MNE takes the whitened noise to have unit variance, whatever nave is.
        direction = rotation.T @ probe[0].standard_normal(data.shape)
        falling = np.sort(alphas)[::-1]
        best = least_risk(rough, convex, solve, falling, 1 / whitened.norm, direction)
    return best if basis is None else replace(best, amplitudes=best.amplitudes @ basis)


def solve_tf_mixed_norm(
    gain: NDArray,
    whitened: Whitened,
    support: None,
    *,
    alpha: float,
    l1_ratio: float,
    windows: tuple[list[int], list[int]],
    taper: NDArray,
    n_reweightings: int,
    debias: bool,
    stop: Stopping,
) -> Solution:
    """Solve TF-MxNE or irTF-MxNE on tapered data."""
    data, frame = whitened.data * taper, GaborFrame(whitened.lengths, *windows)
    rough = RoughGain.of(gain)
    largest = largest_penalty(rough, data, frame, l1_ratio)
    if largest == 0:
        return Solution.empty(gain.shape[1], data.shape[1])
    penalty = uniform_penalty(frame, largest * alpha / 100, l1_ratio)
    result = solve_tf_mxne(rough, data, frame, penalty, stop)
    if n_reweightings and len(result.active):
        factor = _root_factor(whitened.norm, largest)
        # Our coefficients of doubled frequencies are larger than MNE's by their weight.
        time = factor * penalty.time * np.sqrt(frame.atom_weights)
        constants = SparseGroupPenalty(factor * penalty.space, time)
        result = reweight_atoms(
            gain, data, frame, result, constants, n_reweightings, stop
        )
    solution = replace(as_solution(frame, result, stop), alpha=alpha, atoms=[])
    return debiased(gain, data, solution) if debias else solution


def _root_factor(norm: float, largest: float) -> float:
    """Return the factor that turns MNE's ``1 / (2 sqrt(size))`` into our units."""
    return 1 / (2 * norm * float(np.sqrt(largest / 100)))
