"""Fixed, loose and free orientations."""

from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import check_number
from .geometry import Geometry

Loose = str | float | dict[str, float]


def loose_per_source(
    loose: Any, geometry: Geometry, is_fixed: bool, on_surfaces: float
) -> NDArray:
    """Resolve ``loose`` to a value in [0, 1] for each source, (n_sources,).

    ``on_surfaces`` is what ``"auto"`` means on the cortex.
    """
    kinds = sorted({space.kind for space in geometry.spaces})
    if not isinstance(loose, dict):
        value = check_number("loose", loose, 0, 1, auto=True)
        if value is None and not is_fixed:
            loose = {kind: on_surfaces if kind == "surface" else 1 for kind in kinds}
        else:
            loose = dict.fromkeys(kinds, value or 0)
    if set(loose) != set(kinds):
        raise ValueError(
            f"A dict for loose needs the keys {kinds} for this source space, got "
            f"{list(loose)}."
        )
    for kind, value in loose.items():
        check_number(f"loose[{kind!r}]", value, 0, 1)
        if is_fixed and value > 0:
            raise ValueError(
                f"loose={value} needs a free-orientation forward, but this one is "
                "fixed. Use loose='auto', or mne.convert_forward_solution(forward, "
                "force_fixed=False)."
            )
        if kind == "volume" and value != 1:
            raise ValueError(
                f"Sources in a volume have no normal, so loose must be 1 there, got "
                f"{value}. Use loose='auto', or a dict such as dict(surface=0.2, "
                "volume=1) for a mixed source space."
            )
    return np.array([loose[s.kind] for s in geometry.spaces], float)[geometry.space_of]


def forward_axes(forward: mne.Forward, index: NDArray) -> NDArray:
    """Return the direction of each gain column, (n_sources, 1 or 3, 3)."""
    n_orient = 1 if mne.forward.is_fixed_orient(forward) else 3
    return forward["source_nn"].reshape(-1, n_orient, 3)[index].astype(float)


def orientation_basis(normals: NDArray, loose: NDArray) -> NDArray:
    """Return the moment of each unknown, in the head frame: (n_sources, 1 or 3, 3).

    With three unknowns the basis is the symmetric matrix that keeps the normal
    and scales both tangents by the root of ``loose``. That is MNE's weighting
    but for a rotation, which no penalty here sees, and it keeps all sources in
    one frame, so that neighbours can be subtracted.
    """
    if not loose.any():
        return normals[:, None, :].copy()
    if (loose == 1).all():
        return np.tile(np.eye(3), (len(normals), 1, 1))
    along = normals[:, :, None] * normals[:, None, :]
    return np.eye(3) + (np.sqrt(loose)[:, None, None] - 1) * (np.eye(3) - along)
