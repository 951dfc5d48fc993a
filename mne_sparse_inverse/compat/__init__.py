"""Drop-in replacements for :mod:`mne.inverse_sparse`, on this package's solvers."""

from .signatures import mixed_norm, tf_mixed_norm

__all__ = ["mixed_norm", "tf_mixed_norm"]
