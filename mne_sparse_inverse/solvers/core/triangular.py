"""Triangular algebra in either precision, by the quickest routes through LAPACK."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_blas_funcs, get_lapack_funcs

_BLOCK = 48  # LAPACK's inverse is slow beyond this size


def lower_gram(rows: NDArray) -> NDArray:
    """Return the lower triangle of ``rows @ rows.T``, and zeros above it."""
    if not rows.size:
        return np.zeros((len(rows),) * 2, rows.dtype, "F")
    square = get_blas_funcs("syrk", (rows,))
    if rows.flags.f_contiguous:
        return square(1.0, rows, lower=True)
    return square(1.0, rows.T, lower=True, trans=True)


def inverse_root(lower: NDArray) -> NDArray:
    """Return ``L⁻¹``, given the lower triangle of ``L Lᵀ``, which is overwritten."""
    factor = get_lapack_funcs("potrf", (lower,))
    root, failed = factor(lower, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    _invert(root)
    return root


def lower_times(lower: NDArray, right: NDArray, transposed: bool = False) -> NDArray:
    """Multiply by a lower triangular matrix, or by its transpose."""
    multiply = get_blas_funcs("trmm", (lower,))
    if right.flags.f_contiguous:
        return multiply(1.0, lower, right, lower=True, trans_a=transposed)
    return multiply(1.0, lower, right.T, side=1, lower=True, trans_a=not transposed).T


def triangulated(columns: NDArray, others: NDArray) -> tuple[NDArray, NDArray]:
    """Return ``R`` and ``Qᵀ others``, for tall ``columns = Q R``; ``Q`` is square."""
    factor, apply = get_lapack_funcs(("geqrt", "gemqrt"), (columns, others))
    packed, blocks, _ = factor(min(_BLOCK, columns.shape[1]), columns)
    turned = apply(packed, blocks, others.T, side="R")[0].T
    return np.triu(packed[: columns.shape[1]]), turned


def _invert(lower: NDArray) -> None:
    if len(lower) <= _BLOCK:
        lower[:] = get_lapack_funcs("trtri", (lower,))(lower, lower=True)[0]
        return
    half = len(lower) // 2
    first, second = lower[:half, :half], lower[half:, half:]
    _invert(first)
    _invert(second)
    lower[half:, :half] = -second @ (lower[half:, :half] @ first)
