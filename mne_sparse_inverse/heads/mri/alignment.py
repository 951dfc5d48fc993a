"""Fitting the MNI152 brain to a scan: a coarse search, an affine map, then a warp."""

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .scan import Scan, moved

CENTRE = np.array([0.0, -20.0, 15.0])  # mm in MNI152: the middle of the brain
_VOXEL = 2.0  # mm, at which the images are compared
# In mm around the brain. Fluid and bone are dark there, which holds the brain's size.
_RIM = 2.0
_CROWN = 110.0  # mm: the head's top, whose centre is near the brain's
_CROWN_CENTRE = np.array([0.0, -19.0, 31.0])  # the same in MNI152
# The poses that are searched: turns in degrees, shifts in mm, and sizes.
_PITCHES, _TURNS = range(-48, 49, 12), (-20, 0, 20)
_SHIFTS, _SIZES = (-12, -6, 0, 6, 12), (0.74, 0.81, 0.88, 0.95)
_N_STARTS = 4
_STIFFNESS = 4.0  # mm by which the warp is smoothed in each step


class Brain(NamedTuple):
    """The MNI152 brain. Its intensity is 1 at most, and 0 outside."""

    image: Scan
    distance: NDArray  # of each voxel from the brain, in mm


class Alignment(NamedTuple):
    """The way from MNI152 to a scan: a shift at each place, then an affine map."""

    affine: NDArray  # (4, 4) in mm
    shifts: list[Scan]  # along each axis, in mm

    def carry(self, points: NDArray) -> NDArray:
        """Move points, (n, 3) in MNI152, into the scanner's frame."""
        shifts = np.column_stack([each.at(points) for each in self.shifts])
        return moved(self.affine, points + np.nan_to_num(shifts))


def require_itk() -> Any:
    """Return SimpleITK, which is optional."""
    try:
        import SimpleITK
    except ImportError as error:
        raise ImportError(
            "A head from an MRI needs SimpleITK. Install it with: pip install "
            "'mne-sparse-inverse[mri]'"
        ) from error
    return SimpleITK


@cache
def template_brain() -> Brain:
    """Return the brain that nilearn ships, with a margin around it."""
    import nibabel
    from nilearn.datasets import MNI152_FILE_PATH
    from scipy import ndimage

    image: Any = nibabel.load(MNI152_FILE_PATH)
    values = np.pad(image.get_fdata(dtype=np.float32), 8)
    affine = image.affine @ nibabel.affines.from_matvec(np.eye(3), [-8, -8, -8])
    is_brain = ndimage.binary_fill_holes(values[::2, ::2, ::2] > 0)
    return Brain(
        Scan(values / values.max(), affine).coarsened(_VOXEL),
        ndimage.distance_transform_edt(~is_brain, _VOXEL),
    )


def fit_affine(scan: Scan, head: Scan) -> NDArray:
    """Return the affine map, (4, 4), from MNI152 to a scan of any contrast.

    ``head`` is 1 within the head, and 0 in the air.
    """
    itk, brain, scan = require_itk(), template_brain(), scan.coarsened(_VOXEL)
    brightest = np.quantile(scan.at(head.positions(head.values > 0)), 0.97)
    scan = scan._replace(values=np.fmin(scan.values, brightest).astype(np.float32))
    mask = Scan((brain.distance <= _RIM).astype(np.uint8), brain.image.affine)
    images = [_itk_image(each) for each in (brain.image, scan, mask)]
    rough = []
    for start in _starts(scan, head):
        pose = itk.Similarity3DTransform()
        pose.SetMatrix(start[:3, :3].ravel().tolist(), 1e-6)
        pose.SetCenter(CENTRE.tolist())
        pose.SetTranslation((moved(start, CENTRE) - CENTRE).tolist())
        rough.append((_maximise_information(images, pose, 4), pose))
    pose = max(rough, key=lambda each: each[0])[1]
    fitted = itk.AffineTransform(
        pose.GetMatrix(), pose.GetTranslation(), pose.GetCenter()
    )
    for shrink in (3, 2):
        _maximise_information(images, fitted, shrink)
    affine = np.eye(4)
    affine[:3, :3] = np.reshape(fitted.GetMatrix(), (3, 3))
    affine[:3, 3] = fitted.TransformPoint((0.0, 0.0, 0.0))
    return affine


def in_template(scan: Scan, affine: NDArray) -> NDArray:
    """Resample a scan on the template's grid, with the template's slow changes.

    That removes the uneven sensitivity of the scanner's coils. What lies outside the
    field of view is NaN.
    """
    from scipy.ndimage import gaussian_filter

    image, distance = template_brain()
    values = scan.coarsened(_VOXEL).on_grid(affine @ image.affine, distance.shape)
    is_used = (distance == 0) & np.isfinite(values)
    usual, own = (
        gaussian_filter(np.where(is_used, each, 0), 20 / _VOXEL)
        for each in (image.values, values)
    )
    return values * usual / np.maximum(own, 1e-6 * own.max() + 1e-30)


