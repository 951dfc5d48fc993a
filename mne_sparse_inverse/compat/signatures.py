"""MNE's signatures, on this package's pipeline."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import check_choice, check_count, check_number
from ..heads.model import Model
from ..methods.estimator import Solver
from ..methods.irtf_mxne import check_windows
from ..methods.method import Method
from ..methods.pipeline import run
from ..recordings.channels import rows_of
from ..recordings.inputs import as_recordings
from ..solvers.core.solution import Stopping
from .rules import solve_mixed_norm, solve_tf_mixed_norm


@dataclass(frozen=True, kw_only=True)
class _DropIn(Method):
    """One of MNE's functions, with MNE's defaults for what it does not ask."""

    is_drop_in = True

    bind: Callable[[Model], Solver] = field(repr=False)
    output: str = "fit"
    joint: bool = True
    random_state: int = field(default=0, repr=False)  # no chains run
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        check_choice("pick_ori", self.pick_ori, (None, "vector"))

    def make_solver(self, model: Model) -> Solver:
        return self.bind(model)

    def workspace(self, n_sources: int, n_times: int) -> float:
        return 1e5 * n_times

    def auto_loose(self, forward: mne.Forward) -> float:
        return 0.2 if forward["src"].kind == "surface" else 1.0


class _MixedNorm(_DropIn):
    name = "mixed_norm"


class _TFMixedNorm(_DropIn):
    name = "tf_mixed_norm"


def mixed_norm(
    evoked: Any,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    alpha: float | str = "sure",
    loose: Any = "auto",
    depth: Any = 0.8,
    maxit: int = 3000,
    tol: float = 1e-4,
    active_set_size: int | None = 10,
    debias: bool = True,
    time_pca: bool | int = True,
    weights: Any = None,
    weights_min: float = 0.0,
    solver: str = "auto",
    n_mxne_iter: int = 1,
    return_residual: bool = False,
    return_as_dipoles: bool = False,
    dgap_freq: int = 10,
    rank: Any = None,
    pick_ori: str | None = None,
    sure_alpha_grid: Any = "auto",
    verbose: Any = None,
    *,
    rng: Any = None,
    random_state: Any = None,
) -> Any:
    """Compute MxNE or irMxNE as :func:`mne.inverse_sparse.mixed_norm` does.

    The arguments and results are MNE's. :doc:`/migration` lists the differences.
    """
    check_choice("solver", solver, ("auto", "cd", "bcd"))
    n_reweightings = check_count("n_mxne_iter", n_mxne_iter, 1) - 1
    stop = _stopping(tol, maxit, dgap_freq, 1e-6)
    generator = None
    if isinstance(alpha, str):
        check_choice("alpha, unless a number,", alpha, ["sure"])
        alphas, generator = _sure_grid(sure_alpha_grid), _generator(rng, random_state)
    else:
        alphas = np.array([_check_alpha(alpha)])
    n_components = None
    if time_pca:
        everything = isinstance(time_pca, bool | np.bool_)
        n_components = 2**31 if everything else check_count("time_pca", time_pca, 1)

    def make_solver(model: Model) -> Solver:
        probe = None
        if generator is not None:
            probe = generator, _rotation_to_mne(model, noise_cov, rank)
        return partial(
            solve_mixed_norm,
            model.gain,
            model.positions,
            alphas=alphas,
            probe=probe,
            n_components=n_components,
            n_reweightings=n_reweightings,
            debias=debias,
            stop=stop,
        )

    method = _MixedNorm(
        bind=make_solver,
        alpha=alpha,
        loose=loose,
        depth=depth,
        rank=rank,
        weights=weights,
        weights_min=weights_min,
        n_reweightings=n_reweightings,
        debias=debias,
        tol=tol,
        max_iter=maxit,
        pick_ori=pick_ori,
        verbose=verbose,
    )
    return _run(method, evoked, forward, noise_cov, return_as_dipoles, return_residual)


def tf_mixed_norm(
    evoked: mne.Evoked,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    loose: Any = "auto",
    depth: Any = 0.8,
    maxit: int = 3000,
    tol: float = 1e-4,
    weights: Any = None,
    weights_min: float = 0.0,
    pca: bool = True,
    debias: bool = True,
    wsize: Any = 64,
    tstep: Any = 4,
    window: Any = 0.02,
    return_residual: bool = False,
    return_as_dipoles: bool = False,
    alpha: float | None = None,
    l1_ratio: float | None = None,
    dgap_freq: int = 10,
    rank: Any = None,
    pick_ori: str | None = None,
    n_tfmxne_iter: int = 1,
    verbose: Any = None,
) -> Any:
    """Compute TF-MxNE or irTF-MxNE as :func:`mne.inverse_sparse.tf_mixed_norm` does.

    The arguments and results are MNE's. :doc:`/migration` lists the differences.
    """
    if not isinstance(evoked, mne.Evoked):
        raise TypeError(f"evoked must be an Evoked, got {type(evoked).__name__}.")
    if alpha is None or l1_ratio is None:
        raise TypeError(
            "tf_mixed_norm needs alpha and l1_ratio; irtf_mxne chooses them."
        )
    check_number("l1_ratio", l1_ratio, 0, 1)
    n_reweightings = check_count("n_tfmxne_iter", n_tfmxne_iter, 1) - 1
    solve = partial(
        solve_tf_mixed_norm,
        alpha=_check_alpha(alpha),
        l1_ratio=l1_ratio,
        windows=check_windows(np.atleast_1d(wsize), np.atleast_1d(tstep)),  # type: ignore[arg-type]
        taper=_taper(window, evoked),
        n_reweightings=n_reweightings,
        debias=debias,
        stop=_stopping(tol, maxit, dgap_freq, 1e-5),
    )
    method = _TFMixedNorm(
        bind=lambda model: partial(solve, model.gain),
        alpha=alpha,
        loose=loose,
        depth=depth,
        rank=rank,
        weights=weights,
        weights_min=weights_min,
        n_reweightings=n_reweightings,
        debias=debias,
        tol=tol,
        max_iter=maxit,
        pick_ori=pick_ori,
        verbose=verbose,
    )
    return _run(method, evoked, forward, noise_cov, return_as_dipoles, return_residual)


def _run(
    method: Method,
    evoked: Any,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    as_dipoles: bool,
    with_residual: bool,
) -> Any:
    """Run the shared pipeline, and shape its output as MNE does."""
    fits = run(method, as_recordings(evoked, forward, noise_cov), forward, noise_cov)
    results = [fit.dipoles if as_dipoles else fit.stc for fit in fits]
    residuals = [fit.residual for fit in fits]
    outputs = (results[0], residuals[0]) if len(fits) == 1 else (results, residuals)
    return outputs if with_residual else outputs[0]


def _check_alpha(alpha: Any) -> float:
    check_number("alpha", alpha, 0, 100, above=True)
    return float(alpha)


def _stopping(tol: Any, maxit: Any, dgap_freq: Any, loosest: float) -> Stopping:
    check_number("tol", tol, 0)
    check_number("dgap_freq", dgap_freq, 0, above=True)
    # Below 1e-13 a relative gap is rounding, and would only raise a false alarm.
    return Stopping(float(np.clip(tol, 1e-13, loosest)), check_count("maxit", maxit, 1))


def _sure_grid(grid: Any) -> NDArray:
    if isinstance(grid, str):
        check_choice("sure_alpha_grid, unless an array,", grid, ["auto"])
        return np.geomspace(100, 10, 15)
    alphas = np.array(grid, dtype=float).ravel()
    if not (len(alphas) and (alphas > 0).all()):
        raise ValueError(f"sure_alpha_grid must hold positive values, got {grid!r}.")
    return alphas


def _generator(
    rng: Any, random_state: Any
) -> np.random.Generator | np.random.RandomState:
    if rng is not None and random_state is not None:
        raise TypeError("Give rng or random_state, not both.")
    seed = rng if random_state is None else random_state
    if isinstance(seed, np.random.RandomState | np.random.Generator):
        return seed
    return (
        np.random.default_rng(seed)
        if random_state is None
        else np.random.RandomState(seed)
    )


def _rotation_to_mne(model: Model, noise_cov: mne.Covariance, rank: Any) -> NDArray:
    """Return the rotation from our whitened channels to MNE's, if there is one."""
    sensors = model.sensors
    used = set(sensors.names)
    names = [name for name in sensors.info.ch_names if name in used]
    native = noise_cov.copy()
    native["data"] = np.array(native["data"], dtype=float)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # this whitener only orients random numbers
        theirs, _ = mne.cov.compute_whitener(
            native, sensors.info, names, rank, pca=True, verbose="error"
        )
    scale = np.linalg.norm(sensors.whitener, axis=0) + 1e-300
    theirs = theirs[:, rows_of(sensors.names, names)] / scale
    rotation = theirs @ np.linalg.pinv(sensors.whitener / scale)
    identity = np.eye(len(sensors.whitener))
    same = rotation.shape == identity.shape
    return (
        rotation
        if same and np.allclose(rotation @ rotation.T, identity, atol=1e-3)
        else identity
    )


def _taper(window: Any, evoked: mne.Evoked) -> NDArray:
    """Return half a Hann window at each end, of ``window`` seconds."""
    taper = np.ones(len(evoked.times))
    ends = np.broadcast_to(0.0 if window is None else window, 2)
    for seconds, view in zip(ends, (taper, taper[::-1])):
        check_number("window", seconds, 0)
        length = int(seconds * evoked.info["sfreq"])
        view[:length] *= np.hanning(2 * length)[: min(length, len(taper))]
    return taper
