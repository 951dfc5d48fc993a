"""The surfaces to draw, in FreeSurfer's frame, in millimetres."""

from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._files import reading
from ..heads.geometry import Geometry, Space
from ..heads.mesh import nearest_site, triangle_sides
from ..solvers.core.graph import adjacency

_GAP = 4.0  # mm between inflated hemispheres


class Surface(NamedTuple):
    """One hemisphere."""

    hemi: str
    points: NDArray  # (n_points, 3)
    triangles: NDArray  # (n_triangles, 3)
    depth: NDArray  # (n_points,) from 0 on gyri to 1 in sulci
    sources: NDArray  # (n_sources,) indices into the geometry
    point_of: NDArray  # (n_sources,) each source's point

    def nearest_source(self) -> NDArray:
        """Return each point's nearest source along the surface; -1 in a hole."""
        sites = nearest_site(self.triangles, len(self.points), self.point_of)
        return np.array(np.append(self.sources, -1)[sites])


def load_surfaces(geometry: Geometry, folder: Path | None, name: str) -> list[Surface]:
    """Read the subject's surfaces, or take the forward's own where there are none."""
    spaces = {
        s.name: (i, s) for i, s in enumerate(geometry.spaces) if s.kind == "surface"
    }
    surfaces = []
    for hemi in ("lh", "rh"):
        number, space = spaces.get(hemi, (-1, None))
        sources = np.flatnonzero(geometry.space_of == number)
        vertices = geometry.vertices[sources]
        if folder and (path := folder / "surf" / f"{hemi}.{name}").is_file():
            with reading(path):
                points, triangles = mne.read_surface(path, verbose="error")
            if vertices.max(initial=0) >= len(points):
                raise ValueError(
                    f"{path} is not the forward's surface. Check subjects_dir."
                )
            depth = _read_depth(folder / "surf" / f"{hemi}.curv", points, triangles)
            if name == "inflated":
                inner = (
                    points[:, 0].max() + _GAP
                    if hemi == "lh"
                    else points[:, 0].min() - _GAP
                )
                points = points - (inner, 0, 0)
            surfaces.append(Surface(hemi, points, triangles, depth, sources, vertices))
        elif name != "white":
            raise ValueError(
                f"surface={name!r} needs the file surf/{hemi}.{name} of the subject "
                f"{geometry.subject!r}. Pass subjects_dir, or use surface='white'."
            )
        elif space is not None and len(space.mesh_triangles):
            surfaces.append(_own_surface(geometry, space, sources))
    return surfaces


def source_points(geometry: Geometry, surfaces: list[Surface]) -> NDArray:
    """Return where each source is drawn, (n_sources, 3)."""
    points = 1e3 * geometry.to_mri(geometry.positions)
    for surface in surfaces:
        points[surface.sources] = surface.points[surface.point_of]
    return points


def _own_surface(geometry: Geometry, space: Space, sources: NDArray) -> Surface:
    points = 1e3 * geometry.to_mri(space.mesh_points)
    point_of = np.searchsorted(space.mesh_vertices, space.vertices)
    depth = _shade(_curvature(points, space.mesh_triangles))
    return Surface(space.name, points, space.mesh_triangles, depth, sources, point_of)


def _read_depth(path: Path, points: NDArray, triangles: NDArray) -> NDArray:
    from nibabel.freesurfer import read_morph_data

    if not path.is_file():
        return _shade(_curvature(points, triangles))
    with reading(path):
        return _shade(read_morph_data(path).reshape(len(points)))


def _shade(curvature: NDArray) -> NDArray:
    return 0.5 + 0.5 * np.tanh(2 * curvature / (np.abs(curvature).mean() or 1.0))


def _curvature(points: NDArray, triangles: NDArray) -> NDArray:
    """Estimate curvature, positive in sulci, by how far smoothing lifts each point."""
    graph = adjacency(triangle_sides(triangles), len(points))
    first, second, third = points[triangles].transpose(1, 0, 2)
    normals = np.zeros(points.shape)
    np.add.at(normals, triangles, np.cross(second - first, third - first)[:, None])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
    degree, smooth = np.maximum(graph @ np.ones((len(points), 1)), 1), points
    for _ in range(3):
        smooth = graph @ smooth / degree
    return np.einsum("pk,pk->p", smooth - points, normals)
