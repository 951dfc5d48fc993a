"""Triangular algebra in either precision, by the quickest routes through LAPACK."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_blas_funcs, get_lapack_funcs

_BLOCK = 48  # LAPACK's inverse is slow beyond this size
_RIDGE = 16  # times the rounding of a field's energy


def lower_gram(rows: NDArray) -> NDArray:
    """Return the lower triangle of ``rows @ rows.T``, and zeros above it."""
    if not rows.size:
        return np.zeros((len(rows),) * 2, rows.dtype, "F")
    square = get_blas_funcs("syrk", (rows,))
    if rows.flags.f_contiguous:
        return square(1.0, rows, lower=True)
    return square(1.0, rows.T, lower=True, trans=True)


def cholesky(lower: NDArray) -> NDArray:
    """Return ``L``, given the lower triangle of ``L Lᵀ``, which is overwritten."""
    factor = get_lapack_funcs("potrf", (lower,))
    root, failed = factor(lower, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return root


def inverse_root(lower: NDArray) -> NDArray:
    """Return the inverse of :func:`cholesky`."""
    root = cholesky(lower)
    _invert(root)
    return root


def lower_solve(lower: NDArray, right: NDArray, transposed: bool = False) -> NDArray:
    """Multiply by the inverse of a lower triangular matrix, or of its transpose."""
    solve = get_blas_funcs("trsm", (lower,))
    if right.flags.f_contiguous:
        return solve(1.0, lower, right, lower=True, trans_a=transposed)
    return solve(1.0, lower, right.T, side=1, lower=True, trans_a=not transposed).T


def within_span(fields: NDArray, data: NDArray) -> tuple[NDArray, NDArray]:
    """Express fields, (n, n_channels), and data in a basis of the fields' span.

    The way through the Gram matrix is twice as quick as a QR factorisation. It adds a
    ridge of the size of rounding, so that dependent fields do no harm.
    """
    gram = lower_gram(fields)
    ridge = _RIDGE * np.finfo(gram.dtype).eps * gram.diagonal().max()
    np.fill_diagonal(gram, gram.diagonal() + ridge)
    root = cholesky(gram)
    return root, lower_solve(root, fields @ data)


def _invert(lower: NDArray) -> None:
    if len(lower) <= _BLOCK:
        lower[:] = get_lapack_funcs("trtri", (lower,))(lower, lower=True)[0]
        return
    half = len(lower) // 2
    first, second = lower[:half, :half], lower[half:, half:]
    _invert(first)
    _invert(second)
    lower[half:, :half] = -second @ (lower[half:, :half] @ first)
