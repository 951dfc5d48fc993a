"""The real heads as a lab without FreeSurfer has them: a T1, and sensors."""

import gzip
from functools import cache
from pathlib import Path

import mne
import nibabel
import numpy as np
from scipy.spatial.transform import Rotation

import mne_sparse_inverse as msi
from mne_sparse_inverse.heads.cache import cache_folder
from mne_sparse_inverse.heads.mri.scan import moved, read_scan

from . import anatomies, strong, textbook

FIDUCIALS = 0.008  # m on each axis: how far a lab's fiducials are from the template's


def t1_of(folder, subject):
    return anatomies.subjects_dir(folder, subject) / subject / "mri" / "T1.mgz"


def mri_forward(folder, subject, info):
    root = cache_folder() / "from-mri"
    return msi.forward_from_mri(info, t1_of(folder, subject), subject, root)


@cache
def to_scanner(folder, subject):
    """Return the way, (4, 4) in mm, from FreeSurfer's own frame to the scanner's."""
    content = gzip.decompress(t1_of(folder, subject).read_bytes())
    header = nibabel.MGHImage.from_bytes(content).header
    return header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())


def true_in_scanner(folder, subject, mni):
    """Move true places, in mm in the simulations' MNI, to the scanner's frame."""
    in_mri = 1e3 * moved(anatomies.anatomy(folder, subject).to_mri, 1e-3 * mni)
    return moved(to_scanner(folder, subject), in_mri)


def found_in_scanner(fit):
    geometry = fit.geometry
    places = np.reshape([source.position for source in fit.sources], (-1, 3))
    return 1e3 * (geometry.to_mri(places) + geometry.scanner_offset)


def _head_frame(folder, subject, rng):
    """Return fiducials as a lab might choose them, and the way to their frame."""
    usual = mne.coreg.get_mni_fiducials(
        subject, anatomies.subjects_dir(folder, subject)
    )
    left, nasion, right = np.array([each["r"] for each in usual])
    ears, nose = rng.normal(0, FIDUCIALS, (2, 3)) * [0, 1, 1]
    marks = np.array([nasion + nose / 2, left + ears, right + ears])
    marks += rng.normal(0, strong.MEASURED, marks.shape)
    to_head = mne.transforms.get_ras_to_neuromag_trans(*marks)
    return dict(zip(("nasion", "lpa", "rpa"), moved(to_head, marks))), to_head


def with_measured_electrodes(folder, person, data):
    """Give data the person's electrodes as a digitiser would measure them."""
    marks, to_head = _head_frame(folder, person.subject, rng := person.rng)
    true = person.reading @ anatomies.anatomy(folder, person.subject).scalp
    places = moved(to_head, true + rng.normal(0, strong.MEASURED, true.shape))
    places = dict(zip(person.info.ch_names, places))
    return data.set_montage(
        mne.channels.make_dig_montage(places, **marks, coord_frame="head")
    )


def meg_recording(folder, subject, size, seed, n_trials=100):
    """Return epochs of 3 cm² with so many nAm, and its place in the simulations' MNI.

    The helmet and the noise's covariance are those of a real recording. The head shape
    has 100 points.
    """
    rng, head = np.random.default_rng([44, seed]), anatomies.anatomy(folder, subject)
    marks, to_head = _head_frame(folder, subject, rng)
    crown = head.scalp[moved(to_head, head.scalp)[:, 2] > 0.02]
    shape = moved(to_head, rng.choice(crown, 100, replace=False))
    shape += rng.normal(0, strong.MEASURED, shape.shape)
    info, root = _helmet(folder)
    info = info.copy()
    info.set_montage(
        mne.channels.make_dig_montage(**marks, hsp=shape, coord_frame="head")
    )
    # The head rests in the helmet as that recording's did, whatever its fiducials.
    middle = moved(to_head, moved(head.to_mri, np.array([0, -0.02, 0.015])))
    info["dev_head_t"]["trans"][:3, 3] += middle - (0, 0.01, 0.06)
    members, weights = textbook.patch(
        folder, strong.anywhere(folder, subject, rng), subject
    )
    points = dict(
        rr=moved(head.to_mri, 1e-3 * head.mni[members]), nn=head.normals[members]
    )
    trans = mne.Transform("mri", "head", to_head)
    src = mne.setup_volume_source_space(pos=points)
    gain = mne.make_forward_solution(info, trans, src, _inner_skull(folder, subject))
    gain = gain["sol"]["data"].reshape(info["nchan"], -1, 3)
    field = np.einsum("nsk,sk,s->n", gain, points["nn"] @ to_head[:3, :3].T, weights)
    times = np.arange(-32, 81) / 160
    wave = np.exp(-0.5 * ((times - strong.LATENCY) / strong.WIDTH) ** 2)
    signal = np.outer(field * rng.normal(1, 0.01, len(field)), 1e-9 * size * wave)
    trials = root @ rng.standard_normal((n_trials, root.shape[1], len(times)))
    trials += rng.normal(1, 0.3, (n_trials, 1, 1)) * signal
    epochs = mne.EpochsArray(trials, info, tmin=times[0], baseline=(None, 0))
    return epochs, np.average(head.mni[members], axis=0, weights=weights)[None]


@cache
def _helmet(folder):
    """Return a real recording's MEG sensors, and a root of their noise's covariance."""
    real = mne.io.read_info(Path(folder) / "audvis-ave.fif")
    real = mne.pick_info(real, mne.pick_types(real, meg=True))
    info = mne.Info(dict(real) | dict(sfreq=160.0, lowpass=80.0, dig=None))
    matrix = mne.read_cov(Path(folder) / "audvis-cov.fif").pick_channels(info.ch_names)
    sizes = np.sqrt(matrix.data.diagonal())
    values, vectors = np.linalg.eigh(matrix.data / np.outer(sizes, sizes))
    return info, sizes[:, None] * vectors * np.sqrt(values.clip(0))


@cache
def _inner_skull(folder, subject):
    root = anatomies.subjects_dir(folder, subject)
    return mne.make_bem_solution(mne.make_bem_model(subject, 3, (0.3,), root))


def write_oblique(source, target, rng, voxel=(1.2, 1.0, 1.4)):
    """Write a scan as another scanner might: tilted, unevenly bright and noisy.

    Returns
    -------
    move : ndarray, shape (4, 4)
        From the scanner's frame of the source to that of the target, in mm.
    """
    scan, move = read_scan(source), np.eye(4)
    angles = rng.uniform(-1, 1, 3) * (25, 12, 12)
    move[:3, :3] = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    move[:3, 3] = rng.normal(0, 40, 3)
    # The axes come in another order, and one of them runs the other way.
    steps = np.eye(4)
    steps[:3, :3] = (np.diag(voxel / scan.voxel_size) * (-1, 1, 1))[:, [1, 2, 0]]
    steps[0, 3] = scan.values.shape[0] - 1
    shape = (scan.values.shape * scan.voxel_size / voxel).astype(int)[[1, 2, 0]]
    values = np.nan_to_num(scan.on_grid(scan.affine @ steps, tuple(shape)))
    axes = np.ogrid[tuple(slice(-1, 1, 1j * n) for n in shape)]
    values = values * np.exp(sum(a * c for a, c in zip(axes, rng.normal(0, 0.3, 3))))
    noise = rng.normal(0, 0.03 * np.quantile(values, 0.98), (2, *shape))
    values = np.hypot(values + noise[0], noise[1])
    image = nibabel.Nifti1Image(
        (4000 * values / values.max()).astype(np.int16), move @ scan.affine @ steps
    )
    image.to_filename(target)
    return move
