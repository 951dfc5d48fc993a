"""Fast, self-tuning sparse M/EEG source imaging for MNE-Python."""

from .methods.carss import carss
from .methods.svb_sccd import svb_sccd
from .methods.irmxne import irmxne
from .methods.irtf_mxne import irtf_mxne
from .results.fit import SparseFit

__version__ = "0.1.0"
