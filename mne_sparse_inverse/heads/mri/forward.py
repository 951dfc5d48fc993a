"""A forward solution from a person's T1-weighted MRI."""

from pathlib import Path

import mne
import numpy as np

from ..._checks import check_choice
from ..._files import PathLike, reading
from ..._messages import collected_warnings, log_level, logger, warn
from ...recordings.consistency import PLACED_ANEW
from ...recordings.inputs import require_type
from ..geometry import MriHead
from ..placement.montages import on_electrodes
from ..placement.positions import Cap, is_makers_net
from ..sensors_on_template import (
    digitised_points,
    electrodes_at,
    helmet_sensors,
    template_cap_of,
)
from ..template import SPACINGS, template_sources
from .placement import Pose, Scalp, fit_pose, named_places
from .scan import moved
from .subject import conductor, subject_from

_FEWEST = 12  # points on the scalp that settle a pose
# In m, the points' median distance from the scalp. A digitiser leaves 1 to 2 mm.
_MEASURED, _POOR = 0.003, 0.005
_OTHER_SIZE = 0.1  # by which a cap may be larger or smaller than the head


def forward_from_mri(
    info: mne.Info,
    t1: PathLike,
    subject: str,
    subjects_dir: PathLike,
    *,
    spacing: str = "ico4",
) -> mne.Forward:
    """Compute a forward solution from a person's MRI, without FreeSurfer.

    The scalp is found in the scan, and the skull and the template's cortex are fitted
    to its brain. Sensors are placed by the head shape and the electrodes if those were
    measured, or else by their names. Check the result with :func:`plot_head`. It needs
    the ``mri`` extra; see :doc:`/mri`.

    Parameters
    ----------
    info : mne.Info
        The sensors. MEG needs a digitised head.
    t1 : path-like
        A T1-weighted scan of the whole head, as NIfTI or MGZ. It may be defaced.
    subject : str
        The name of the FreeSurfer subject to write. If it was made from this scan
        before, it is reused. Any other folder of that name is refused.
    subjects_dir : path-like
        The folder to write it into.
    spacing : "ico3" | "ico4" | "oct6" | "ico5"
        How many sources there are, as for :func:`template_forward`.

    Returns
    -------
    forward : mne.Forward
        With free orientations. It and its fits remember where the subject is, also in
        a file. ``forward["mri_head_t"]`` is the ``trans`` of MNE's plots.

    Raises
    ------
    ValueError
        If the scan has no scalp, is not T1-weighted, lacks part of the brain, or
        cannot be registered.
    """
    require_type("info", info, mne.Info, "an Info, such as epochs.info")
    require_type("subject", subject, str, "a name")
    for name, path in dict(t1=t1, subjects_dir=subjects_dir).items():
        if not isinstance(path, str) and not hasattr(path, "__fspath__"):
            raise TypeError(f"{name} must be a path, got {type(path).__name__}.")
    check_choice("spacing", spacing, SPACINGS)
    info = on_electrodes(info)[0]
    root = Path(subjects_dir).expanduser().absolute()
    with collected_warnings(silent=True) as cautions:  # the forward keeps them
        names, cap = template_cap_of(info)
        made = subject_from(Path(t1).expanduser(), root, subject)
        with reading(path := made.folder / "bem" / f"{subject}-head.fif"):
            (skin,) = mne.read_bem_surfaces(path, verbose="error")
        scalp = Scalp(skin["rr"], skin["nn"], made.to_mni)
        sensors, pose = _placed(info, names, cap, scalp)
    heights = np.abs(scalp.heights(pose.points))
    distance = float(np.median(heights)) if len(pose.points) else None
    # A maker's table has any size, and fits any head without saying how the net sat.
    is_own = cap is None or (bool(cap.digitised) and not is_makers_net(cap.digitised))
    cautions += made.cautions + _cautions(pose, distance, cap is None) * is_own
    for caution in cautions:
        warn(caution)
    logger.info("Computing the forward")
    with log_level("warning"):
        forward = mne.make_forward_solution(
            sensors,
            mne.Transform("head", "mri", pose.to_mri),
            template_sources(subject, root, spacing, cortex_only=True),
            conductor(made.folder, "eeg" in sensors.get_channel_types()),
            mindist=2.0,
        )
    head = MriHead(
        str(made.folder),
        made.fingerprint,
        made.to_mni,
        made.scanner_offset,
        pose.points.round(4),
        distance and round(1e3 * distance, 1),
        is_own and len(heights) >= _FEWEST and bool(np.median(heights) < _MEASURED),
        cautions,
    )
    marks = dict(mri_file=head.as_text())
    if cap is not None:
        marks["meas_file"] = PLACED_ANEW
    forward["info"] = mne.Info(dict(forward["info"]) | marks)
    return forward


def _placed(
    info: mne.Info, names: list[str], cap: Cap | None, scalp: Scalp
) -> tuple[mne.Info, Pose]:
    """Return the sensors in the head frame, and how that lies in the scan."""
    if cap is not None and not cap.digitised:
        pose = Pose(scalp.usual_pose(), 1.0, np.zeros((0, 3)))
        places = moved(np.linalg.inv(pose.to_mri), named_places(scalp, cap, names))
        return electrodes_at(dict(zip(names, places))), pose
    shape = np.reshape(digitised_points(info, cap)[0], (-1, 3))
    if cap is None:
        sensors, electrodes = helmet_sensors(info, names)
        return sensors, fit_pose(scalp, shape, electrodes, is_rigid=True)
    # The size is free, since electrodes stand above the skin.
    pose = fit_pose(scalp, shape, cap.digitised, is_rigid=False)
    return electrodes_at({n: pose.scale * p for n, p in cap.digitised.items()}), pose


def _cautions(pose: Pose, distance: float | None, has_meg: bool) -> list[str]:
    if distance is not None:
        logger.info(f"The digitised points lie {1e3 * distance:.1f} mm from the scalp")
    if has_meg and len(pose.points) < _FEWEST:
        return [
            "The MEG data have hardly any head shape, so the helmet is placed by where "
            "the fiducials usually are, and sources may be off by two centimetres. "
            "Coregister with mne.coreg, and use mne.make_forward_solution."
        ]
    is_resized = abs(np.log(pose.scale)) > _OTHER_SIZE
    if distance is None or (distance < _POOR and not is_resized):
        return []
    fault = f"lie {1e3 * distance:.0f} mm from its scalp"
    if is_resized:
        fault = f"had to be scaled by {pose.scale:.2f}"
    return [
        f"The digitised points fit the MRI poorly: they {fault}. Check that both are "
        "of one person, and look at them with plot_head."
    ]
