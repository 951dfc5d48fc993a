"""Where the sources are: the part of a forward solution that results need."""

from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np
from numpy.typing import NDArray

_KINDS = dict(surf="surface", vol="volume", discrete="discrete")
_FINEST_MESH = 50_000  # vertices per hemisphere; above, keep the decimated mesh


@dataclass(frozen=True)
class Space:
    """One hemisphere or volume. Coordinates are in metres, in the head frame."""

    kind: str  # "surface", "volume" or "discrete"
    name: str  # "lh", "rh", a segment's name, or ""
    vertices: NDArray  # (n_sources,)
    positions: NDArray  # (n_sources, 3)
    normals: NDArray  # (n_sources, 3)
    mesh_vertices: NDArray  # (n_points,) vertex numbers of the surface to draw
    mesh_points: NDArray  # (n_points, 3)
    mesh_triangles: NDArray  # (n_triangles, 3), into mesh_points


@dataclass(frozen=True)
class Geometry:
    """All source spaces, in the order of a source estimate's rows."""

    spaces: list[Space]
    subject: str | None
    head_to_mri: NDArray  # (4, 4)

    @cached_property
    def kind(self) -> str:
        """Which class of estimate fits: "surface", "volume" or "mixed"."""
        surface = [space.kind == "surface" for space in self.spaces]
        return "surface" if all(surface) else "mixed" if any(surface) else "volume"

    @cached_property
    def positions(self) -> NDArray:
        """Every source's position, (n_sources, 3)."""
        return np.concatenate([space.positions for space in self.spaces])

    @cached_property
    def normals(self) -> NDArray:
        """Every source's normal, (n_sources, 3)."""
        return np.concatenate([space.normals for space in self.spaces])

    @cached_property
    def vertices(self) -> NDArray:
        """Every source's vertex number, (n_sources,)."""
        return np.concatenate([space.vertices for space in self.spaces])

    @cached_property
    def space_of(self) -> NDArray:
        """Every source's index into ``spaces``, (n_sources,)."""
        sizes = [len(space.vertices) for space in self.spaces]
        return np.repeat(np.arange(len(sizes)), sizes)

    def split(self, sources: NDArray) -> list[NDArray]:
        """Turn sorted source indices into vertex numbers, one array per space."""
        owner, vertices = self.space_of[sources], self.vertices[sources]
        return [vertices[owner == i] for i in range(len(self.spaces))]

    def find(self, vertices: list[NDArray]) -> NDArray:
        """Turn vertex numbers per space into source indices, -1 where unknown."""
        found = []
        for i, wanted in enumerate(vertices):
            members = np.flatnonzero(self.space_of == i)
            index = dict(zip(self.vertices[members].tolist(), members.tolist()))
            found += [index.get(vertex, -1) for vertex in wanted.tolist()]
        return np.array(found, dtype=np.intp)

    def to_mri(self, points: NDArray) -> NDArray:
        """Move points, (n, 3), from the head frame to FreeSurfer's surface frame."""
        return points @ self.head_to_mri[:3, :3].T + self.head_to_mri[:3, 3]


def ordered_spaces(forward: mne.Forward) -> list[tuple[dict, NDArray]]:
    """Pair each source space with its source indices: left, right, then volumes."""
    right = mne.io.constants.FIFF.FIFFV_MNE_SURF_RIGHT_HEMI
    spaces = list(forward["src"])
    ends = np.cumsum([len(space["vertno"]) for space in spaces])
    pairs = [
        (space, np.arange(end - len(space["vertno"]), end))
        for space, end in zip(spaces, ends)
    ]
    return sorted(pairs, key=lambda p: (p[0]["type"] != "surf", p[0]["id"] == right))


def read_geometry(forward: mne.Forward) -> tuple[Geometry, NDArray]:
    """Return the geometry and, for each of its sources, the forward's index."""
    pairs = ordered_spaces(forward)
    spaces = []
    for i, (space, index) in enumerate(pairs):
        surface = space["type"] == "surf"
        spaces.append(
            Space(
                _KINDS[space["type"]],
                ("lh", "rh")[i] if surface else space.get("seg_name") or "",
                np.array(space["vertno"], dtype=np.intp),
                forward["source_rr"][index].astype(float),
                _normals(forward, space, index),
                *_drawable_mesh(space),
            )
        )
    mri_to_head = forward["mri_head_t"]["trans"]
    subject = pairs[0][0].get("subject_his_id")
    geometry = Geometry(spaces, subject, np.linalg.inv(mri_to_head))
    return geometry, np.concatenate([index for _, index in pairs])


def _normals(forward: mne.Forward, space: dict, index: NDArray) -> NDArray:
    if mne.forward.is_fixed_orient(forward):
        normals = forward["source_nn"][index]
    elif forward["surf_ori"]:
        normals = forward["source_nn"][3 * index + 2]
    elif space.get("patch_inds") is not None:
        # Average over each source's patch of the full surface, as MNE does.
        patches = (space["pinfo"][patch] for patch in space["patch_inds"][: len(index)])
        normals = np.array([space["nn"][patch].sum(axis=0) for patch in patches])
    else:
        normals = space["nn"][space["vertno"]]
    normals = np.reshape(normals, (-1, 3)).astype(float)
    normals[~normals.any(axis=1)] = (0.0, 0.0, 1.0)
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _drawable_mesh(space: dict) -> tuple[NDArray, NDArray, NDArray]:
    triangles = space.get("tris") if space["type"] == "surf" else None
    if triangles is None:
        return np.zeros(0, np.int32), np.zeros((0, 3), "f4"), np.zeros((0, 3), np.int32)
    if len(space["rr"]) > _FINEST_MESH and space.get("use_tris") is not None:
        triangles = space["use_tris"]
    used = np.zeros(len(space["rr"]), dtype=bool)
    used[triangles] = True
    renumbered = (np.cumsum(used) - 1).astype(np.int32)
    vertices = np.flatnonzero(used).astype(np.int32)
    return vertices, space["rr"][used].astype("f4"), renumbered[triangles]
