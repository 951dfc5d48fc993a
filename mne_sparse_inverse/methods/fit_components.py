"""Where the components of an ICA lie."""

from copy import copy
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import collected_warnings, listed, warn
from ..engine.from_data import head_for
from ..engine.inputs import require_type
from ..engine.method import Method
from ..engine.pipeline import run_batch
from ..engine.solving import Solver
from ..fit import SparseFit, record_of
from ..problem.channels import usable_channels
from ..problem.model import Model
from ..problem.plausibility import doubt_eyes
from ..solvers.core.threads import one_thread
from ..solvers.selection.one_map import MapSolver
from ..solvers.selection.scan import Scan
from .dispatch import default_options

_DIPOLAR = 15.0  # percent of residual variance: the limit that EEGLAB's users know


def fit_components(
    ica: "mne.preprocessing.ICA",
    forward: mne.Forward | None = None,
    *,
    picks: Any = None,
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

    Returns
    -------
    fits : list of SparseFit
        In the order of ``picks``. Each has one sample, with the moments of an
        activation of 1. ``params["residual_variance"]`` is the percentage of the map
        that is left, and above 15 a caution says that the map is not dipolar.
    """
    require_type("ica", ica, mne.preprocessing.ICA, "a fitted ICA")
    if forward is not None:
        require_type("forward", forward, mne.Forward, "a Forward or None")
    if ica.current_fit == "unfitted":
        raise ValueError("The ICA has not been fitted. Call ica.fit first.")
    numbers, (maps, noise_cov) = _picked(picks, ica.n_components_), _maps(ica)
    if not numbers:
        return []
    with collected_warnings():
        forward, assumed = head_for(ica.info, forward)
        names = usable_channels([ica.info], forward, noise_cov)
        first = mne.EvokedArray(maps[:, :1], ica.info, verbose="error")
        batch = [_with_map(first, maps, number) for number in numbers]
        loose = 0 if mne.forward.is_fixed_orient(forward) else 1
        options: dict[str, Any] = dict(output="fit", loose=loose)
        method = _Maps(**default_options("irmxne") | options)
        labels = [f" for component {number}" for number in numbers]
        with one_thread():
            fits: list[SparseFit] = run_batch(
                method, batch, forward, noise_cov, names, labels
            )
    poor = []
    for fit, number in zip(fits, numbers):
        record, left = record_of(fit), 100 - fit.gof
        record.params = assumed | dict(
            pick_ori=None, component=number, residual_variance=left
        )
        with collected_warnings() as cautions:
            doubt_eyes(record.evoked, {f"component {number}": np.ones(1)})
        if left > _DIPOLAR:
            poor.append(f"{number} ({left:.0f} %)")
            cautions.append(
                f"The map of component {number} is not dipolar: its residual variance "
                f"is {left:.0f} %. Do not rely on its position."
            )
        record.cautions = list(dict.fromkeys(record.cautions + cautions))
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
        return MapSolver(Scan(model.sites), model.geometry.is_template)

    def workspace(self, n_sources: int, n_times: int) -> float:
        return 0.0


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
    if ica.noise_cov is None:  # then the ICA only divided each sensor type by its size
        scales = ica.pre_whitener_[:, 0]
        noise_cov = mne.Covariance(scales**2, ica.ch_names, [], [], 0)
        return ica.pre_whitener_ * ica.get_components(), noise_cov
    maps = np.linalg.pinv(ica.pre_whitener_, rtol=1e-14) @ ica.get_components()
    # Residual variance weighs the channels of a type alike, whatever the ICA did.
    kinds, variances = np.array(ica.info.get_channel_types()), np.empty(len(maps))
    for kind in np.unique(kinds):
        variances[kinds == kind] = np.mean(maps[kinds == kind] ** 2)
    projs = ica.noise_cov["projs"]
    return maps, mne.Covariance(variances, ica.ch_names, [], projs, 0)


def _with_map(like: mne.Evoked, maps: NDArray, number: int) -> mne.Evoked:
    """Return one component as an average. All share their info, which is only read."""
    evoked = copy(like)
    evoked.data, evoked.comment = maps[:, [number]], f"ICA{number:03d}"
    return evoked