def fit_warp(values: NDArray, affine: NDArray) -> Alignment:
    """Refine an affine map by the demons algorithm, given :func:`in_template`."""
    itk, (image, distance) = require_itk(), template_brain()
    # The algorithm compares intensities, so the scan gets the template's.
    is_used, levels = (distance == 0) & np.isfinite(values), np.linspace(0.05, 0.95, 19)
    own, usual = (np.quantile(e[is_used], levels) for e in (values, image.values))
    matched = np.interp(values, [0, *own], [0, *usual]) * (distance <= 2 * _RIM)
    matched = np.where(np.isnan(values), image.values, matched).astype(np.float32)
    demons = itk.FastSymmetricForcesDemonsRegistrationFilter()
    demons.SetNumberOfIterations(30)
    demons.SetMaximumRMSError(0.0)
    demons.SetStandardDeviations(_STIFFNESS / _VOXEL)
    field = demons.Execute(_itk_image(image), _itk_image(Scan(matched, image.affine)))
    shifts = itk.GetArrayFromImage(field).T
    return Alignment(affine, [Scan(each, image.affine) for each in shifts])


def _starts(scan: Scan, head: Scan) -> list[NDArray]:
    """Return the poses, each (4, 4), at which the template best predicts the scan."""
    from scipy.spatial.transform import Rotation

    image, distance = template_brain()
    is_used = np.zeros(distance.shape, bool)
    is_used[::5, ::5, ::5] = distance[::5, ::5, ::5] <= 2 * _RIM
    points = image.positions(is_used)
    usual = _standardised(image.coarsened(6).at(points))
    # The air gets the head's mean, or the scalp would pass for the brain's edge.
    coarse, inside = scan.coarsened(4), head.positions(head.values > 0)
    is_head = head.on_grid(coarse.affine, coarse.values.shape) > 0.5
    mean = coarse.values[is_head].mean()
    coarse = coarse._replace(values=np.where(is_head, coarse.values - mean, 0))
    shifts = np.array(list(product([0], _SHIFTS, _SHIFTS)))
    found = []
    for angles in product(_PITCHES, _TURNS, _TURNS):
        turn = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
        heights = inside @ turn[:, 2]
        crown = inside[heights > np.quantile(heights, 0.999) - _CROWN].mean(axis=0)
        places = crown + shifts @ turn.T
        options = []
        for size in _SIZES:
            placed = (points - _CROWN_CENTRE) @ (size * turn.T) + places[:, None]
            # In other contrasts than T1, the correlation is negative.
            scores = np.abs(_standardised(coarse.at(placed)) @ usual)
            pose = np.eye(4)
            pose[:3, :3] = size * turn
            pose[:3, 3] = places[scores.argmax()] - size * turn @ _CROWN_CENTRE
            options.append((scores.max(), pose))
        found.append(max(options, key=lambda each: each[0]))
    found.sort(key=lambda each: -each[0])
    return [pose for _, pose in found[:_N_STARTS]]


def _standardised(values: NDArray) -> NDArray:
    """Give each row a mean of 0 and a norm of 1."""
    values = np.nan_to_num(values)
    values = values - values.mean(axis=-1, keepdims=True)
    return values / (np.linalg.norm(values, axis=-1, keepdims=True) + 1e-30)


def _maximise_information(images: list[Any], transform: Any, shrink: int) -> float:
    """Adjust a transform in place, and return the images' mutual information."""
    itk, (fixed, moving, mask) = require_itk(), images
    method = itk.ImageRegistrationMethod()
    # Sums over several threads depend on their number, and the result would too.
    method.SetNumberOfWorkUnits(1)
    method.SetMetricAsMattesMutualInformation(24)
    method.SetMetricFixedMask(mask)
    method.SetInterpolator(itk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(1.0, 0.02, 100, 0.6, 1e-8)
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetShrinkFactorsPerLevel([shrink])
    method.SetSmoothingSigmasPerLevel([0.35 * _VOXEL * shrink])
    method.SetInitialTransform(transform, True)
    try:
        method.Execute(fixed, moving)
    except RuntimeError:  # the brain has left the image; the later checks say so
        return -np.inf
    return float(-method.GetMetricValue())


def _itk_image(scan: Scan) -> Any:
    """Convert an image. ITK calls its frame LPS, but only ever compares positions."""
    image = require_itk().GetImageFromArray(np.ascontiguousarray(scan.values.T))
    image.SetSpacing(scan.voxel_size.tolist())
    image.SetDirection((scan.affine[:3, :3] / scan.voxel_size).ravel().tolist())
    image.SetOrigin(scan.affine[:3, 3].tolist())
    return image
