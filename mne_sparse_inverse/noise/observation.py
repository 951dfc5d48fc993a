"""The whitened data of one problem, together with what shows their noise."""

from typing import NamedTuple

from ..solvers.core.solution import Whitened
from .average import Average
from .standardised import Maps
from .trials import Trials


class Observation(NamedTuple):
    """What the estimator gets of a response, whatever its route."""

    whitened: Whitened
    noise: Trials | Average | Maps  # in the same whitened space
