"""Where a rhythm comes from, and where its power changes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne

from .._checks import check_flag
from .._files import PathLike
from .._messages import collected_warnings, log_level
from ..heads.geometry import read_geometry
from ..heads.given.sources import described, given_sources, require_few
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
    sources: Sequence[Any] | None = None,
    search: bool = False,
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
    sources : list | None
        Places to measure, as in :func:`fit_sources`. The result has them in this order,
        with no probability; see :doc:`/hypotheses`.
    search : bool
        Whether to seek other sources beside the given ones. Those follow in the table.
    subjects_dir : path-like | None
        FreeSurfer's subjects folder, for a forward of your own: to check it against the
        scalp, and to find ``sources`` in it.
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
    check_flag("search", search)
    with log_level(method.verbose), collected_warnings() as cautions:
        data = on_electrodes(data, forward)[0]
        comparison = make_comparison(data, band, contrast, baseline, tmin, tmax)
        head, assumed = head_for(data.info, forward)
        given = None
        if sources is not None:
            given = given_sources(sources, read_geometry(head)[0], subjects_dir)
            assumed |= dict(sources=described(sources), search=bool(search))
        if given is not None and search:
            require_few(given)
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
                comparison,
                measured,
                sensors,
                probes,
                prior_for(head).load,
                given is not None,
            )
        assumed |= dict(band=list(band), compared=comparison.description)
        response = response.with_assumptions(assumed)
        (fit,) = fit_responses(
            method,
            [response],
            head,
            Search(given, given is None or search),
            subjects_dir=subjects_dir,
        )
        cautions += fit.cautions
        with one_thread():
            fit = as_rhythm(fit, comparison, band, covariances)
    return replace(fit, cautions=list(dict.fromkeys(cautions)))
