"""Which of the user's models of the sources the data favour."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._files import PathLike
from .._messages import collected_warnings, log_level, warn
from ..dipoles.evidence import ModelEvidence, weigh_models
from ..dipoles.given import Given
from ..dipoles.posterior import Effort
from ..groups.responses.shared import shared_response
from ..groups.responses.study import read_group
from ..groups.search import GROUP
from ..heads.geometry import Geometry, read_geometry
from ..heads.given.sources import given_sources, require_few
from ..heads.plausibility import check_head
from ..heads.sensors_on_template import template_geometry
from ..recordings.consistency import check_mismatches
from ..responses.steady_state import check_freqs
from ..responses.whitened import whiten
from ..results.cautions import check_evidence, check_noise
from ..results.table import Row
from ..solvers.core.threads import allowed_threads, one_thread
from .dispatch import configure
from .fit_study import make_request
from .method import Method
from .pipeline import Search, make_selector, prepare_model
from .recording import Recording, open_recording, response_of

SEARCH = "search"


def compare_models(
    data: Any,
    models: Mapping[str, Sequence[Any]],
    forward: Any = None,
    noise_cov: Any = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    contrast: tuple[str, str] | None = None,
    freqs: Sequence[float] | None = None,
    subjects_dir: PathLike | None = None,
    **options: Any,
) -> list[Row]:
    """Say how probable each of your models of the sources is, beside a free search.

    A model claims that its sources are active, within about a centimetre of their
    places, and that there are no other focal ones. See :doc:`/hypotheses`.

    Parameters
    ----------
    data : mne.Epochs | mne.Evoked | list of mne.Evoked | dict
        The recording, as in :func:`fit_sources`; or a group, as the ``subjects`` of
        :func:`fit_study`.
    models : dict
        Maps each model's name to its ``sources``, as :func:`fit_sources` takes them.
    forward : mne.Forward | dict | None
        The forward solution, or for a group each subject's. By default the template.
    noise_cov : mne.Covariance | dict | None
        The noise covariance, or each subject's. By default it comes from the data.
    tmin : float | None
        The start of the window, in seconds. By default 0.
    tmax : float | None
        Its end. By default the last sample.
    contrast : tuple of str | None
        Two conditions, whose difference is to be explained.
    freqs : list of float | None
        For a steady state, its frequencies in Hz.
    subjects_dir : path-like | None
        FreeSurfer's subjects folder, for a forward of your own.
    **options : dict
        The keywords of :func:`irmxne`, but for ``alpha``. Those that count are
        ``rank``, ``loose=0``, ``weights``, ``max_iter`` and ``random_state``.

    Returns
    -------
    rows : list of dict
        One for each model, and last one for the free search, which is named
        ``"search"``. Each has the ``model``, its natural ``log_evidence`` minus the
        search's, and its ``probability`` if all were equally probable beforehand.
        :func:`plot_models` draws them.
    """
    names = _names_of(models)
    for refused in {"sources", "search", "output", "joint"} & set(options):
        raise TypeError(f"compare_models has no option {refused!r}. Leave it out.")
    method = configure(options.pop("method", "irmxne"), options)
    if not method.is_automatic:
        raise ValueError("compare_models has no use for a penalty. Leave out alpha.")
    # No solver takes part, so the method only gives its name to the options.
    effort = Method.effort(method, Effort(n_threads=allowed_threads()))
    assert effort is not None
    with log_level(method.verbose), collected_warnings():
        if isinstance(data, Mapping):
            if method.weights is not None:
                raise TypeError("A group takes no weights. Leave them out.")
            given = _placed(models, template_geometry(), None)
            limits = tmin, tmax
            request = make_request(
                data, forward, noise_cov, subjects_dir, contrast, limits, method
            )
            group = read_group(request, None if freqs is None else check_freqs(freqs))
            with one_thread():
                response, space, *_ = shared_response(group.distinct, is_given=False)
                found = None
                if response.is_significant:
                    found = weigh_models(response, space, GROUP, effort, given)
        else:
            recording = open_recording(
                data, forward, noise_cov, tmin, tmax, contrast, freqs
            )
            given = _placed(models, read_geometry(recording.head)[0], subjects_dir)
            found = _of_recording(recording, method, effort, given, subjects_dir)
        if found is None:
            warn(
                "Nothing stands out from the noise, so the data favour no model, and "
                "all get the same probability. Check the time window."
            )
            found = ModelEvidence(*np.zeros((3, len(names) + 1)))
        check_evidence(found, [*names, SEARCH])
    return [
        dict(model=name, log_evidence=float(log), probability=float(probability))
        for name, log, probability in zip(
            [*names, SEARCH], found.logs, found.probabilities
        )
    ]


def _names_of(models: Any) -> list[str]:
    if not isinstance(models, Mapping) or not models:
        raise TypeError(
            "models must be a dict from each model's name to its sources, as in "
            "dict(pair=['transversetemporal'], midline=[(0, -10, 35)]), got "
            f"{models!r}."
        )
    if SEARCH in models:
        raise ValueError(
            f"{SEARCH!r} names the free search. Give your model another name."
        )
    return list(models)


def _placed(
    models: Mapping[str, Any], geometry: Geometry, subjects_dir: PathLike | None
) -> list[Given]:
    placed = []
    for name, sources in models.items():
        owner = f" of the model {name!r}"
        placed.append(given_sources(sources, geometry, subjects_dir, owner))
        require_few(placed[-1], owner)
    return placed


def _of_recording(
    recording: Recording,
    method: Method,
    effort: Effort,
    models: list[Given],
    subjects_dir: PathLike | None,
) -> ModelEvidence | None:
    """Weigh the models in one recording; None if it holds only noise."""
    response = response_of(recording, method, is_modelled=True).with_assumptions({})
    info, names, head = response.evoked.info, response.names, recording.head
    with one_thread():
        model = prepare_model(method, [response], head, subjects_dir)
        check_head(model.forward, model.geometry, info, names, subjects_dir)
        check_mismatches(info, head, response.noise_cov, names, response.assumed)
        whitened, noise = whiten(model.sensors, [response], [1.0])
        if not whitened.data.any():
            return None
        selector = make_selector(method, model, Search())
        standardised = noise.standardise(selector.space.probes)
        check_noise(standardised, response.is_estimated, "", has_sources=True)
        if not standardised.is_significant:
            return None
        models = [selector.on_space(each) for each in models]
        return weigh_models(
            standardised, selector.space, selector.prior, effort, models
        )
