"""Standard positions for electrodes that have only a name."""

import re
from functools import cache

import mne
from numpy.typing import NDArray

from .._messages import listed

_OLD_NAMES = dict(t3="t7", t4="t8", t5="p7", t6="p8")
_LABEL = re.compile(r"(?:eeg[\s_:-]*)?([a-z]*\d*h?)(?:\s*[-:_]\s*(.+?))?[.\s]*")
_NUMBERED = re.compile(r"[a-h]?\d+")  # as in BioSemi's and EGI's caps
ASK_MONTAGE = "Set the montage of your cap, as in data.set_montage('biosemi128')."


@cache
def standard_montage() -> mne.channels.DigMontage:
    """Return the 10-05 system on the template's scalp."""
    known = mne.channels.get_builtin_montages()
    return mne.channels.make_standard_montage(
        "fsaverage_1005" if "fsaverage_1005" in known else "standard_1005"
    )


def standard_positions(names: list[str]) -> dict[str, NDArray]:
    """Return the position of each name that is known, in the template's MRI frame."""
    places = standard_montage().get_positions()["ch_pos"]
    # A1 is an ear lobe in one system and the vertex in another.
    known = {k.lower(): v for k, v in places.items() if k not in ("A1", "A2")}
    found, numbered, references = {}, [], set()
    for name in names:
        if not (match := _LABEL.fullmatch(name.strip().lower())):
            continue
        label = _OLD_NAMES.get(match[1], match[1])
        if label in known:
            found[name] = known[label]
            references.add(match[2])
        elif _NUMBERED.fullmatch(label):
            numbered.append(name)
    if len(numbered) > max(len(found) / 2, 2):
        raise ValueError(
            f"Names such as {listed(numbered)} mean other places in each maker's cap. "
            f"{ASK_MONTAGE}"
        )
    electrodes = {*known, *_OLD_NAMES, "a1", "a2"}
    if len(references) > 1 and len(references & electrodes) > 1:
        raise ValueError(
            f"Names such as {listed(list(found))} show a bipolar montage, or several "
            "references. Use the recording with one common reference."
        )
    return found
