from . import simulation
from .heads.leadfield import forward_from_leadfield
from .heads.mri.forward import forward_from_mri
from .heads.sensors_on_template import template_forward
from .methods.carss import carss
from .methods.compare_models import compare_models
from .methods.dispatch import apply_sparse_inverse
from .methods.fit_components import fit_components
from .methods.fit_rhythms import fit_rhythms
from .methods.fit_sources import fit_sources
from .methods.fit_spikes import fit_spikes
from .methods.fit_study import fit_study
from .methods.irmxne import irmxne
from .methods.irtf_mxne import irtf_mxne
from .methods.selection_probability import selection_probability
from .methods.svb_sccd import svb_sccd
from .results.fit import SparseFit, read_fit
from .results.parts import Coefficients, Patch
from .results.stability import Stability
from .results.studies.study import StudyFit, read_study
from .viz.head import plot_head
from .viz.models import plot_models
from .viz.patient import report_spikes

__version__: str

__all__ = [
    "Coefficients",
    "Patch",
    "SparseFit",
    "Stability",
    "StudyFit",
    "apply_sparse_inverse",
    "carss",
    "compare_models",
    "fit_components",
    "fit_rhythms",
    "fit_sources",
    "fit_spikes",
    "fit_study",
    "forward_from_leadfield",
    "forward_from_mri",
    "irmxne",
    "irtf_mxne",
    "plot_head",
    "plot_models",
    "read_fit",
    "read_study",
    "report_spikes",
    "selection_probability",
    "simulation",
    "svb_sccd",
    "template_forward",
]
