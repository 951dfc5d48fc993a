"""Fast, self-tuning sparse M/EEG source imaging for MNE-Python."""

import lazy_loader

from ._version import __version__ as __version__

# The names are in __init__.pyi. They load on first use, so that a worker process which
# needs only a solver starts without MNE.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
