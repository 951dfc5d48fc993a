"""Fitting a digitised head to the template's scalp."""

from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from ..._messages import log_level
from ..template import SUBJECT, fiducials, head_to_mri, template_subjects_dir

_FIFF = mne.io.constants.FIFF
_FEWEST = 4  # points


class Coregistration(NamedTuple):
    """How a digitised head lies on the template."""

    to_mri: NDArray  # (4, 4), rigid, of the points once they are scaled
    scale: float  # by which the points grow to the template's size
    distance: float  # m: their median distance from its scalp


def coregister(
    points: NDArray, marks: dict[int, NDArray], rigid: bool
) -> Coregistration:
    """Fit points, (n, 3), and fiducials by their FIFF number; all in the head frame."""
    # Without fiducials of its own, the head frame is taken to be the template's.
    to_head = mne.transforms.invert_transform(head_to_mri())
    usual = {
        d["ident"]: mne.transforms.apply_trans(to_head, d["r"]) for d in fiducials()
    }
    marks = usual | marks
    with log_level("error"):
        montage = mne.channels.make_dig_montage(
            nasion=marks[_FIFF.FIFFV_POINT_NASION],
            lpa=marks[_FIFF.FIFFV_POINT_LPA],
            rpa=marks[_FIFF.FIFFV_POINT_RPA],
            hsp=points if len(points) else np.array(list(marks.values())),
            coord_frame="head",
        )
        shape = mne.create_info(1, 1000.0, "misc").set_montage(montage)
        subjects_dir = template_subjects_dir()
        fit = mne.coreg.Coregistration(shape, SUBJECT, subjects_dir, fiducials())
        fit.fit_fiducials()
        if len(points) >= _FEWEST:
            fit.set_scale_mode(None if rigid else "uniform")
            fit.fit_icp(20, nasion_weight=2.0)
        distance = float(np.median(fit.compute_dig_mri_distances()))
    # MNE scales the MRI. Here the head is scaled instead.
    to_mri, scale = fit.trans["trans"].copy(), 1 / float(fit.scale[0])
    to_mri[:3, 3] *= scale
    return Coregistration(to_mri, scale, distance * scale)
