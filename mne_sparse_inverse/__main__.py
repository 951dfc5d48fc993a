"""Run the command as ``python -m mne_sparse_inverse``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
