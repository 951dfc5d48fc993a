"""The compiled lookup from any point to its nearest site."""

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.compiled import compiled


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
