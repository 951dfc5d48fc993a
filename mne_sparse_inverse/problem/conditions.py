"""Picking conditions from epochs by name."""

from typing import Any

import mne
import numpy as np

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
        query = ", or a query of the metadata" * (epochs.metadata is not None)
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
