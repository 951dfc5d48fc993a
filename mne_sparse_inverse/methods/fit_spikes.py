"""From a marked clinical recording to each type of spike's lobe and extent."""

from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import collected_warnings, listed, log_level, warn
from ..data import covariance
from ..data.averaging import evoked_from
from ..data.channels import kinds_of, usable_channels
from ..data.electrodes import sound_channels
from ..data.inputs import require_type
from ..data.marks import HALF, Snippets, mark_times, read_snippets
from ..data.plausibility import check_units
from ..data.response import Response, average_reference, excess_power
from ..data.sensors import make_sensors
from ..data.spike_types import SHIFT, sort_spikes
from ..dipoles.from_trials import Trials
from ..dipoles.spectrum import cosines, n_slow
from ..heads.anatomy import region_names, subject_folder
from ..heads.atlas import LOBE_OF
from ..heads.model import Model
from ..heads.sensors_on_template import head_for, prior_for
from ..results.fit import SparseFit
from ..results.spikes import with_spikes
from ..solvers.core.threads import one_thread
from ..solvers.patches.discharge import DischargePrior
from .fit_sources import configure_route, noting
from .pipeline import Search, fit_responses
from .svb_sccd import SvbSccd

_BASELINE = -0.12  # s from the peak: the baseline ends here
_ONSET = 0.15  # of the peak
_RISE = (0.015, 0.1)  # s: the shortest and the longest
# Of the background's snippets, which are kept. Blinks stay in: the spikes have them
# too.
_QUIETEST = 0.99
# The odds of a temporal site against another. That lobe is under a quarter of the
# cortex, and holds about half of all foci.
_TEMPORAL = 3.5
# A focus has no mirrored partner, so a source on the other side must earn its place.
_SEARCH = Search(changes=dict(pair=1e-9))


class _SpikePatches(SvbSccd):
    """SVB-SCCD whose patches must have the density of discharging cortex."""

    def discharge(self, model: Model) -> DischargePrior | None:
        odds, geometry = np.ones(len(model.sources)), model.geometry
        if not self.debias or model.gain.shape[1] > 1 or geometry.kind != "surface":
            return None
        if geometry.is_template:
            folder = subject_folder(geometry, None)
            names = region_names(geometry, model.sources.tolist(), folder, None)
            odds[[LOBE_OF.get(name or "") == "temporal" for name in names]] = _TEMPORAL
        return DischargePrior(odds)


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
        of the patient's header is in them.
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
            snippets, info, samples = _prepare(raw, marks, head)
            names, sfreq = info.ch_names, info["sfreq"]
            kinds = kinds_of(info, names)
            # The load keeps the faintest patterns of the noise from splitting a type.
            load = 0.02 * covariance.type_scale(samples.matrix, kinds) ** 2
            noise_cov = covariance.regularised(samples, names, kinds, load).noise_cov
            whitener = make_sensors([info], noise_cov, names, chosen.rank).whitener
            types, peaks = sort_spikes(
                whitener @ snippets.spikes, whitener @ snippets.background, sfreq
            )
        left_out = snippets.left_out.copy()
        if (types < 0).any():
            left_out["unlike any type of spike"] = (
                snippets.marks[types < 0].round(3).tolist()
            )
        for reason, seconds in left_out.items():
            warn(
                f"{len(seconds)} marks are left out, as they are {reason}: those at "
                f"{listed([f'{t:g}' for t in seconds])} s."
            )
        fits = []
        for number in range(types.max() + 1):
            own = types == number
            times, spikes = _aligned(snippets.spikes[own], peaks[own], whitener, sfreq)
            error = prior_for(head).load
            with collected_warnings(), one_thread():
                response = _response(
                    spikes, times, snippets.background, info, samples, error, number
                )
                more = dict(
                    marks=snippets.marks[own].round(3).tolist(), left_out_marks=left_out
                )
                (fit,) = fit_responses(
                    chosen, [noting(response, assumed | more)], head, _SEARCH
                )
                fits.append(with_spikes(fit, spikes, times, head))
    return fits


