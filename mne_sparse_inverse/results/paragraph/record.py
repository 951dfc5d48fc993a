"""Joining the steps of a route, a head and a solver into a fit's record."""

import mne
import numpy as np

from ..._steps import Step, Steps, has_step, step
from ..._version import __version__
from ...heads.model import Model
from ...responses.response import Response, average_step
from ...solvers.core.solution import Solution

# These steps choose among all sites, so the gain's weights bear on their result.
_ON_ALL_SITES = ("mxne", "focuss", "sloreta", "svb_sccd")


def software_step() -> Step:
    """Record the versions that are running now."""
    return step("software", own=__version__, mne=mne.__version__)


def fit_steps(
    model: Model, response: Response, solution: Solution, has_weights: bool
) -> Steps:
    """Return a fit's whole record, in the order in which it is told."""
    geometry, sensors, assumed = model.geometry, model.sensors, response.assumed
    mri = geometry.mri_head
    distance = mri.distance_mm if mri else assumed.get("coregistration_mm")
    given = average_step(response.evoked), step("noise", origin="given", load=0.0)
    kinds, counts = np.unique(sensors.kinds, return_counts=True)
    steps = [
        software_step(),
        *(response.steps or given),
        step(
            "channels",
            counts=dict(zip(kinds.tolist(), counts.tolist())),
            rank=len(sensors.whitener),
            n_chains=assumed.get("montage_chains", 0),
        ),
        step(
            "head",
            is_given=assumed.get("forward", "given") == "given",
            is_template=geometry.is_template,
            has_eeg="eeg" in kinds,
            is_from_mri=mri is not None,
            coregistration_mm=distance,
            kind=geometry.kind,
            n_sites=len(geometry.positions),
            is_fixed=model.gain.shape[1] == 1,
        ),
    ]
    if has_weights:
        is_graded = np.ptp(model.prior) > 0
        steps.append(step("weights", n_allowed=len(model.sources), is_graded=is_graded))
    steps += solution.steps
    is_free_tf = any(s["step"] == "tf_mxne" and s["alpha"] for s in solution.steps)
    if has_step(solution.steps, *_ON_ALL_SITES) or is_free_tf:
        steps.append(step("weighting", loose=model.loose, depth=model.depth))
    if not len(solution.active):
        steps.append(step("empty"))
    return tuple(steps)
