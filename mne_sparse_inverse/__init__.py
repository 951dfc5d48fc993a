"""Fast, self-tuning sparse M/EEG source imaging for MNE-Python."""

from .methods.irmxne import irmxne
from .results.fit import SparseFit

__version__ = "0.1.0"
