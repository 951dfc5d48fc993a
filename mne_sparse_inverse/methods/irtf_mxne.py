"""The public multi-scale irTF-MxNE."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import mne
import numpy as np

from .._checks import RandomState, check_count, check_number
from .._messages import Verbose
from ..heads.model import Model
from ..heads.orientation import Loose
from ..heads.weighting import Depth
from ..recordings.inputs import Data
from ..responses.whitening import Rank
from ..results.activity import Activity
from ..results.parts import Coefficients
from ..solvers.core.rough import RoughGain
from ..solvers.core.solution import Solution
from ..solvers.time_frequency.atoms import AtomSolution
from ..solvers.time_frequency.irtf_mxne import TFSettings, solve_irtf_mxne
from .estimator import Solver
from .method import Method, fill_doc
from .pipeline import run


@fill_doc
def irtf_mxne(
    evoked: Data,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    *,
    alpha: float | str = "auto",
    l1_ratio: float | str = "auto",
    wsize: int | Sequence[int] | str = "auto",
    tstep: int | Sequence[int] | str = "auto",
    loose: Loose = "auto",
    depth: Depth = 0.8,
    rank: Rank = None,
    weights: Any = None,
    weights_min: float = 0,
    n_reweightings: int = 10,
    debias: bool = True,
    tol: float = 1e-5,
    max_iter: int = 10000,
    pick_ori: str | None = None,
    output: str = "stc",
    joint: bool = False,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Any:
    """Find focal sources whose waveforms mix transients and slow waves.

    Time courses are sparse in a union of Gabor dictionaries, which denoises them.
    The estimate holds the active sources only.

    With the automatic ``alpha`` our own model chooses the sources, and the solver of
    Bekhti and others (2016) only estimates their time courses; see :doc:`/alpha` and
    :doc:`/methods/irtf_mxne`.

    Parameters
    ----------
    %(inputs)s
    alpha : float | "auto"
        The penalty in percent of the smallest one that selects nothing, in
        (0, 100]. ``"auto"`` first chooses the sources, and then the penalty that
        best denoises them; see :doc:`/alpha`.
    l1_ratio : float | "auto"
        The share of the penalty that acts on single atoms rather than on whole
        sources, in [0, 1]. ``"auto"`` is 0.05, which did best in simulations.
    wsize : int | sequence of int | "auto"
        The window of each dictionary in samples, a multiple of 4. ``"auto"`` takes
        the powers of two nearest 16 and 64 ms, but none longer than the data.
    tstep : int | sequence of int | "auto"
        The step of each dictionary in samples: even, a divisor of the window, and
        at most half of it. ``"auto"`` is 2 and 4 ms for the automatic windows,
        and about an eighth of a given one.
    %(loose)s
    %(preparation)s
    n_reweightings : int
        The most reweighted solves after the convex one. 0 gives TF-MxNE.
    debias : bool
        Whether to refit the selected atoms. With ``n_reweightings=0`` each source
        is only scaled, as in TF-MxNE.
    tol : float
        The duality gap, relative to the empty model's objective, at which a solve ends.
    %(max_iter)s
    %(outputs)s

    Returns
    -------
    %(returns)s

    References
    ----------
    Bekhti, Strohmeier, Jas, Badeau and Gramfort (2016). M/EEG source localization with
    multi-scale time-frequency dictionaries.
    """
    return run(IrTFMxNE.from_call(locals()), evoked, forward, noise_cov)


@dataclass(frozen=True, kw_only=True)
class IrTFMxNE(Method):
    """The options of :func:`irtf_mxne`, and its solver."""

    name = "irtf_mxne"
    screens = True
    usual_max_iter = 10000

    l1_ratio: float | str
    wsize: int | Sequence[int] | str
    tstep: int | Sequence[int] | str

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settings()

    def make_solver(self, model: Model) -> Solver:
        """Bind the options and the gain to the solver."""
        rough = RoughGain.of(model.gain, model.positions)
        return partial(solve_irtf_mxne, rough, settings=self._settings())

    def workspace(self, n_sources: int, n_times: int) -> float:
        """Return the bytes of the working set's coefficients."""
        wsizes, tsteps = self._settings().windows or ([16, 64], [2, 4])
        redundancy = sum((wsize + 2) / tstep for wsize, tstep in zip(wsizes, tsteps))
        return 8.0 * (500 * redundancy * n_times + 4 * max(wsizes) ** 2)

    def extras(
        self, model: Model, solution: Solution, activity: Activity
    ) -> dict[str, Any]:
        """Give each dictionary's coefficients their units, times and frequencies."""
        atoms = solution.atoms if isinstance(solution, AtomSolution) else []
        basis = model.basis[solution.active]
        dictionaries = []
        for wsize, tstep, _, values in atoms:
            samples = tstep * np.arange(values.shape[-1]) + (tstep - 1) / 2
            dictionaries.append(
                Coefficients(
                    np.einsum("sok,sofw->skfw", basis, values),
                    activity.tmin + activity.tstep * samples,
                    np.fft.rfftfreq(wsize, activity.tstep),
                    wsize,
                    tstep,
                )
            )
        return dict(coefficients=dictionaries)

    def _settings(self) -> TFSettings:
        return TFSettings(
            self.given_alpha,
            check_number("l1_ratio", self.l1_ratio, 0, 1, auto=True),
            check_windows(self.wsize, self.tstep),
            self.n_reweightings,
            self.debias,
            self.stop,
        )


def check_windows(wsize: Any, tstep: Any) -> tuple[list[int], list[int]] | None:
    """Return the windows and steps as lists, or None if both are automatic."""
    auto_size, auto_step = (isinstance(v, str) and v == "auto" for v in (wsize, tstep))
    if auto_size:
        if not auto_step:
            raise ValueError(
                "tstep needs a wsize to go with it: give both, or neither."
            )
        return None
    wsizes = [check_count("wsize", size, 4) for size in np.atleast_1d(wsize).tolist()]
    if auto_step:
        tsteps = [
            max(
                s for s in range(2, max(size // 8, 2) + 1, 2) if size % s == 0 or s == 2
            )
            for size in wsizes
        ]
    else:
        tsteps = [check_count("tstep", s, 2) for s in np.atleast_1d(tstep).tolist()]
    if len(wsizes) != len(tsteps) or not wsizes:
        raise ValueError(
            f"wsize and tstep need one value per dictionary, got {wsize} and {tstep}."
        )
    for size, step in zip(wsizes, tsteps):
        if size % 4 or step % 2 or size % step or 2 * step > size:
            raise ValueError(
                "wsize must be a multiple of 4, and tstep an even divisor of it, at "
                f"most half as long (such as 64 and 4); got {size} and {step}."
            )
    return wsizes, tsteps
