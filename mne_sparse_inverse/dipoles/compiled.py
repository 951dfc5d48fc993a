"""How the sampler's loops are compiled. Only this folder imports numba, and late."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function, and keep the machine code on disk if that is possible."""
    options: dict[str, Any] = dict(
        nogil=True,
        error_model="numpy",
        fastmath={"reassoc", "contract", "nsz", "arcp"},
        no_cfunc_wrapper=True,
        _nrt=False,  # these loops allocate nothing, and counting references is slow
    )
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written
        return numba.njit(**options)(function)


@compiled
def fill_grid(sites: NDArray, nearest: NDArray, points: NDArray, reach: float) -> None:
    """Give each voxel the nearest point within reach; both are in voxels.

    Where points lie closer together than voxels, each still gets one of its own.
    ``nearest`` holds each voxel's least squared distance so far.
    """
    for site in range(len(points)):
        x, y, z = points[site, 0], points[site, 1], points[site, 2]
        best, home = np.inf, (0, 0, 0)
        for i in range(max(int(x - reach), 0), int(x + reach) + 1):
            for j in range(max(int(y - reach), 0), int(y + reach) + 1):
                for k in range(max(int(z - reach), 0), int(z + reach) + 1):
                    square = (i - x) ** 2 + (j - y) ** 2 + (k - z) ** 2
                    if square < best and nearest[i, j, k] >= 0:
                        best, home = square, (i, j, k)
                    if square < nearest[i, j, k]:
                        nearest[i, j, k], sites[i, j, k] = square, site
        nearest[home], sites[home] = -1.0, site
