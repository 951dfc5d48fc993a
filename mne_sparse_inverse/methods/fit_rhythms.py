"""Where a rhythm comes from, and where its power changes."""

from dataclasses import replace
from functools import partial
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import collected_warnings, log_level
from ..data.averaging import evoked_from
from ..data.bands import band_covariances
from ..data.channels import kinds_of, rows_of, usable_channels
from ..data.covariance import Samples, regularised, type_scale
from ..data.electrodes import sound_channels
from ..data.inputs import require_type
from ..data.response import Response, average_reference
from ..data.segments import Comparison, check_pair, make_comparison
from ..data.sensors import make_sensors
from ..dipoles.from_covariances import find_changes, without_bursts
from ..dipoles.noise import Standardised, gaussian_p_value
from ..dipoles.space import Mirror, make_probes, unknowns_of
from ..heads.model import make_model
from ..heads.sensors_on_template import head_for, prior_for
from ..results.fit import SparseFit
from ..results.rhythms import as_rhythm
from ..solvers.core.threads import one_thread
from .fit_sources import configure_route, noting
from .method import Method
from .pipeline import Search, fit_responses

_LOADS = (0.1, 30.0)  # of the mean variance
_SPREAD = 20  # samples over which an evoked response spreads the energy of its maps


def fit_rhythms(
    data: Any,
    forward: mne.Forward | None = None,
    *,
    band: tuple[float, float],
    contrast: tuple[str, str] | None = None,
    baseline: tuple[float | None, float | None] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    **options: Any,
) -> SparseFit:
    """Localise a rhythm, or a change of its power; it need not be locked in phase.

    With neither ``contrast`` nor ``baseline``, the band is compared with the
    neighbouring frequencies. See :doc:`/rhythms`.

    Parameters
    ----------
    data : mne.Epochs | mne.io.Raw
        The recording, not filtered to the band. It need not be preloaded.
    forward : mne.Forward | None
        The forward solution. By default :func:`template_forward` of the sensors.
    band : tuple of float
        The lowest and the highest frequency, in Hz.
    contrast : tuple of str | None
        Two conditions of the epochs, or the texts of two kinds of annotation that have
        a duration. The first is compared with the second.
    baseline : tuple of float | None
        The times to compare the window with, in seconds. Those of a ``Raw`` count from
        its first sample.
    tmin : float | None
        The start of the window, in seconds. By default 0, or the end of the baseline.
    tmax : float | None
        Its end. By default the last sample.
    **options : dict
        The keywords of :func:`irmxne`, but for ``alpha``.

    Returns
    -------
    fit : SparseFit
        It has one sample, which holds each source's root mean square in the band,
        where that is larger. The table has ``change_db`` and ``peak_hz``, and
        :meth:`~SparseFit.apply` gives the sources' signals.
    """
    require_type(
        "data",
        data,
        (mne.BaseEpochs, mne.io.BaseRaw),
        "Epochs or Raw, since an average has lost its rhythms",
    )
    method = configure_route("fit_rhythms", "irmxne", options)
    if not method.is_automatic or not method.n_reweightings:
        raise ValueError(
            "fit_rhythms chooses its own sources. Leave out alpha and n_reweightings."
        )
    band = check_pair("band", band, "Hz")
    if band[0] <= 0:
        raise ValueError(f"band must lie above 0 Hz, got {band}.")
    with log_level(method.verbose), collected_warnings() as cautions:
        comparison = make_comparison(data, band, contrast, baseline, tmin, tmax)
        head, assumed = head_for(data.info, forward)
        error = prior_for(head).load
        with one_thread():
            response, covariances = _prepare(method, comparison, band, head, error)
        assumed |= dict(band=list(band), compared=comparison.description)
        (fit,) = fit_responses(method, [noting(response, assumed)], head, Search())
        cautions += fit.cautions
        with one_thread():
            fit = as_rhythm(fit, comparison, band, covariances)
    return replace(fit, cautions=list(dict.fromkeys(cautions)))