def _prepare(
    raw: mne.io.BaseRaw, marks: NDArray, forward: mne.Forward
) -> tuple[Snippets, mne.Info, covariance.Samples]:
    """Return the snippets on the sound channels, those channels, and their noise."""
    names = usable_channels([raw.info], forward, None)
    snippets = read_snippets(raw, marks, names)
    quiet, kinds = snippets.background, kinds_of(raw.info, names)
    variances = (average_reference(kinds) @ quiet).var(axis=2)
    if not variances.any():
        raise ValueError(
            "The recording is flat away from the marks, so its noise is unknown."
        )
    loudness = (variances / (np.median(variances, axis=0) + 1e-300)).mean(axis=1)
    quiet = quiet[loudness <= np.quantile(loudness, _QUIETEST, method="higher")]
    is_sound = sound_channels(
        np.tensordot(quiet, quiet, ([0, 2], [0, 2])), names, raw.info, forward
    )
    names = np.array(names)[is_sound].tolist()
    operator = average_reference(kinds[is_sound]) @ np.eye(len(is_sound))[is_sound]
    quiet = operator @ quiet
    snippets = snippets._replace(spikes=operator @ snippets.spikes, background=quiet)
    info, count = _anonymous(raw.info, names, snippets.step), quiet[:, 0].size
    matrix = np.tensordot(quiet, quiet, ([0, 2], [0, 2])) / count
    samples = covariance.Samples(
        matrix, 60 * HALF * 2 * len(quiet), "recording away from the marks", count
    )
    return snippets, info, samples


def _anonymous(info: mne.Info, names: list[str], step: int) -> mne.Info:
    """Return the info of decimated channels, without anything of the patient."""
    like = mne.EvokedArray(np.zeros((info["nchan"], 4 * step)), info, verbose="error")
    like.pick(names, verbose="error").decimate(step, verbose="error")
    like.set_meas_date(None).anonymize(verbose="error")
    for key in (
        "subject_info",
        "description",
        "experimenter",
        "proj_name",
        "device_info",
    ):
        like.info[key] = None
    return like.info


def _aligned(
    snippets: NDArray, peaks: NDArray, whitener: NDArray, sfreq: float
) -> tuple[NDArray, NDArray]:
    """Return times from the peak of the mean, and the spikes, less their baselines."""
    half = snippets.shape[2] // 2 - round(SHIFT * sfreq)
    spikes = np.array(
        [each[:, peak - half : peak + half + 1] for each, peak in zip(snippets, peaks)]
    )
    offsets = np.arange(-half, half + 1)
    spikes -= spikes[..., offsets < _BASELINE * sfreq].mean(axis=2, keepdims=True)
    sizes = np.linalg.norm(whitener @ spikes.mean(axis=0), axis=0)
    peak = offsets[(sizes * (np.abs(offsets) <= SHIFT * sfreq)).argmax()]
    return (offsets - peak) / sfreq, spikes


def _response(
    spikes: NDArray,
    times: NDArray,
    background: NDArray,
    info: mne.Info,
    samples: covariance.Samples,
    sensor_error: float,
    number: int,
) -> Response:
    """Return the mean spike from onset to peak, with the background as noise."""
    names, mean, count = info.ch_names, spikes.mean(axis=0), len(spikes)
    kinds, peak = kinds_of(info, names), int(np.abs(times).argmin())
    scaled = mean / covariance.type_scale(samples.matrix, kinds)[:, None]
    sizes = scaled[:, peak] @ scaled
    is_before = (sizes < _ONSET * sizes[peak]) & (times < -_RISE[0]) | (
        times < -_RISE[1]
    )
    window = slice(int(np.flatnonzero(is_before)[-1]), peak + 1)
    evoked = evoked_from(
        mean[:, window],
        info,
        times[window][0],
        comment=f"spike type {number + 1}",
        nave=count,
    )
    check_units(evoked, names)
    excess = sensor_error * excess_power(evoked, names, kinds, samples)
    with collected_warnings(silent=True):  # they were given when the spikes were sorted
        estimate = covariance.regularised(samples, names, kinds, excess)
    # Windows of the background stand for trials, scaled so that their mean is as noisy
    # as that of the spikes.
    quiet = background[..., : len(times)]
    quiet = quiet[..., window] - quiet[..., times < _BASELINE].mean(
        axis=2, keepdims=True
    )
    residuals = cosines(quiet - quiet.mean(axis=0)) * np.sqrt(len(quiet) / count)
    trials = Trials(
        residuals + cosines(mean[:, window]),
        np.full(len(quiet), 1 / len(quiet)),
        residuals,
        n_slow(len(evoked.times), info["sfreq"]),
        estimate.leverage,
        estimate.noise_share,
    )
    assumed = dict(noise_cov=estimate.origin, tmin=float(evoked.times[0]), tmax=0.0)
    whole = evoked_from(mean, info, times[0])
    return Response(
        evoked, names, estimate.noise_cov, trials, assumed=assumed, whole=whole
    )
