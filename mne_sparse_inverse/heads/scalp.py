"""Stage 0 of CARSS: the sensors' neighbourhoods, and where each source peaks."""

import numpy as np
from numpy.typing import NDArray

from ..recordings.channels import rows_of
from ..solvers.carss.certainty import Scalp
from ..solvers.core.blocks import flat
from ..solvers.core.threads import one_thread
from .model import Model

_RING = 1.3  # times the distance to the fourth nearest sensor: one ring around it
_MOST_COMPARED = 3000  # sources; the neighbours of the best are kept anyway
_SAME_PLACE = 1e-3  # m: the two gradiometers of a pair


def make_scalp(model: Model) -> Scalp:
    """Describe the sensors and the unwhitened lead fields for Stage I."""
    sensors, info = model.sensors, model.forward["info"]
    rows = rows_of(sensors.names, info["ch_names"])
    positions = np.array([info["chs"][row]["loc"][:3] for row in rows])
    neighbours = np.eye(len(rows), dtype=bool)
    types = [np.flatnonzero(sensors.kinds == kind) for kind in np.unique(sensors.kinds)]
    for members in types:
        neighbours[np.ix_(members, members)] = _rings(positions[members])
    # Whitening mixes the channels, so Stage I undoes it.
    scale = np.linalg.norm(sensors.whitener, axis=0)
    scale[scale == 0] = 1
    scaled = sensors.whitener / scale
    with one_thread():
        colouring = np.linalg.solve(scaled @ scaled.T, scaled) / scale
    colouring = sensors.project(colouring.T).T
    for members in types:  # types are never compared, and tesla squared is too small
        colouring[:, members] /= np.abs(colouring[:, members]).max() or 1.0
    n_sources, n_orient = model.gain.shape[:2]
    step = 1 + n_sources // _MOST_COMPARED
    gain = model.gain[::step].transpose(1, 0, 2).astype(np.float32, order="C")
    fields = colouring.T.astype(np.float32) @ flat(gain).T
    fields = fields.reshape(len(rows), n_orient, -1)
    compared = np.arange(0, n_sources, step)
    reach = np.einsum("nos,nos->ns", fields, fields)
    for members in types:
        reach[members] /= np.maximum(reach[members].max(axis=0), 1e-37)
    return Scalp(neighbours, types, colouring, n_sources, compared, fields, reach)


def _rings(points: NDArray) -> NDArray:
    """Mark each sensor itself and one ring of sensors around it."""
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    if len(points) > 2 and not (np.isfinite(distances).all() and distances.any()):
        raise ValueError(
            "carss needs the sensors' positions, but the forward has none. Set a "
            "montage and compute the forward again."
        )
    apart = np.sort(np.where(distances > _SAME_PLACE, distances, np.inf), axis=1)
    per_place = int(np.median((distances <= _SAME_PLACE).sum(axis=1)))
    radius = _RING * apart[:, min(4 * per_place, len(points)) - 1]
    return distances <= np.minimum(radius[:, None], radius)
