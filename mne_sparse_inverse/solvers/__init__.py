"""Numerical algorithms: arrays in, arrays out, and no import of MNE.

A *gain* has shape ``(n_sources, n_orient, n_channels)``, so that one source is
one contiguous block. *Data* have shape ``(n_channels, n_times)`` and
*amplitudes* ``(n_sources, n_orient, n_times)``. Channels are whitened ones.
"""
