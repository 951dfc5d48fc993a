"""From a marked clinical recording to each type of spike's lobe and extent."""

from typing import Any

import mne
import numpy as np

from .._messages import collected_warnings, log_level
from ..heads.anatomy import region_names, subject_folder
from ..heads.atlas import LOBE_OF
from ..heads.model import Model
from ..heads.sensors_on_template import head_for, prior_for
from ..patches.extent import DISCHARGE, PatchPrior
from ..recordings.inputs import require_type
from ..recordings.marks import mark_times
from ..responses.spikes import spike_types
from ..results.fit import SparseFit
from ..results.spikes import with_spikes
from ..solvers.core.threads import one_thread
from .fit_sources import configure_route
from .pipeline import Search, fit_responses
from .svb_sccd import SvbSccd

# The odds of a temporal site against another. That lobe is under a quarter of the
# cortex, and holds about half of all foci.
_TEMPORAL = 3.5
# A focus has no mirrored partner, so a source on the other side must earn its place.
_SEARCH = Search(changes=dict(pair=1e-9))


class _SpikePatches(SvbSccd):
    """SVB-SCCD whose patches must have the density of discharging cortex."""

    def patch_prior(self, model: Model) -> PatchPrior:
        odds, geometry = np.ones(len(model.sources)), model.geometry
        if not self.debias or model.gain.shape[1] > 1 or geometry.kind != "surface":
            return PatchPrior()
        if geometry.is_template:
            folder = subject_folder(geometry, None)
            names = region_names(geometry, model.sources.tolist(), folder, None)
            odds[[LOBE_OF.get(name or "") == "temporal" for name in names]] = _TEMPORAL
        return DISCHARGE._replace(odds=odds)


def fit_spikes(
    raw: mne.io.BaseRaw,
    events: Any,
    forward: mne.Forward | None = None,
    *,
    method: str = "svb_sccd",
    **options: Any,
) -> list[SparseFit]:
    """Align marked spikes, sort them into types, and fit each from onset to peak.

    This is research software, and no medical device. See :doc:`/spikes`.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, against one reference. It need be neither filtered nor preloaded.
    events : str | list of str | ndarray, shape (n_events, 3)
        The text of the annotations that mark the spikes, several texts, or MNE's array
        of events. A mark may be up to 60 ms from its spike's peak.
    forward : mne.Forward | None
        The forward solution. By default :func:`template_forward` of the sensors.
    method : "svb_sccd" | "irmxne" | "irtf_mxne" | "carss"
        The method. A spike's source is large, and a dipole would lie too deep.
    **options : dict
        That method's keywords.

    Returns
    -------
    fits : list of SparseFit
        One for each type, the commonest first, with the peak at time 0.
        ``params["marks"]`` holds the type's marks, and ``params["left_out_marks"]`` the
        marks of no type, by the reason; both in seconds from the first sample. Nothing
        of the patient's header is in them. If the marks hold no more than other times
        do, there is one fit, which is empty.
    """
    require_type(
        "raw", raw, mne.io.BaseRaw, "a continuous recording, as from mne.io.read_raw"
    )
    chosen = configure_route("fit_spikes", method, options)
    if isinstance(chosen, SvbSccd):
        chosen = _SpikePatches.from_call(vars(chosen))
    with log_level(chosen.verbose), collected_warnings():
        marks = mark_times(raw, events)
        head, assumed = head_for(raw.info, forward)
        with one_thread():
            types = spike_types(raw, marks, head, chosen.rank, prior_for(head).load)
        fits = []
        for response, spikes, times in types:
            response = response.with_assumptions(assumed)
            (fit,) = fit_responses(chosen, [response], head, _SEARCH)
            with one_thread():
                fits.append(with_spikes(fit, spikes, times, head))
    return fits
