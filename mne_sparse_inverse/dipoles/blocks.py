r"""The likelihood's compiled algebra for a group, whose components have many fields.

A block of fields :math:`U` adds :math:`U^T U` to a covariance :math:`C`. The log
likelihood of maps :math:`Y` with :math:`\nu` degrees of freedom then rises by half of

.. math:: \|L^{-1} U C^{-1} Y^T\|^2 - \nu \log \det A, \qquad
   L L^T = A = I + U C^{-1} U^T.

The people's own maps share one covariance, whose inverse is kept as a dense matrix.
"""

import math
from typing import Any

import numpy as np

from ..solvers.core.compiled import compiled, linked


@linked
def block_gain(course: Any, values: Any, count: int) -> float:
    """Return how much fields would raise the log likelihood of one time course."""
    n, updates = course["n_patterns"], course["updates"]
    gram, matches, overlaps = course["gram"], course["match"], course["overlaps"]
    for a in range(count):
        match = 0.0
        for i in range(n):
            match += course["residual"][i] * values[a, i]
        matches[a] = match
        for k in range(course["n_updates"]):
            overlap = 0.0
            for i in range(n):
                overlap += updates[k, i] * values[a, i]
            overlaps[a, k] = overlap
        for b in range(a + 1):
            product = 0.0
            for i in range(n):
                product += course["precision"][i] * values[a, i] * values[b, i]
            for k in range(course["n_updates"]):
                product -= overlaps[a, k] * overlaps[b, k]
            gram[a, b] = product
    log_det = _factor(gram, count, course["focal"])
    explained = 0.0
    for a in range(count):
        for b in range(a):
            matches[a] -= gram[a, b] * matches[b]
        matches[a] /= gram[a, a]
        explained += matches[a] ** 2
    return 0.5 * (explained - log_det)


@compiled
def clear_people(course: Any) -> None:
    """Remove all fields from the covariance of the people's own maps."""
    n, misfit = course["n_patterns"], 0.0
    for i in range(n):
        for j in range(n):
            course["inverse"][i, j] = course["precision"][i] * (i == j)
            course["residuals"][i, j] = course["precision"][i] * course["maps"][i, j]
            misfit += course["residuals"][i, j] * course["maps"][i, j]
    course["log_likelihood"] = -0.5 * (misfit + course["n_free"] * course["log_det"])


@compiled
def people_gain(course: Any, values: Any, count: int) -> float:
    """Return how much fields would raise the log likelihood of the people's maps."""
    gram, matches, filters = course["gram"], course["matches"], course["filters"]
    n = course["n_patterns"]
    for a in range(count):
        _multiply(filters, values, course["inverse"], a, n)
        _multiply(matches, values, course["residuals"], a, n)
        for b in range(a + 1):
            product = np.float32(0)
            for i in range(n):
                product += filters[a, i] * values[b, i]
            gram[a, b] = product
    log_det = course["n_free"] * _factor(gram, count, course["focal"])
    return 0.5 * (_solve(gram, matches, count, n) - log_det)


@compiled
def add_people(course: Any, values: Any, count: int) -> None:
    """Add fields to the covariance of the people's own maps."""
    course["log_likelihood"] += people_gain(course, values, count)
    n, matches, filters = course["n_patterns"], course["matches"], course["filters"]
    _solve(course["gram"], filters, count, n)
    for a in range(count):
        for i in range(n):
            value = filters[a, i]
            for j in range(n):
                course["inverse"][i, j] -= value * filters[a, j]
                course["residuals"][i, j] -= value * matches[a, j]


@linked
def _multiply(target: Any, rows: Any, matrix: Any, a: int, n: int) -> None:
    """Multiply row ``a`` by a matrix. Four terms at a time save most of the writing."""
    for j in range(n):
        target[a, j] = 0
    for i in range(0, n, 4):
        w, x, y, z = rows[a, i], rows[a, i + 1], rows[a, i + 2], rows[a, i + 3]
        for j in range(n):
            first = w * matrix[i, j] + x * matrix[i + 1, j]
            target[a, j] += first + y * matrix[i + 2, j] + z * matrix[i + 3, j]


@linked
def _factor(gram: Any, count: int, energy: float) -> float:
    """Turn the lower triangle of a Gram matrix into the factor of ``A / energy``.

    Returns the logarithm of the determinant of ``A``.
    """
    determinant = 1.0
    for a in range(count):
        for b in range(a + 1):
            value = gram[a, b]
            for k in range(b):
                value -= gram[a, k] * gram[b, k]
            if b < a:
                gram[a, b] = value / gram[b, b]
            else:
                value = 1 / energy + max(value, 0.0)
                gram[a, a] = math.sqrt(value)
                determinant *= energy * value
    return math.log(determinant)


@linked
def _solve(factor: Any, rows: Any, count: int, n: int) -> float:
    """Divide rows by a lower triangle in place, and return their energy."""
    total = np.float32(0)
    for a in range(count):
        for b in range(a):
            value = np.float32(factor[a, b])
            for j in range(n):
                rows[a, j] -= value * rows[b, j]
        scale = np.float32(1 / factor[a, a])
        for j in range(n):
            rows[a, j] *= scale
            total += rows[a, j] * rows[a, j]
    return float(total)
