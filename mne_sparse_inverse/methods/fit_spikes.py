"""From a marked clinical recording to each type of spike's lobe and extent."""

from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import check_flag, check_number
from .._files import PathLike
from .._messages import collected_warnings, log_level
from ..heads.anatomy import region_names, subject_folder
from ..heads.atlas import LOBE_OF
from ..heads.geometry import mri_head_of, read_geometry
from ..heads.model import Model
from ..heads.placement.montages import on_electrodes
from ..heads.sensors_on_template import head_for, prior_for
from ..patches.extent import DISCHARGE, PatchPrior
from ..recordings.inputs import require_type
from ..recordings.marks import read_marks
from ..recordings.stretches import clean_stretches
from ..responses.spikes.route import spike_types
from ..results.fit import SparseFit
from ..results.spikes import with_spikes
from ..solvers.core.threads import one_thread
from .fit_sources import configure_route
from .method import Method
from .pipeline import Search, fit_responses
from .svb_sccd import SvbSccd

# The odds of a temporal site against another. That lobe is under a quarter of the
# cortex, and holds about half of all foci.
_TEMPORAL = 3.5
# A focus has no mirrored partner, so a source on the other side must earn its place.
_SEARCH = Search(changes=dict(pair=1e-9))


@dataclass(frozen=True, kw_only=True)
class _SpikePatches(SvbSccd):
    """SVB-SCCD whose patches must have the density of discharging cortex."""

    # Of each site of the forward, before the data are seen.
    odds: NDArray | None = field(default=None, repr=False)

    def has_density(self, forward: mne.Forward) -> bool:
        """Say whether the patches are weighed: they are uniform, and on the cortex."""
        is_fixed = self.loose in ("auto", 0, dict(surface=0))
        return self.debias and is_fixed and forward["src"].kind == "surface"

    def patch_prior(self, model: Model) -> PatchPrior:
        if not self.has_density(model.forward):
            return PatchPrior()
        odds = None if self.odds is None else self.odds[model.sources]
        return DISCHARGE._replace(odds=odds)


def fit_spikes(
    raw: mne.io.BaseRaw,
    events: Any,
    forward: mne.Forward | None = None,
    *,
    method: str = "svb_sccd",
    search: bool = False,
    temporal_odds: float | None = None,
    subjects_dir: PathLike | None = None,
    **options: Any,
) -> list[SparseFit]:
    """Align marked spikes, sort them into types, and fit each from onset to peak.

    This is research software, and no medical device. See :doc:`/spikes`.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, against one reference, or in a bipolar or ear montage. It need
        be neither filtered nor preloaded.
    events : str | list of str | ndarray, shape (n_events, 3)
        The text of the annotations that mark the spikes, several texts, or MNE's array
        of events. Case does not count, and ``"spike"`` also takes ``"spike/left"``. A
        mark is a point up to 250 ms from its spike's peak, or a span that holds it.
    forward : mne.Forward | None
        The forward solution. By default :func:`template_forward` of the sensors.
    method : "svb_sccd" | "irmxne" | "irtf_mxne" | "carss"
        The method. A spike's source is large, and a dipole would lie too deep.
    search : bool
        Whether to find the unmarked spikes that are like the marked ones, and to use
        them too. :attr:`SparseFit.annotations` has their times, for review.
    temporal_odds : float | None
        How many times as much a site of the temporal lobe counts as another, before the
        data are seen; 1 favours none. By default 3.5, but 1 with a ``forward`` that is
        not from :func:`forward_from_mri`.
    subjects_dir : path-like | None
        FreeSurfer's subjects folder, for a forward of your own: to check it against the
        scalp, and for ``temporal_odds``.
    **options : dict
        That method's keywords.

    Returns
    -------
    fits : list of SparseFit
        One for each type, the commonest first, with the peak at time 0.
        ``params["marks"]`` holds the type's marks, ``params["found_marks"]`` those of
        them that the search added, and ``params["left_out_marks"]`` the marks of no
        type, by the reason; all in seconds from the first sample. Nothing of the
        patient's header is in them. If the marks hold no more than other times do,
        there is one fit, which is empty. :func:`report_spikes` shows them together.
    """
    require_type(
        "raw", raw, mne.io.BaseRaw, "a continuous recording, as from mne.io.read_raw"
    )
    chosen = configure_route("fit_spikes", method, options)
    check_flag("search", search)
    if temporal_odds is not None:
        check_number("temporal_odds", temporal_odds, 0, above=True)
    with log_level(chosen.verbose), collected_warnings():
        marks, texts = read_marks(raw, events)
        data = on_electrodes(raw, forward)[0]
        head, assumed = head_for(data.info, forward)
        usual = _TEMPORAL if forward is None or mri_head_of(forward) else 1.0
        chosen, odds = _with_prior(chosen, head, temporal_odds, usual, subjects_dir)
        assumed |= dict(events=texts, search=bool(search), temporal_odds=odds)
        with one_thread():
            load = prior_for(head).load
            types = spike_types(data, marks, head, chosen.rank, load, search)
        fits, clean = [], clean_stretches(raw) / raw.info["sfreq"]
        for each in types:
            response = each.response.with_assumptions(assumed)
            (fit,) = fit_responses(
                chosen, [response], head, _SEARCH, subjects_dir=subjects_dir
            )
            with one_thread():
                fits.append(with_spikes(fit, each, clean, head))
    return fits


def _with_prior(
    method: Method,
    head: mne.Forward,
    asked: float | None,
    usual: float,
    subjects_dir: PathLike | None,
) -> tuple[Method, float]:
    """Return the method with a spike's prior, and the temporal odds that it uses."""
    if isinstance(method, SvbSccd):
        method = _SpikePatches(**vars(method))
    is_weighed = (
        isinstance(method, _SpikePatches)
        and method.is_automatic
        and method.has_density(head)
    )
    if not is_weighed and asked not in (None, 1):
        raise ValueError(
            "temporal_odds weighs the patches of svb_sccd on the cortex, with its "
            "default alpha, loose and debias. Leave it out, or those options."
        )
    if not is_weighed or (odds := float(asked or usual)) == 1:
        return method, 1.0
    geometry = read_geometry(head)[0]
    sites, folder = list(range(head["nsource"])), subject_folder(geometry, subjects_dir)
    lobes = np.array(
        [LOBE_OF.get(n or "") for n in region_names(geometry, sites, folder, None)]
    )
    if not (lobes == "temporal").any():
        raise ValueError(
            "temporal_odds needs the subject's label/?h.aparc.annot. Pass the "
            "subjects_dir that holds them, or leave temporal_odds out."
        )
    assert isinstance(method, _SpikePatches)
    return replace(method, odds=np.where(lobes == "temporal", odds, 1.0)), odds
