"""Where the components of an ICA lie."""

from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import RandomState
from .._messages import collected_warnings, listed, log_level, warn
from ..data.artefacts import check_eyes
from ..data.channels import rows_of, usable_channels
from ..data.electrodes import sound_channels
from ..data.inputs import require_type
from ..data.response import Response
from ..dipoles.noise import Standardised, noiseless
from ..dipoles.posterior import Effort
from ..heads.model import Model
from ..heads.sensors_on_template import head_for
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
    numbers = _picked(picks, ica.n_components_)
    if not numbers:
        return []
    with collected_warnings(), one_thread():
        head, assumed = head_for(ica.info, forward)
        maps, noise_cov = _maps(ica)
        names = usable_channels([ica.info], head, noise_cov)
        rows = maps[rows_of(names, ica.ch_names)]
        is_sound = sound_channels(rows @ rows.T, names, ica.info, head, is_band=True)
        names = np.array(names)[is_sound].tolist()
        first, responses = mne.EvokedArray(maps[:, :1], ica.info, verbose="error"), []
        for number in numbers:
            evoked = copy(first)  # all share their info, which is only read
            evoked.data, evoked.comment = maps[:, [number]], f"ICA{number:03d}"
            own = partial(_standardise, rows[is_sound][:, [number]])
            responses.append(
                Response(
                    evoked,
                    names,
                    noise_cov,
                    assumed=assumed | dict(noise_cov="the ICA's"),
                    standardise=own,
                )
            )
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
        with collected_warnings() as cautions:
            check_eyes(fit.evoked.info, {f"component {number}": fit.evoked.data[:, 0]})
        if left > _DIPOLAR:
            poor.append(f"{number} ({left:.0f} %)")
            cautions.append(
                f"The map of component {number} is not dipolar: its residual variance "
                f"is {left:.0f} %. Do not rely on its position."
            )
        fit.cautions = list(dict.fromkeys(fit.cautions + cautions))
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


def _standardise(values: NDArray, whitener: NDArray, probes: NDArray) -> Standardised:
    return noiseless(whitener @ values)


def _picked(picks: Any, count: int) -> list[int]:
    if picks is None or isinstance(picks, slice):
        return list(range(count)[picks or slice(None)])
    numbers = np.atleast_1d(picks)
    if numbers.size and (numbers.ndim > 1 or numbers.dtype.kind not in "iu"):
        raise TypeError(f"picks must be the indices of components, got {picks!r}.")
    if ((numbers < -count) | (numbers >= count)).any():
        raise ValueError(f"picks must lie between 0 and {count - 1}, got {picks!r}.")
    return [int(number) % count for number in numbers]


def _maps(ica: Any) -> tuple[NDArray, mne.Covariance]:
    """Return the maps in the sensors' units, and the noise by which to weigh them."""
    if (
        ica.pre_whitener_.shape[1] == 1
    ):  # then the ICA only divided each sensor type by its size
        scales = ica.pre_whitener_[:, 0]
        noise_cov = mne.Covariance(scales**2, ica.ch_names, [], [], 0)
        return ica.pre_whitener_ * ica.get_components(), noise_cov
    maps = np.linalg.pinv(ica.pre_whitener_, rtol=1e-14) @ ica.get_components()
    # Residual variance weighs the channels of a type alike, whatever the ICA did.
    kinds, variances = np.array(ica.info.get_channel_types()), np.empty(len(maps))
    for kind in np.unique(kinds):
        variances[kinds == kind] = np.mean(maps[kinds == kind] ** 2)
    # Of an ICA that was read from a file, MNE restores the covariance as a text.
    projs = ica.noise_cov["projs"] if isinstance(ica.noise_cov, mne.Covariance) else []
    return maps, mne.Covariance(variances, ica.ch_names, [], projs, 0)
