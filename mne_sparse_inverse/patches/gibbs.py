"""The compiled sweeps of a Gibbs sampler for coupled binary variables."""

from numpy.typing import NDArray

from ..solvers.core.compiled import compiled


@compiled
def run_sweeps(
    states: NDArray, odds: NDArray, coupling: NDArray, noise: NDArray, heat: NDArray
) -> None:
    """Draw each variable of each chain in turn, and keep the log odds up to date.

    Parameters
    ----------
    states : ndarray of bool, shape (n_chains, n_sweeps + 1, n)
        Each chain's start, and room for its state after each sweep.
    odds : ndarray, shape (n_chains, n)
        Each variable's log odds, given the others; they are changed.
    coupling : ndarray, shape (n, n)
        Symmetric: by how much one variable's being on lowers another's log odds.
    noise : ndarray, shape (n_sweeps, n, n_chains)
        Logistic numbers.
    heat : ndarray, shape (n_sweeps,)
        The temperatures.
    """
    n_sweeps, n, n_chains = noise.shape
    for sweep in range(n_sweeps):
        for i in range(n):
            for chain in range(n_chains):
                is_on = odds[chain, i] + heat[sweep] * noise[sweep, i, chain] > 0
                states[chain, sweep + 1, i] = is_on
                if is_on != states[chain, sweep, i]:
                    change = 1.0 if is_on else -1.0
                    for j in range(n):
                        odds[chain, j] -= change * coupling[i, j]
