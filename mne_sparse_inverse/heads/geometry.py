"""Where the sources are: the part of a forward solution that results need."""

import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

_FIFF = mne.io.constants.FIFF
_KINDS = dict(surf="surface", vol="volume", discrete="discrete")
_MRI_HEAD = "forward_from_mri: "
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
class MriHead:
    """What is known of a head that was made from a scan.

    A forward holds it as text in ``info["mri_file"]``, which its FIF file keeps.
    """

    folder: str  # of the subject
    fingerprint: str  # of the scan
    to_mni: NDArray  # (4, 4) from surface RAS to MNI305, in m
    scanner_offset: NDArray  # (3,) in m
    points: NDArray  # (n, 3) in m, surface RAS: the digitised ones that were fitted
    distance_mm: float | None  # their median distance from the scalp
    is_measured: bool  # those points settle where the sensors are
    cautions: list[str]

    def as_text(self) -> str:
        """Return the text that :func:`mri_head_of` reads."""
        return _MRI_HEAD + json.dumps(asdict(self), default=np.ndarray.tolist)


@dataclass(frozen=True)
class Geometry:
    """All source spaces, in the order of a source estimate's rows."""

    spaces: list[Space]
    subject: str | None
    head_to_mri: NDArray  # (4, 4)
    # From FreeSurfer's surface RAS to the scanner's: a turn, (3, 3), and then an
    # offset, (3,) in m. They change nothing if unknown.
    scanner_offset: NDArray = field(default_factory=lambda: np.zeros(3))
    scanner_turn: NDArray = field(default_factory=lambda: np.eye(3))
    mri_head: MriHead | None = None

    @property
    def is_template(self) -> bool:
        """Whether the head is fsaverage, whose MRI frame is MNI305."""
        return is_fsaverage(self.subject)

    @property
    def has_template_cortex(self) -> bool:
        """Whether the vertices are the template's, even if a scan has moved them."""
        return self.is_template or self.mri_head is not None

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

    def midplane(self) -> tuple[Any, float]:
        """Return the normal and the offset in m of the brain's midplane.

        That plane lies between the hemispheres' centres. With no hemispheres it is the
        head frame's, between the ears.
        """
        centres = [
            s.positions.mean(0)
            for s in self.spaces
            if s.kind == "surface" and len(s.positions)
        ]
        normal, middle = np.array([1.0, 0, 0]), np.zeros(3)
        if len(centres) == 2 and (gap := np.linalg.norm(centres[1] - centres[0])):
            across = (centres[1] - centres[0]) / gap
            if across[0] > 0.95:  # or else the forward holds only parts of them
                normal, middle = across, np.mean(centres, axis=0)
        return tuple(normal.tolist()), float(middle @ normal)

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
    right = _FIFF.FIFFV_MNE_SURF_RIGHT_HEMI
    spaces = list(forward["src"])
    ends = np.cumsum([len(space["vertno"]) for space in spaces])
    pairs = [
        (space, np.arange(end - len(space["vertno"]), end))
        for space, end in zip(spaces, ends)
    ]
    # Reading a forward gives volumes a hemisphere too, but they keep their order.
    return sorted(
        pairs, key=lambda p: p[0]["id"] == right if p[0]["type"] == "surf" else 2
    )


def is_template(forward: mne.Forward) -> bool:
    """Say whether a forward's head is fsaverage, whoever computed it."""
    return is_fsaverage(forward["src"][0].get("subject_his_id"))


def mri_head_of(forward: mne.Forward) -> MriHead | None:
    """Return what a forward knows of the scan that it was made from, if any."""
    text = forward["info"].get("mri_file")
    if not isinstance(text, str) or not text.startswith(_MRI_HEAD):
        return None
    known = json.loads(text.removeprefix(_MRI_HEAD))
    arrays = {key: np.array(known[key]) for key in ("to_mni", "scanner_offset")}
    return MriHead(**known | arrays | dict(points=np.reshape(known["points"], (-1, 3))))


