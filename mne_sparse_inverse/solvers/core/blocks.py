"""Products and norms of arrays that hold one block per source."""

import numpy as np
from numpy.typing import NDArray

from .threads import for_each

DEPENDENT = 1e-5  # singular values below this, of unit-norm blocks, span nothing
EXACT = 1e-11  # unexplained share of the data that single-precision gains leave
_CACHED = 1 << 18  # numbers of a gain
_SHARED = 1 << 16  # numbers that are worth a thread of their own
_TWO_CORES = 1e7  # multiplications that are worth waking a second thread
_CHUNK = 1 << 20  # numbers in one temporary block of correlations
_FEW_COLUMNS = 24  # up to here, a dot product for each row is mostly overhead


def flat(blocks: NDArray) -> NDArray:
    """View (n_sources, n_orient, n) as (n_sources * n_orient, n)."""
    return blocks.reshape(blocks.shape[0] * blocks.shape[1], blocks.shape[2])


def block_norms(blocks: NDArray) -> NDArray:
    """Return the Frobenius norm of each block, (n_sources,)."""
    rows = blocks.reshape(len(blocks), blocks.shape[1] * blocks.shape[2])
    return np.sqrt(row_energies(rows))


def row_energies(rows: NDArray) -> NDArray:
    """Return the sum of squares of each row."""
    if rows.shape[1] > _FEW_COLUMNS:
        return np.vecdot(rows, rows)
    return (rows * rows) @ np.ones(rows.shape[1], rows.dtype)


def energy(array: NDArray) -> float:
    """Return the sum of squares."""
    return float(np.vdot(array, array).real)


def smaller_gram(matrix: NDArray) -> NDArray:
    """Return the Gram matrix of the rows or of the columns, whichever are fewer."""
    return matrix @ matrix.T if len(matrix) < matrix.shape[1] else matrix.T @ matrix


def spectral_bound(matrix: NDArray) -> float:
    """Bound the largest singular value from above, by the 16-norm of all of them."""
    if not (norm := energy(matrix) ** 0.5):
        return 0.0
    gram = smaller_gram((matrix / norm).astype(np.float32))
    for _ in range(2):
        gram = gram @ gram.T
    return 1.001 * norm * energy(gram) ** (1 / 16)  # with room for the rounding


def predict(gain: NDArray, amplitudes: NDArray) -> NDArray:
    """Return the field of the sources, (n_channels, n_times)."""
    return flat(gain).T @ flat(amplitudes)


def correlate(gain: NDArray, data: NDArray) -> NDArray:
    """Return each source's correlation with data, (n_sources, n_orient, n_times)."""
    return (flat(gain) @ data).reshape(*gain.shape[:2], data.shape[1])


def correlate_shared(gain: NDArray, data: NDArray) -> NDArray:
    """Do the same for some hundred sources, on two cores if that pays."""
    if gain.size * data.shape[1] < _TWO_CORES:
        return correlate(gain, data)
    return correlate_all(gain, data, halves(len(gain)))


def correlate_all(
    gain: NDArray, data: NDArray, parts: list[slice] | None = None
) -> NDArray:
    """Do the same for a large gain, on all cores."""
    out = np.empty((*gain.shape[:2], data.shape[1]), np.result_type(gain, data))

    def fill(part: slice) -> None:
        np.matmul(flat(gain[part]), data, out=flat(out[part]))

    for_each(fill, parts or cached_parts(gain))
    return out


def chunks(n_items: int, item_size: int, budget: int = _CHUNK) -> list[slice]:
    """Cut a range into slices that hold about ``budget`` numbers each."""
    step = max(1, budget // max(item_size, 1))
    return [slice(start, start + step) for start in range(0, n_items, step)]


def halves(n_items: int) -> list[slice]:
    """Cut a range in two, for work that more threads would share poorly."""
    return chunks(n_items, 1, (n_items + 1) // 2)


def correlation_norms(
    gain: NDArray, data: NDArray, sources: NDArray | None = None
) -> NDArray:
    """Return the norms of all or some sources' correlations, in little memory."""
    norms = np.empty(len(gain) if sources is None else len(sources))

    def fill(part: slice) -> None:
        blocks = gain[part if sources is None else sources[part]]
        norms[part] = block_norms(correlate(blocks, data))

    size = gain.shape[1] * max(gain.shape[2], data.shape[1])
    for_each(fill, chunks(len(norms), size, _SHARED))
    return norms


def cached_parts(gain: NDArray) -> list[slice]:
    """Cut sources into parts whose gain stays in the cache between two steps."""
    return chunks(len(gain), gain.shape[1] * gain.shape[2], _CACHED)


def largest(values: NDArray, count: int) -> NDArray:
    """Return the indices of the ``count`` largest values, largest first."""
    top = np.arange(len(values))
    if 0 < count < len(values):
        top = np.flatnonzero(values >= np.partition(values, -count)[-count])
    return top[np.argsort(-values[top], kind="stable")[:count]]


def time_basis(data: NDArray) -> NDArray:
    """Return orthonormal rows that span the data's time courses, strongest first."""
    _, singular, basis = np.linalg.svd(data, full_matrices=False)
    return basis[: max(1, int((singular > 1e-12 * singular[0]).sum()))]


def fewest_samples(data: NDArray) -> NDArray:
    """Return orthonormal rows that span the data's time courses, in no order.

    Penalties that take the Euclidean norm over time give the same solution for
    ``data @ basis.T``, which has at most as many columns as there are channels.
    """
    if data.shape[1] <= len(data):
        return np.eye(data.shape[1])
    return np.linalg.qr(data.T)[0].T


def without(span: NDArray, columns: NDArray) -> NDArray:
    """Project an orthonormal basis out of some columns."""
    return columns - span @ (span.mT @ columns)


def orthonormal(columns: NDArray) -> NDArray:
    """Return an orthonormal basis of columns whose norms are about one."""
    basis, singular, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, singular > DEPENDENT]


def span_of(gain: NDArray) -> NDArray:
    """Return an orthonormal basis, (n_channels, n), of the fields in some blocks."""
    return orthonormal(flat(gain / (block_norms(gain)[:, None, None] + 1e-300)).T)


def fewest_columns(matrices: NDArray) -> NDArray:
    """Return matrices with the same row Gram matrices, and at most square."""
    return np.asarray(np.linalg.qr(matrices.mT, mode="r")).mT


def added_energies(data: NDArray, fields: list[NDArray]) -> list[float]:
    """Return the energy that each set of fields, (k, n_channels), adds to the rest."""
    units = [f / (np.linalg.norm(f, axis=1)[:, None] + 1e-300) for f in fields]

    def left(rows: list[NDArray]) -> float:
        return energy(without(orthonormal(np.vstack([data.T[:0], *rows]).T), data))

    rest = left(units)
    return [max(left(units[:i] + units[i + 1 :]) - rest, 0) for i in range(len(units))]
