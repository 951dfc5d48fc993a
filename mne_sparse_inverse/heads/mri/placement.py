"""Laying sensors on the scalp that was found in a scan."""

from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from ..placement.electrodes import standard_labels, standard_places
from ..placement.positions import Cap
from ..template import fiducials
from .boundaries import is_face
from .scan import moved

# Standard deviations. Beyond them, a term's pull grows no further, as for an outlier.
_POINT = 0.003  # m, of a digitised point from the scalp
# Of the pose that fiducials or names give, about and along the head's x, y and z. Labs
# differ in where they take the ears, but they take both alike.
_TURNS = np.radians([[8, 2.5, 2.5], [6.0, 5, 5]])
_SHIFTS = np.array([[0.004, 0.01, 0.01], [0.008, 0.01, 0.01]])  # m
_SIZE = 0.03  # of the logarithm of a cap's size, against the head's
_MOST = 300  # points; those of a denser head shape share their errors
_FEWEST_NAMES, _ASTRAY = 6, 0.02  # and m from their places, to suggest a pose
_PITCHES = np.radians([0, -15, 15])  # of the starts


class Scalp:
    """A subject's skin, in m in their surface RAS. Each ray meets it once."""

    def __init__(self, points: NDArray, normals: NDArray, to_mni: NDArray) -> None:
        from scipy.spatial import KDTree

        self.points, self.normals, self.to_mni = points, normals, to_mni
        self.from_mni, self.centre = np.linalg.inv(to_mni), points.mean(axis=0)
        self._tree = KDTree(self._directions(points))

    def heights(self, points: NDArray) -> NDArray:
        """Return how far points, (n, 3), lie above the skin."""
        nearest = self._tree.query(self._directions(points))[1]
        return np.vecdot(points - self.points[nearest], self.normals[nearest])

    def under(self, points: NDArray) -> NDArray:
        """Move points, (n, 3), along their rays onto the skin."""
        rays = self._directions(points)
        nearest = self._tree.query(rays)[1]
        radii = np.linalg.norm(self.points[nearest] - self.centre, axis=1)
        return self.centre + rays * radii[:, None]

    def is_trusted(self, points: NDArray) -> NDArray:
        """Mark the points, (n, 3), that lie above the face and the neck."""
        return ~is_face(1e3 * moved(self.to_mni, points) - (0, 0, 10))

    def usual_pose(self) -> NDArray:
        """Return the way, (4, 4), to here from the head frame of usual fiducials."""
        left, nasion, right = (
            moved(self.from_mni, each["r"])
            for each in sorted(fiducials(), key=lambda each: each["ident"])
        )
        to_head = mne.transforms.get_ras_to_neuromag_trans(nasion, left, right)
        return np.linalg.inv(to_head)

    def _directions(self, points: NDArray) -> NDArray:
        rays = points - self.centre
        return rays / (np.linalg.norm(rays, axis=1, keepdims=True) + 1e-300)


class Pose(NamedTuple):
    """How digitised points lie on a scalp."""

    to_mri: NDArray  # (4, 4), rigid, of the points once they are scaled
    scale: float
    points: NDArray  # (n, 3) in surface RAS: those that the fit has used


def named_places(scalp: Scalp, cap: Cap, names: list[str]) -> NDArray:
    """Return where a cap that was not measured has its electrodes, (n, 3)."""
    places = {name: standard_places()[label] for name, label in cap.labels.items()}
    places |= cap.on_template
    return scalp.under(moved(scalp.from_mni, np.array([places[n] for n in names])))


def fit_pose(
    scalp: Scalp, shape: NDArray, electrodes: dict[str, NDArray], is_rigid: bool
) -> Pose:
    """Fit a head shape, (n, 3), and electrodes in the head frame to the skin.

    A head is nearly a sphere, on which points can slide. So the pose is also drawn,
    weakly, to those that the fiducials and the electrodes' names suggest.
    """
    from scipy.optimize import least_squares
    from scipy.spatial.transform import Rotation

    points = np.vstack([shape, *electrodes.values()])
    guesses = [scalp.usual_pose(), *_pose_by_names(scalp, electrodes)]
    turns = Rotation.from_matrix([each[:3, :3] for each in guesses])
    # The pose turns about the head's middle, so that turns and shifts are unrelated.
    middles = np.array([moved(np.linalg.inv(each), scalp.centre) for each in guesses])
    points = points[scalp.is_trusted(moved(guesses[-1], points))]
    points = points[:: len(points) // _MOST + 1]

    def pose_of(x: NDArray) -> Pose:
        """Read a further turn, the head's middle, and the logarithm of the scale."""
        scale, to_mri = 1.0 if is_rigid else float(np.exp(x[6])), np.eye(4)
        to_mri[:3, :3] = (Rotation.from_rotvec(x[:3]) * turns[-1]).as_matrix()
        to_mri[:3, 3] = scalp.centre - scale * to_mri[:3, :3] @ x[3:6]
        return Pose(to_mri, scale, moved(to_mri, scale * points))

    def misfits(x: NDArray) -> NDArray:
        angles = (turns.inv() * Rotation.from_rotvec(x[:3]) * turns[-1]).as_rotvec()
        count = len(guesses)
        parts = (
            angles / _TURNS[:count],
            (x[3:6] - middles) / _SHIFTS[:count],
            x[6] / _SIZE,
        )
        heights = scalp.heights(pose_of(x).points)
        return np.concatenate([heights / _POINT, *map(np.ravel, parts)])

    x_scale = [*_TURNS[0], *_SHIFTS[0], _SIZE]
    fits = [
        least_squares(
            misfits, [pitch, 0, 0, *middles[-1], 0], loss="soft_l1", x_scale=x_scale
        )
        for pitch in _PITCHES
    ]
    return pose_of(min(fits, key=lambda each: each.cost).x)


def _pose_by_names(scalp: Scalp, electrodes: dict[str, NDArray]) -> list[NDArray]:
    """Return the pose that best brings electrodes to their names' places, if any."""
    from scipy.spatial.transform import Rotation

    try:
        labels = standard_labels(list(electrodes))
    except ValueError:  # they are one maker's numbers
        return []
    if len(labels) < _FEWEST_NAMES:
        return []
    own = np.array([electrodes[name] for name in labels])
    usual = named_places(scalp, Cap(labels, {}, {}, np.eye(3)), list(labels))
    turn = Rotation.align_vectors(usual - usual.mean(axis=0), own - own.mean(axis=0))[0]
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = turn.as_matrix(), (usual - turn.apply(own)).mean(axis=0)
    # Names that disagree with the positions have been warned of.
    apart = np.linalg.norm(moved(pose, own) - usual, axis=1)
    return [pose] if np.median(apart) < _ASTRAY else []
