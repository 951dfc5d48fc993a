"""Where the components of an ICA lie."""

from dataclasses import dataclass, replace
from typing import Any

import mne

from .._checks import RandomState
from .._messages import collected_warnings, listed, log_level, warn
from ..dipoles.posterior import Effort
from ..heads.model import Model
from ..heads.placement.montages import on_electrodes
from ..heads.sensors_on_template import head_for
from ..recordings.inputs import require_type
from ..responses.components import (
    component_maps,
    component_responses,
    evenly_weighted,
    picked_components,
)
from ..results.fit import SparseFit
from ..solvers.core.solution import Solution, Support, Whitened
from ..solvers.core.threads import one_thread
from ..solvers.mixed_norm.irmxne import least_squares
from .dispatch import default_options
from .estimator import Solver
from .method import Method
from .pipeline import Search, fit_responses

# A map has exactly one component of the dipole model, which short chains find.
_SEARCH = Search(
    changes=dict(n_components=1, presence=1 - 1e-9), effort=Effort(80, 320, 0.05)
)
_DIPOLAR = 15.0  # percent of residual variance: the limit that EEGLAB's users know


@log_level(None)
def fit_components(
    ica: "mne.preprocessing.ICA",
    forward: mne.Forward | None = None,
    *,
    picks: Any = None,
    random_state: RandomState = 0,
) -> list[SparseFit]:
    """Fit each ICA component's map with one dipole, or with a mirrored pair.

    See :doc:`/conditions`.

    Parameters
    ----------
    ica : mne.preprocessing.ICA
        A fitted ICA. Its own whitening is undone, and any common reference will do.
    forward : mne.Forward | None
        The forward solution. By default :func:`template_forward` of the sensors.
    picks : int | sequence of int | slice | None
        The components' indices. By default all.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed of the chains, as in :func:`irmxne`.

    Returns
    -------
    fits : list of SparseFit
        In the order of ``picks``. Each has one sample, with the moments of an
        activation of 1. ``params["residual_variance"]`` is the percentage of the map
        that is left, and above 15 a caution says that the map is not dipolar.
    """
    require_type("ica", ica, mne.preprocessing.ICA, "a fitted ICA")
    if ica.current_fit == "unfitted":
        raise ValueError("The ICA has not been fitted. Call ica.fit first.")
    numbers = picked_components(picks, ica.n_components_)
    if not numbers:
        return []
    with collected_warnings(), one_thread():
        given, noise_cov = component_maps(ica)
        maps, noise_cov = on_electrodes(given, forward, noise_cov)
        if maps is not given:
            noise_cov = evenly_weighted(noise_cov, maps.info)
        head, assumed = head_for(maps.info, forward)
        responses = [
            replace(response, assumed=assumed | response.assumed)
            for response in component_responses(maps, noise_cov, numbers, head)
        ]
        options: dict[str, Any] = dict(
            output="fit",
            random_state=random_state,
            loose=0 if mne.forward.is_fixed_orient(head) else 1,
        )
        labels = [f" for component {number}" for number in numbers]
        method = _Maps(**default_options("irmxne") | options)
        fits: list[SparseFit] = fit_responses(method, responses, head, _SEARCH, labels)
    poor = []
    for fit, number in zip(fits, numbers):
        left = 100 - fit.gof
        fit.params = assumed | dict(
            pick_ori=None,
            random_state=method.random_state,
            component=number,
            residual_variance=left,
        )
        if left > _DIPOLAR:
            poor.append(f"{number} ({left:.0f} %)")
            fit.cautions.append(
                f"The map of component {number} is not dipolar: its residual variance "
                f"is {left:.0f} %. Do not rely on its position."
            )
    if poor:
        warn(
            f"{len(poor)} maps are not dipolar, so do not rely on their positions. The "
            f"components, with their residual variance: {listed(poor, 10)}."
        )
    return fits


@dataclass(frozen=True, kw_only=True)
class _Maps(Method):
    name = "component"

    def make_solver(self, model: Model) -> Solver:
        return _fit_map

    def workspace(self, n_sources: int, n_times: int) -> float:
        return 0.0


def _fit_map(whitened: Whitened, support: Support) -> Solution:
    return least_squares(support, support.data)
