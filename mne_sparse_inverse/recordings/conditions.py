"""Picking conditions by name, and weighing them."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import suggest


def check_contrast(contrast: Any) -> tuple[str, str]:
    """Require the names of two conditions."""
    is_pair = isinstance(contrast, list | tuple) and len(contrast) == 2
    if not is_pair or not all(isinstance(name, str) for name in contrast):
        raise TypeError(
            "contrast must be the names of two conditions, as in ('deviant', "
            f"'standard'), got {contrast!r}."
        )
    return contrast[0], contrast[1]


def condition_of(epochs: mne.BaseEpochs, name: str) -> mne.BaseEpochs:
    """Return ``epochs[name]``: by name, by tags, or by a query of the metadata."""
    try:
        with mne.use_log_level("error"):
            chosen = epochs[name]
    except Exception as error:  # pandas fails in many ways on what is no query
        names = list(epochs.event_id)
        query = "" if epochs.metadata is None else ", or a query of the metadata"
        raise ValueError(
            f"There is no condition {name!r}. Use one of {', '.join(map(repr, names))}"
            f"{query}.{suggest(name, names)}"
        ) from error
    if not isinstance(chosen, mne.BaseEpochs) or not len(chosen.events):
        raise ValueError(
            f"The condition {name!r} is empty: it has no epochs. Check the name, and "
            "epochs.drop_log."
        )
    return chosen


def contrasted(
    epochs: mne.BaseEpochs, contrast: tuple[str, str]
) -> list[mne.BaseEpochs]:
    """Return the epochs of two conditions, which must not share any."""
    first, second = (condition_of(epochs, name) for name in contrast)
    if n_shared := len(np.intersect1d(first.selection, second.selection)):
        raise ValueError(
            f"The conditions {contrast[0]!r} and {contrast[1]!r} overlap in {n_shared} "
            "epochs. Name two that share none."
        )
    return [first, second]


def name_of_contrast(contrast: tuple[str, str]) -> str:
    """Return the comment of a difference."""
    return f"{contrast[0]} - {contrast[1]}"


def matching(conditions: Sequence[str], name: str) -> list[int]:
    """Return the conditions with all of a name's tags, as ``epochs[name]`` does."""
    tags = set(str(name).split("/"))
    return [i for i, each in enumerate(conditions) if tags <= set(each.split("/"))]


def condition_weights(
    conditions: Sequence[str], naves: NDArray, weights: Mapping[str, float] | None
) -> NDArray:
    """Return the weight of each condition's average in a combination.

    Parameters
    ----------
    conditions : sequence of str
    naves : ndarray, shape (..., n_conditions)
        The numbers of trials, by which the conditions that a name matches are pooled.
    weights : dict | None
        The weight of each name. None pools all conditions.

    Returns
    -------
    weights : ndarray, shape (..., n_conditions)
    """
    naves = np.maximum(naves, 1)
    if weights is None:
        return naves / naves.sum(axis=-1, keepdims=True)
    members = {name: matching(conditions, name) for name in weights}
    for name in (name for name, own in members.items() if not own):
        raise ValueError(
            f"There is no condition {name!r}. Use one of "
            f"{', '.join(map(repr, conditions))}.{suggest(name, conditions)}"
        )
    for first, second in combinations(members, 2):
        if set(members[first]) & set(members[second]):
            raise ValueError(
                f"The conditions {first!r} and {second!r} overlap. Name ones that "
                "share no trials."
            )
    result = np.zeros(naves.shape)
    for name, own in members.items():
        shares = naves[..., own] / naves[..., own].sum(axis=-1, keepdims=True)
        result[..., own] = weights[name] * shares
    return result


def weights_of(contrast: Sequence[str] | None) -> dict[str, float] | None:
    """Return the weights of the first condition minus the second."""
    if contrast is not None and contrast[0] == contrast[1]:
        raise ValueError(
            f"The conditions {contrast[0]!r} and {contrast[1]!r} overlap. Name two "
            "that share no trials."
        )
    return None if contrast is None else {contrast[0]: 1.0, contrast[1]: -1.0}


def by_comment(averages: Sequence[mne.Evoked]) -> dict[str, mne.Evoked]:
    """Name averages by their comments; they must share their channels and times."""
    by_name, first = {evoked.comment or "": evoked for evoked in averages}, averages[0]
    if len(by_name) < len(averages):
        raise ValueError("Two averages have the same comment. Name each condition.")
    for evoked in averages[1:]:
        same = (
            evoked.data.shape == first.data.shape and evoked.ch_names == first.ch_names
        )
        if not same or not np.allclose(evoked.times, first.times, atol=1e-6):
            raise ValueError(
                "The conditions differ in their channels or times. Crop them alike, "
                "and use mne.equalize_channels."
            )
    return by_name
