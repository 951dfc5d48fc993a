"""A T1-weighted scan whose anatomy is known: the template, bent and tilted."""

from functools import cache

import nibabel
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from nilearn.datasets import MNI152_FILE_PATH
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from mne_sparse_inverse.heads.anatomy import TO_MNI152
from mne_sparse_inverse.heads.mri.scan import Scan
from mne_sparse_inverse.heads.template import template_boundaries

TURN = Rotation.from_euler("xyz", [-19, 8, 13], degrees=True).as_matrix()
# From MNI152 to the scanner, but for the bending.
AFFINE = from_matvec(TURN * [0.88, 0.95, 0.91], [31, -12, 54])
# The voxels' axes run backward, up and to the right, which is left-handed.
GRID = from_matvec(np.array([[0, 0, 2], [-2.2, 0, 0], [0, 2.4, 0]]), [-72, 95, -60])
SHAPE = 110, 100, 104


def _bending(mni):
    return 3 * np.sin(mni[:, [1, 2, 0]] / 35)


def in_scanner(mni305):
    """Return where the phantom has places of the template, (n, 3) in mm."""
    wanted = place = apply_affine(TO_MNI152, mni305)
    for _ in range(10):
        place = wanted - _bending(place)
    return apply_affine(AFFINE, place)


def shifts():
    """Return the true warp, as an alignment holds it."""
    grid = from_matvec(10 * np.eye(3), [-120] * 3)
    mni = apply_affine(grid, np.indices((25, 25, 25)).reshape(3, -1).T)
    return [Scan(-each.reshape(25, 25, 25), grid) for each in _bending(mni).T]


@cache
def tissues():
    """Return the brain's values and the scalp's, and each voxel's place in MNI152."""
    voxels = np.indices(SHAPE).reshape(3, -1).T
    mni = apply_affine(np.linalg.inv(AFFINE) @ GRID, voxels)
    mni += _bending(mni)
    image = nibabel.load(MNI152_FILE_PATH)
    voxels = apply_affine(np.linalg.inv(image.affine), mni)
    brain = map_coordinates(image.get_fdata(caching="unchanged"), voxels.T, order=1)
    inner, outer, skin = (
        apply_affine(TO_MNI152, 1e3 * each) for each in template_boundaries()[:3]
    )
    centre = inner.mean(axis=0)
    outer, skin, rays = outer[:2562] - centre, skin[:2562] - centre, mni - centre
    outer, radii, lengths = (np.linalg.norm(e, axis=1) for e in (outer, skin, rays))
    near = np.flatnonzero((lengths > outer.min()) & (lengths < radii.max()))
    ray = KDTree(skin / radii[:, None]).query(rays[near] / lengths[near, None])[1]
    scalp = np.zeros(len(mni))
    scalp[near] = (lengths[near] > outer[ray]) & (lengths[near] < radii[ray])
    scalp = gaussian_filter(0.6 * scalp.reshape(SHAPE), 0.4)
    return brain.reshape(SHAPE) / brain.max(), scalp, mni.reshape(*SHAPE, 3)


def write(path, seed=0):
    rng, (brain, scalp, mni) = np.random.default_rng(seed), tissues()
    values = (brain + scalp) * np.exp(mni[..., 1] / 400)
    values = np.abs(values + rng.normal(0, 0.02, SHAPE))
    nibabel.Nifti1Image((3000 * values).astype(np.int16), GRID).to_filename(path)
    return path