def is_fsaverage(subject: str | None) -> bool:
    """Say whether a subject is fsaverage, at any of its resolutions."""
    return (subject or "").rstrip("3456") == "fsaverage"


def in_head_frame(forward: mne.Forward) -> mne.Forward:
    """Return the forward, or a shallow copy with its sources in the head frame."""
    mri, head = _FIFF.FIFFV_COORD_MRI, _FIFF.FIFFV_COORD_HEAD
    if all(each["coord_frame"] != mri for each in (forward, *forward["src"])):
        return forward
    to_head = _mri_to_head(forward)

    def moved(part: dict, points: str, normals: str) -> dict:
        if part["coord_frame"] != mri:
            return dict(part)
        return dict(part) | {
            "coord_frame": head,
            points: mne.transforms.apply_trans(to_head, part[points]),
            normals: mne.transforms.apply_trans(to_head, part[normals], move=False),
        }

    src = mne.SourceSpaces([moved(space, "rr", "nn") for space in forward["src"]])
    return mne.Forward(moved(forward, "source_rr", "source_nn") | dict(src=src))


def _mri_to_head(forward: mne.Forward) -> NDArray:
    trans = forward["mri_head_t"]
    is_inverse = trans["from"] == _FIFF.FIFFV_COORD_HEAD
    return np.linalg.inv(trans["trans"]) if is_inverse else trans["trans"]


def read_geometry(forward: mne.Forward) -> tuple[Geometry, NDArray]:
    """Return the geometry and, for each of its sources, the forward's index."""
    forward = in_head_frame(forward)
    pairs, spaces = ordered_spaces(forward), []
    sides = [
        s["id"] == _FIFF.FIFFV_MNE_SURF_RIGHT_HEMI
        for s, _ in pairs
        if s["type"] == "surf"
    ]
    if len(sides) > 2:
        raise ValueError(
            "The forward has more than two surfaces. Keep one per hemisphere."
        )
    for i, (space, index) in enumerate(pairs):
        surface = space["type"] == "surf"
        spaces.append(
            Space(
                _KINDS[space["type"]],
                ("lh", "rh")[i if sides[1:] else int(sides[0])]
                if surface
                else space.get("seg_name") or "",
                np.array(space["vertno"], dtype=np.intp),
                forward["source_rr"][index].astype(float),
                _normals(forward, space, index),
                *_drawable_mesh(space),
            )
        )
    to_scanner = pairs[-1][0].get("mri_ras_t") or dict(trans=np.eye(4))
    subject, mri_head = pairs[0][0].get("subject_his_id"), mri_head_of(forward)
    geometry = Geometry(
        spaces,
        subject,
        np.linalg.inv(_mri_to_head(forward)),
        mri_head.scanner_offset if mri_head else to_scanner["trans"][:3, 3].copy(),
        to_scanner["trans"][:3, :3].copy(),
        mri_head,
    )
    return geometry, np.concatenate([index for _, index in pairs])


def _normals(forward: mne.Forward, space: dict, index: NDArray) -> NDArray:
    if mne.forward.is_fixed_orient(forward):
        normals = forward["source_nn"][index]
    elif forward["surf_ori"]:
        normals = forward["source_nn"][3 * index + 2]
    elif space.get("patch_inds") is not None:
        # Average over each source's patch of the full surface, as MNE does.
        # Its own index of patches is stale once a forward has been restricted.
        owners = space["nearest"]
        numbers = np.searchsorted(np.unique(owners), owners[space["vertno"]])
        patches = (space["pinfo"][number] for number in numbers)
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
    if len(space["rr"]) > _FINEST_MESH and np.size(space["use_tris"]) > 1:
        triangles = space["use_tris"]  # a restricted forward has an empty array here
    used = np.zeros(len(space["rr"]), dtype=bool)
    used[space["vertno"]] = True
    used[triangles] = True
    renumbered = (np.cumsum(used) - 1).astype(np.int32)
    vertices = np.flatnonzero(used).astype(np.int32)
    return vertices, space["rr"][used].astype("f4"), renumbered[triangles]
