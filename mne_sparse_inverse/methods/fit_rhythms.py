"""Where a rhythm comes from, and where its power changes."""

from dataclasses import replace
from typing import Any

import mne

from .._files import PathLike
from .._messages import collected_warnings, log_level
from ..heads.model import make_model
from ..heads.placement.montages import on_electrodes
from ..heads.sensors_on_template import head_for, prior_for
from ..recordings.inputs import require_type
from ..recordings.limits import check_rhythm_band
from ..responses.rhythms import measure_band, rhythm_response
from ..responses.segments import make_comparison
from ..responses.sensors import make_sensors
from ..results.fit import SparseFit
from ..results.rhythms import as_rhythm
from ..solvers.core.threads import one_thread
from .fit_sources import configure_route
from .pipeline import Search, fit_responses


def fit_rhythms(
    data: Any,
    forward: mne.Forward | None = None,
    *,
    band: tuple[float, float],
    contrast: tuple[str, str] | None = None,
    baseline: tuple[float | None, float | None] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    subjects_dir: PathLike | None = None,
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
        a duration. The first is compared with the second. Each annotation is a block,
        and the test needs four of each kind.
    baseline : tuple of float | None
        The times to compare the window with, in seconds. Those of a ``Raw`` count from
        its first sample.
    tmin : float | None
        The start of the window, in seconds. By default 0, or the end of the baseline.
    tmax : float | None
        Its end. By default the last sample.
    subjects_dir : path-like | None
        FreeSurfer's subjects folder, to check a forward of your own against the scalp.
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
    band = check_rhythm_band(band)
    with log_level(method.verbose), collected_warnings() as cautions:
        data = on_electrodes(data, forward)[0]
        comparison = make_comparison(data, band, contrast, baseline, tmin, tmax)
        head, assumed = head_for(data.info, forward)
        with one_thread():
            measured = measure_band(comparison, band, head)
            names = measured.channels.names
            sensors = make_sensors(
                [comparison.info], measured.noise_cov, names, method.rank
            )
            probes = make_model(
                head, sensors, method.preparation(head, subjects_dir)
            ).probes()
            response, covariances = rhythm_response(
                comparison, measured, sensors, probes, prior_for(head).load
            )
        assumed |= dict(band=list(band), compared=comparison.description)
        response = response.with_assumptions(assumed)
        (fit,) = fit_responses(
            method, [response], head, Search(), subjects_dir=subjects_dir
        )
        cautions += fit.cautions
        with one_thread():
            fit = as_rhythm(fit, comparison, band, covariances)
    return replace(fit, cautions=list(dict.fromkeys(cautions)))
