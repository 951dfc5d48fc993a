"""The documentation of the arguments that the methods share."""

from collections.abc import Callable
from textwrap import indent
from typing import TypeVar

F = TypeVar("F", bound=Callable[..., object])

_ENTRIES = dict(
    inputs="""\
evoked : mne.Evoked | list of mne.Evoked | mne.Epochs
    The data, cropped to the time of interest. A list, or epochs, give a list.
forward : mne.Forward
    The forward solution, on any kind of source space.
noise_cov : mne.Covariance
    The noise covariance, full or diagonal. Its overall scale does not matter.""",
    loose="""\
loose : float | dict | "auto"
    The prior variance of tangential relative to normal moments: 0 is fixed and 1
    is free. A dict has one value per kind of source space, as in
    ``dict(surface=0.2, volume=1)``. ``"auto"`` is 0 for a fixed forward, and
    otherwise 0.2 on surfaces and 1 elsewhere.""",
    preparation="""\
depth : float | dict | None
    The exponent of the depth weighting. A dict takes the keywords of
    :func:`mne.forward.compute_depth_prior`.
rank : None | "info" | "full" | dict
    The rank of the noise, as in ``dict(meg=69)``. None estimates it from the
    covariance, within what the projectors and Maxwell filtering leave.
weights : array_like, shape (n_sources,) | SourceEstimate | None
    A prior map: sources with larger weights are penalised less. Of an estimate,
    each source's peak counts. They do not make a place sure; see :doc:`/alpha`.
weights_min : float
    Sources whose weight is not above this are left out.""",
    max_iter="""\
max_iter : int
    The most rounds of any one loop. Stopping short of ``tol`` gives a warning.""",
    outputs="""\
pick_ori : None | "vector" | "normal"
    None gives the magnitude, or the signed amplitude if orientations are fixed.
    ``"vector"`` gives moments in the head frame, and ``"normal"`` their signed
    component along the cortical normal.
output : "stc" | "dipoles" | "fit"
    What to return.
joint : bool
    Whether several recordings share one set of sources, so that their amplitudes
    can be compared. They are weighted by ``nave``, and a channel that is bad in
    one is left out of all.
random_state : int | numpy.random.Generator | numpy.random.RandomState | None
    The seed of the chains that choose the sources and give their probabilities.
    None takes a fresh one. ``fit.params["random_state"]`` repeats a fit.
n_jobs : int | None
    How many recordings are fitted at a time; -1 is one per core.
verbose : bool | str | int | None
    MNE's log level during the call. Warnings about the result are always given.""",
    returns="""\
result : SourceEstimate | list of mne.Dipole | SparseFit
    As chosen by ``output``, or a list with one for each recording. Estimates
    are in Am and of the class that fits the source space. If nothing is found
    the result is empty, with a warning.""",
)


def fill_doc(function: F) -> F:
    """Replace each ``%(name)s`` line of a docstring by the shared entry."""
    lines = []
    for line in (function.__doc__ or "").splitlines():
        word = line.strip()
        if word.startswith("%("):  # Python 3.13 dedents docstrings, so measure
            line = indent(_ENTRIES[word[2:-2]], line[: line.index("%")])
        lines.append(line)
    function.__doc__ = "\n".join(lines)
    return function
