"""Standard positions for electrodes that have only a name."""

import re
from functools import cache
from importlib.resources import files

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._messages import listed

OLDER_NAMES = dict(T7="T3", T8="T4", P7="T5", P8="T6")
_SAME_AS = {old.lower(): new.lower() for new, old in OLDER_NAMES.items()}
_SAME_AS |= dict(o9="i1", o10="i2")
_SAME_AS |= dict(cb1="i1", cb2="i2", lm="m1", rm="m2", lpa="t9", rpa="t10", nas="nz")
_LABEL = re.compile(r"(?:eeg[\s_:-]*)?([a-z]*\d*[hap']*)(?:\s*[-:_]\s*(.+?))?[.\s]*")
_NUMBERED = re.compile(r"[a-h]?\d+")  # as in BioSemi's and EGI's caps
_EAR_LOBES = {"a1", "a2"}
_SMOOTHING = 0.05
_OLDER_SYSTEMS = ("1005", "postfixed", "prefixed", "primed")
ASK_MONTAGE = "Set the montage of your cap, as in data.set_montage('biosemi128')."


@cache
def standard_montage() -> mne.channels.DigMontage:
    """Return the 10-05 system on the template's scalp.

    We keep a copy of MNE 1.13's table, since 1.12 has the system only on another head.
    """
    table = files("mne_sparse_inverse.heads") / "data" / "fsaverage_1005.tsv"
    rows = [line.split() for line in table.read_text("ascii").splitlines()[1:]]
    places = {label: np.array(place, dtype=float) for label, *place in rows}
    nasion, lpa, rpa = (places.pop(label) for label in ("NAS", "LPA", "RPA"))
    del places["INI"], places["Nz"]  # landmarks, like the three above
    return mne.channels.make_dig_montage(places, nasion, lpa, rpa)


@cache
def standard_places() -> dict[str, NDArray]:
    """Return each known label's place in the template's MRI frame, in metres.

    Labels are in lower case. Those that only MNE's other montages hold are carried
    over by the smooth map between the labels that both have.
    """
    places = _lowered(standard_montage())
    others: dict[str, NDArray] = {}
    for system in _OLDER_SYSTEMS:
        others = _lowered(_on_colin(system)) | others
    shared = [label for label in places if label in others]
    new = [label for label in others if label not in places and label not in _SAME_AS]
    known, wanted = ([each[label] for label in shared] for each in (others, places))
    places |= zip(new, warped([others[label] for label in new], known, wanted))
    # Above the nose, between the rows of Fpz and Nz.
    places.setdefault("nz", standard_montage().get_positions()["nasion"])
    places.setdefault("nfpz", (places["nz"] + places["fpz"]) / 2)
    for side, far in (("1", "af9"), ("2", "af10")):
        places.setdefault(f"n{side}", (places["nz"] + places[far]) / 2)
        places.setdefault(f"nfp{side}", (places[f"n{side}"] + places[f"fp{side}"]) / 2)
        for row in ("n", "nfp"):
            half = (places[f"{row}z"] + places[row + side]) / 2
            places.setdefault(f"{row}{side}h", half)
    return places


def warped(points: ArrayLike, known: ArrayLike, wanted: ArrayLike) -> NDArray:
    """Apply to points the smooth map that takes ``known`` near to ``wanted``.

    It is a thin-plate spline. Every EEG fit comes here, and SciPy's is slow to import.
    """
    centres, wanted = np.asarray(known, float), np.asarray(wanted, float)
    (count, n_axes), size = centres.shape, centres.std()

    def terms(places: NDArray) -> NDArray:
        apart = np.linalg.norm(places[:, None] - centres, axis=2) / size
        bends = apart**2 * np.log(apart + (apart == 0))
        return np.column_stack([bends, np.ones(len(places)), places / size])

    rows = terms(centres) + _SMOOTHING * np.eye(count, count + 1 + n_axes)
    system = np.vstack([rows, np.pad(rows[:, count:].T, [(0, 0), (0, 1 + n_axes)])])
    weights = np.linalg.solve(system, np.pad(wanted, [(0, 1 + n_axes), (0, 0)]))
    return terms(np.reshape(np.asarray(points), (-1, n_axes))) @ weights


def parts_of(name: str) -> tuple[str, str]:
    """Return the labels of a channel's electrode and of its reference; "" for none.

    They are in lower case and in today's spelling: "EEG T3-A1" has "t7" and "a1".
    """
    if not (match := _LABEL.fullmatch(name.strip().lower())):
        return "", ""
    # MNE numbers the channels of a file that have one name.
    reference = re.sub(r"^eeg[\s_:-]*|(?<=\w)-\d$", "", match[2] or "")
    return _SAME_AS.get(match[1], match[1]), _SAME_AS.get(reference, reference)


def standard_labels(names: list[str]) -> dict[str, str]:
    """Return the label in :func:`standard_places` of each name that has one.

    Raises
    ------
    ValueError
        If the names are one maker's numbers.
    """
    known = standard_places()
    found, numbered = {}, []
    for name in names:
        label = parts_of(name)[0]
        if label in known:
            found[name] = label
        elif _NUMBERED.fullmatch(label):
            numbered.append(name)
    if len(numbered) > max(len(found) / 2, 2):
        raise ValueError(
            f"Names such as {listed(numbered)} mean other places in each maker's cap. "
            f"{ASK_MONTAGE}"
        )
    if any(name.lower().startswith("a") for name in numbered):  # A1 starts that row
        return {name: label for name, label in found.items() if label not in _EAR_LOBES}
    return found


def _on_colin(system: str) -> mne.channels.DigMontage:
    is_renamed = f"colin27_{system}" in mne.channels.get_builtin_montages()  # MNE 1.13
    head = "colin27" if is_renamed else "standard"
    return mne.channels.make_standard_montage(f"{head}_{system}")


def _lowered(montage: mne.channels.DigMontage) -> dict[str, NDArray]:
    return {k.lower(): v for k, v in montage.get_positions()["ch_pos"].items()}
