"""The public SVB-SCCD."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import mne

from .._checks import RandomState, check_choice, check_count, check_number
from .._messages import Verbose
from ..heads.mesh import source_mesh
from ..heads.model import Model
from ..heads.orientation import Loose
from ..heads.weighting import Depth
from ..patches.extent import PatchPrior
from ..patches.problem import PatchSettings
from ..patches.search import solve_svb_sccd
from ..recordings.inputs import Data
from ..responses.whitening import Rank
from .estimator import Solver
from .method import Method, fill_doc
from .pipeline import run


@fill_doc
def svb_sccd(
    evoked: Data,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    *,
    alpha: float | str = "auto",
    sparsity: float = 0.5,
    temporal: str = "l12",
    n_components: int | str | None = "auto",
    loose: Loose = "auto",
    depth: Depth = 0.8,
    rank: Rank = None,
    weights: Any = None,
    weights_min: float = 0,
    n_reweightings: int = 0,
    debias: bool = True,
    tol: float = 1e-3,
    max_iter: int = 5000,
    pick_ori: str | None = None,
    output: str = "stc",
    joint: bool = False,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Any:
    """Find cortical patches, their extent and their time courses.

    The estimate covers the whole source space; ``output="fit"`` also gives the
    :attr:`~SparseFit.patches`.

    The maps are those of Becker and others. With the automatic ``alpha`` our own model
    decides which patches the data need; see :doc:`/alpha` and :doc:`/methods/svb_sccd`.

    Parameters
    ----------
    %(inputs)s
    alpha : float | "auto"
        The penalty in percent of an upper bound on the smallest one that selects
        nothing, in (0, 100]. A number gives the paper's estimate alone only with
        ``debias=False``. ``"auto"`` takes the one whose patches describe the data best,
        and keeps only patches that stand out from the noise; see :doc:`/alpha`.
    sparsity : float
        The weight of the penalty on amplitudes, relative to that on differences
        between neighbours. 0 gives VB-SCCD, which is several times slower.
    temporal : "l12" | "l1"
        Whether all samples share one map, or each is sparse on its own (slower).
    n_components : int | "auto" | None
        How many of the data's strongest time courses to keep. ``"auto"`` keeps
        those above the noise, denoised; None keeps all.
    loose : float | dict | "auto"
        The prior variance of tangential relative to normal moments: 0 is fixed and 1
        is free. A dict has one value per kind of source space. ``"auto"`` is 0 on
        surfaces and 1 elsewhere.
    %(preparation)s
    n_reweightings : int
        How many reweighted solves follow the convex one, for sharper edges.
    debias : bool
        Whether to refine the patches' borders and refit their amplitudes, so that
        the estimate is uniform in each patch and zero outside. False returns the
        penalised map itself, with patches from thresholding alone.
    tol : float
        The relative primal and dual residual at which ADMM ends.
    %(max_iter)s
    %(outputs)s

    Returns
    -------
    %(returns)s

    References
    ----------
    Becker, Albera, Comon, Gribonval and Merlet. Fast, variation-based methods for the
    analysis of extended brain sources.
    """
    return run(SvbSccd.from_call(locals()), evoked, forward, noise_cov)


@dataclass(frozen=True, kw_only=True)
class SvbSccd(Method):
    """The options of :func:`svb_sccd`, and its solver."""

    name = "svb_sccd"
    extended = True
    usual_max_iter = 5000

    sparsity: float
    temporal: str
    n_components: int | str | None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("temporal", self.temporal, ("l12", "l1"))
        check_number("sparsity", self.sparsity, 0)
        count = self.n_components
        if count is None or isinstance(count, str):
            check_choice("n_components, unless a number,", count, ("auto", None))
        else:
            check_count("n_components", count, 1)

    def make_solver(self, model: Model) -> Solver:
        """Bind the options, the gain and the mesh to the solver."""
        settings = PatchSettings(
            self.given_alpha,
            float(self.sparsity),
            self.temporal == "l12",
            self.n_components,
            self.n_reweightings,
            self.debias,
            self.stop,
            self.patch_prior(model),
        )
        return partial(
            solve_svb_sccd, model.sites, source_mesh(model), settings=settings
        )

    def patch_prior(self, model: Model) -> PatchPrior:
        """Return what is believed of the patches before the data are seen."""
        return PatchPrior()

    def workspace(self, n_sources: int, n_times: int) -> float:
        """Return the bytes of the dense estimate, and of ADMM's edges and nodes."""
        n_solved = min(n_times, 400) if self.temporal == "l12" else n_times
        return 8.0 * n_sources * (3 * n_times + 30 * n_solved)

    def auto_loose(self, forward: mne.Forward) -> float:
        """Fix orientations on the cortex: the extent is read from the normals."""
        return 0.0