def _prepare(
    method: Method,
    comparison: Comparison,
    band: tuple[float, float],
    forward: mne.Forward,
    sensor_error: float,
) -> tuple[Response, list[NDArray]]:
    """Return the maps whose power differs, and both sets' sensor covariances."""
    info = comparison.sets[0].data.info
    names = usable_channels([info], forward, None)
    parts = band_covariances(comparison, names, band)
    is_sound = sound_channels(
        parts[0].mean(axis=0) + parts[1].mean(axis=0),
        names,
        info,
        forward,
        is_band=True,
    )
    names = np.array(names)[is_sound].tolist()
    kinds = kinds_of(info, names)
    operator = average_reference(kinds) @ np.eye(len(is_sound))[is_sound]
    pooled = operator @ (parts[0].mean(axis=0) + parts[1].mean(axis=0)) @ operator.T / 2
    if not pooled.any():
        raise ValueError("The data are flat. Pass the recording itself.")
    seconds = sum(each.size * each.length for each in comparison.sets) / info["sfreq"]
    samples = Samples(
        pooled,
        max(2 * (band[1] - band[0]) * seconds, 2 * len(parts[0])),
        "the weaker power",
        10**6,
    )
    sensors = make_sensors(
        [info], regularised(samples, names, kinds).noise_cov, names, method.rank
    )
    model = make_model(forward, sensors, method.preparation(forward))
    mirror = Mirror(*model.geometry.midplane())
    probes = make_probes(model.gain, unknowns_of(model.basis), model.positions, mirror)
    whitener = sensors.whitener @ operator
    first, second = (without_bursts(whitener @ each @ whitener.T) for each in parts)
    # Taking out bursts has changed what is white.
    middle = (first.mean(axis=0) + second.mean(axis=0)) / 2
    load = np.eye(len(middle)) - sensors.whitener @ pooled @ sensors.whitener.T
    root = np.linalg.cholesky(middle + load + 1e-6 * np.eye(len(middle)))
    turn = np.linalg.inv(root)
    first, second = (turn @ each @ turn.T for each in (first, second))
    # A strong rhythm is whitened away, and a probe that the head bends then misses it.
    # So some are also tried as the filters of beamformers with a load.
    scale, white = type_scale(pooled, kinds)[:, None], turn @ sensors.whitener
    identity, sensor_noise = np.eye(len(turn)), (white * scale.T**2) @ white.T
    probes = probes @ turn.T
    loaded = [
        probes[i::3] @ np.linalg.inv(identity + rho * sensor_noise)
        for i, rho in enumerate(_LOADS)
    ]
    probes = np.vstack([probes, *loaded])
    found = find_changes(
        first, second, probes, comparison.is_paired, len(comparison.sets) == 1
    )

    colouring = sensors.project(
        scale * np.linalg.pinv(sensors.whitener * scale.T) @ root
    )
    maps = colouring @ found.maps
    # Along a map whose power differs, the noise is the weaker of the two sets.
    weaker = (
        np.eye(len(middle))
        - found.axes * (np.abs(found.changes) / 2).clip(max=0.999) @ found.axes.T
    )
    noise = colouring @ weaker @ colouring.T
    excess = type_scale(maps @ maps.T, kinds) ** 2 / _SPREAD if maps.any() else 0.0
    with collected_warnings(silent=True):  # they were given for both sets together
        estimate = regularised(
            samples._replace(matrix=noise), names, kinds, sensor_error * excess
        )
    # As data, each map is as large as the change of its root mean square.
    shown = colouring @ (found.axes * np.sqrt(np.abs(found.changes)))
    values = np.zeros((len(info.ch_names), max(shown.shape[1], 1)))
    values[rows_of(names, info.ch_names), : shown.shape[1]] = shown
    evoked = evoked_from(
        values, info, comparison.times[0], comment="{:g}-{:g} Hz".format(*band)
    )
    standardise = partial(_standardise, maps, estimate.noise_cov.data)
    assumed = dict(
        noise_cov=estimate.origin, tmin=comparison.times[0], tmax=comparison.times[1]
    )
    response = Response(
        evoked, names, estimate.noise_cov, assumed=assumed, standardise=standardise
    )
    return response, [
        colouring @ each.mean(axis=0) @ colouring.T for each in (first, second)
    ]


def _standardise(
    maps: NDArray, noise: NDArray, whitener: NDArray, probes: NDArray
) -> Standardised:
    unit = np.sqrt(np.vecdot(whitener @ noise, whitener).mean())
    return Standardised(
        whitener @ maps / unit, 1.0, True, gaussian_p_value(1.0), is_temporal=False
    )
