"""How much of a residual is only the unevenness of activity within patches."""

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import flat, without
from .model import Patches, PatchModel, key_of

_MOST_UNEVEN = 0.03  # variance between a patch's sources, over its squared amplitude
_RATIOS = np.append(0, np.geomspace(0.1, 1e8, 37))  # loudest unevenness over the noise


def uneven_cost(model: PatchModel, patches: Patches) -> float:
    """Return ``model.cost``, if sources may scatter about their patch's amplitude.

    No real patch is uniform. Strong data show that, and several small uniform patches
    would then describe them better than the one that is there. Here the scatter is
    Gaussian and integrated out, with the size that suits each column of the data.
    """
    if (key := key_of(patches)) not in model.uneven_costs:
        model.uneven_costs[key] = _uneven_cost(model, patches)
    return model.uneven_costs[key]


def _uneven_cost(model: PatchModel, patches: Patches) -> float:
    cost, fit = model.cost(patches), model.fit
    if all(len(patch) == 1 for patch in patches):
        return cost
    span = model.span(patches)
    values, vectors = _scatter(model, patches, span)
    if not values.max() > 0:
        return cost
    n_free = max(len(span) - span.shape[1], 1)
    plain = model.noise_variances(patches)
    along = (vectors.T @ without(span, fit.data)) ** 2
    loudness = _RATIOS[:, None] * values / values.max()
    variances = plain - (loudness / (1 + loudness)) @ along / n_free
    variances = np.maximum(variances, 1e-12 * plain)
    changes = len(span) * np.log(variances / plain)
    changes += np.log1p(loudness).sum(axis=1, keepdims=True)
    allowed = _RATIOS[:, None] * variances <= _MOST_UNEVEN * values.max()
    return cost + 0.5 * float(changes.min(axis=0, where=allowed, initial=0).sum())


def _scatter(
    model: PatchModel, patches: Patches, span: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the eigenvalues and vectors of what the scatter adds outside ``span``."""
    gain, amplitudes = model.fit.gain, model.amplitudes(patches, model.fit.data)
    fields = []
    for patch, amplitude in zip(patches, amplitudes):
        axes, sizes, _ = np.linalg.svd(amplitude, full_matrices=False)
        fields.append(flat((axes * sizes).T @ gain[patch]))
    columns = without(span, np.vstack(fields).T)
    if columns.shape[1] > len(columns):
        values, vectors = np.linalg.eigh(columns @ columns.T)
        return values.clip(0), vectors
    values, mixing = np.linalg.eigh(columns.T @ columns)
    is_kept = values > 1e-10 * values.max()
    return values * is_kept, columns @ (
        mixing * is_kept / np.sqrt(np.where(is_kept, values, 1))
    )
