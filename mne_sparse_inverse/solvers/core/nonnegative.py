"""Small quadratic programs with non-negative unknowns."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack, solve_triangular

_PIVOT_ROUNDS = 25


def nonnegative_minimum(hessian: NDArray, target: NDArray, free: NDArray) -> NDArray:
    """Minimise ``x @ hessian @ x / 2 - target @ x`` over ``x >= 0``.

    ``free`` guesses which unknowns are positive. Block pivoting corrects a good
    guess in a few solves; where it cycles, Lawson and Hanson's method takes over.
    """
    free = free.copy()
    for _ in range(_PIVOT_ROUNDS):
        x = np.zeros(len(target))
        if free.any():
            _, x[free], failed = lapack.dposv(hessian[free][:, free], target[free])
            if failed:
                raise np.linalg.LinAlgError("The Hessian is not positive definite.")
        wrong = np.where(free, x < 0, hessian @ x < target)
        if not wrong.any():
            return x
        # Dropping before adding cycles far less often on collinear problems.
        free ^= wrong & free if (wrong & free).any() else wrong
    from scipy.optimize import nnls

    lower = np.linalg.cholesky(hessian)
    right = solve_triangular(lower, target, lower=True)
    return nnls(lower.T, right, maxiter=30 * len(target))[0]
