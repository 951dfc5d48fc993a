"""Compiling the sampler before the data are ready, on a problem of no meaning."""

import gc

import numpy as np

from .prior import Prior
from .sampler import Courses, Ladder
from .space import Channels, Mirror, make_space, make_subspace


def compile_sampler() -> None:
    """Compile the loops of a search, or read them from the disk."""
    rng, identity, count = np.random.default_rng(0), np.eye(4), 8
    gain, positions = rng.normal(size=(count, 3, 4)), rng.uniform(0, 0.02, (count, 3))
    moments = np.tile(np.eye(3), (count, 1, 1))
    channels = Channels(identity, identity, np.zeros(4))
    one, timeless = np.ones(1), np.zeros((1, 0))
    data = Courses(identity[:1], one, one, one[None], timeless, timeless)
    was_collecting = gc.isenabled()
    gc.disable()  # the compiler makes millions of objects, and few are garbage
    try:
        space = make_space(gain, moments, positions, np.ones(count), Mirror(), channels)
        Ladder(make_subspace(space, identity), data, Prior(), seed=0).sample(0)
    finally:
        if was_collecting:
            gc.enable()
