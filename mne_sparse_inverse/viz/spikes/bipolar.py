"""A mean spike in the longitudinal bipolar montage, as clinicians read it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...heads.placement.electrodes import OLDER_NAMES, parts_of
from ...heads.placement.montages import chains_of
from ...heads.sensors_on_template import standard_in_head
from ...recordings.channels import kinds_of, positions_of
from ...results.fit import SparseFit

# Left over right, the temporal chains first.
_CHAINS = (
    "Fp1 F7 T7 P7 O1",
    "Fp2 F8 T8 P8 O2",
    "Fp1 F3 C3 P3 O1",
    "Fp2 F4 C4 P4 O2",
    "Fz Cz Pz",
)
_COLOURS = ("#0050A0", "#B03000", "#0050A0", "#B03000", "0.1")
_NEAREST = 0.025  # m: an electrode this close stands for a place of the 10-20 system
_FEWEST = 6  # derivations


def derivations(fit: SparseFit) -> list[tuple[int, str, NDArray]]:
    """Return the chain, the name and the mean, in V, of each derivation that exists."""
    assert fit.spikes is not None
    info, found = fit.evoked.info, []
    rows, montage = _electrodes(fit), chains_of(info)
    for number, chain in enumerate(_CHAINS):
        own = [rows[label] for label in chain.split() if label in rows]
        for (first, a), (second, b) in zip(own, own[1:]):
            if (montage[:, a] == montage[:, b]).all():  # else it was not recorded
                mean = fit.spikes.average[a] - fit.spikes.average[b]
                found.append((number, f"{first}\N{EN DASH}{second}", mean))
    return found if len(found) >= _FEWEST else []


def draw_bipolar(ax: Any, fit: SparseFit, largest: float) -> None:
    """Draw the derivations, negative up, on a scale that suits ``largest`` volts."""
    assert fit.spikes is not None
    chains, names, means = zip(*derivations(fit))
    times, values = 1e3 * fit.spikes.times, 1e6 * np.array(means)
    step = 0.9e6 * largest or 1.0
    levels = -np.arange(len(names)) - 0.6 * np.array(chains)
    for chain, level, trace in zip(chains, levels, values):
        ax.plot(times, level - trace / step, color=_COLOURS[chain], lw=1.1)
    ax.axvspan(*1e3 * fit.evoked.times[[0, -1]], color="0.9", zorder=0)
    ax.set_yticks(levels, names, fontsize=9)
    for label, chain in zip(ax.get_yticklabels(), chains):
        label.set_color(_COLOURS[chain])
    sizes = np.outer(10.0 ** np.arange(-2, 5), [1, 2, 5]).ravel()
    size, bottom = sizes[np.abs(np.log(sizes / step)).argmin()], levels[-1] - 2.2
    ax.plot([times[4]] * 2, [bottom, bottom + size / step], color="k", lw=2)
    ax.text(times[8], bottom + 0.1, f"{size:g} µV, negative up", fontsize=9)
    ax.set(xlabel="Time from the peak (ms)", xmargin=0, ylim=(bottom - 0.3, 1.3))
    ax.tick_params(left=False)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x", color="0.88", lw=0.6)


def _electrodes(fit: SparseFit) -> dict[str, tuple[str, int]]:
    """Return the name and the row that stand for each place of the 10-20 system."""
    info = fit.evoked.info
    is_eeg = kinds_of(info, info.ch_names) == "eeg"
    rows = {parts_of(info.ch_names[i])[0]: int(i) for i in np.flatnonzero(is_eeg)}
    labels = set(" ".join(_CHAINS).split())
    found = {
        label: (label, rows[label.lower()]) for label in labels if label.lower() in rows
    }
    for label, older in OLDER_NAMES.items():  # as the recording calls them
        if label in found and older in info.ch_names[found[label][1]].upper():
            found[label] = older, found[label][1]
    if len(found) > len(labels) / 2 or not is_eeg.any():
        return found
    # A numbered cap has the electrodes that lie nearest.
    points = np.where(is_eeg[:, None], positions_of(info, info.ch_names), np.nan)
    for label in labels:
        apart = np.linalg.norm(points - standard_in_head(label.lower()), axis=1)
        if np.nan_to_num(apart, nan=np.inf).min() < _NEAREST:
            found[label] = f"≈{label}", int(np.nanargmin(apart))
    return found
