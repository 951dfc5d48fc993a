from . import simulation
from .fit import SparseFit, read_fit
from .heads.leadfield import forward_from_leadfield
from .heads.sensors_on_template import template_forward
from .methods.carss import carss
from .methods.dispatch import apply_sparse_inverse
from .methods.fit_sources import fit_sources
from .methods.irmxne import irmxne
from .methods.irtf_mxne import irtf_mxne
from .methods.selection_probability import selection_probability
from .methods.svb_sccd import svb_sccd
from .results.parts import Coefficients, Patch
from .stability import Stability

__version__: str

__all__ = [
    "Coefficients",
    "Patch",
    "SparseFit",
    "Stability",
    "apply_sparse_inverse",
    "carss",
    "fit_sources",
    "forward_from_leadfield",
    "irmxne",
    "irtf_mxne",
    "read_fit",
    "selection_probability",
    "simulation",
    "svb_sccd",
    "template_forward",
]
