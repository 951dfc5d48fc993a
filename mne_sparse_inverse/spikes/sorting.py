"""Aligning marked spikes on their peaks, and sorting them into types by their maps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .snippets import BLUNT, FAR, NEAR, SHARP, Reach, Snippets, loaded_whitener, unit

# Of the spikes' power, added to the noise. Spikes of one focus come from neighbouring
# patches, and whitening would magnify their small differences.
_VARIATION = 0.05
_VARIATION_IF_CROWDED = 2.0  # the other times then hold spikes, and are no noise
_SAME_TYPE = 0.6  # the correlation of two types' whitened maps
_FEWEST = 3  # spikes of a type, unless it is the only one
# Of a type's median match: a mark with more shapes that type, and one with less than
# the second holds no such spike.
_TYPICAL, _WEAKEST = 0.4, 0.2
_SEEDS = 24  # marks that are tried as a type's first map
_ROUNDS = 3
# The factors by which a wider reach, and the blunt filter, must do better.
_FURTHER, _BLUNTER = 1.25, 1.1


class Sorted(NamedTuple):
    """What each mark holds."""

    types: NDArray  # (n,) the commonest first, and -1 for none
    peaks: NDArray  # (n,) samples


class _Type(NamedTuple):
    map: NDArray  # (rank,) of length 1
    members: NDArray  # (n,) bool
    peaks: NDArray  # (n,) where each mark has most of that map
    matches: NDArray  # (n,) how much it has there
    null: float  # how much other times have: the median, and the spread
    spread: float

    @property
    def usual(self) -> float:
        return float(np.median(self.matches[self.members]))

    @property
    def clearness(self) -> float:
        """The marks' median excess over other times, in units of the noise's spread."""
        return float(np.median(self.matches - self.null).clip(0) / self.spread)


def sort_spikes(
    marked: Snippets, elsewhere: Snippets, is_crowded: bool, most: float = np.inf
) -> Sorted:
    """Align the snippets at marks, and sort them into no more than ``most`` types.

    All channels are on one scale. ``is_crowded`` says that spikes fill the recording.
    """
    variation, filters = _VARIATION, [(SHARP, 1.0), (BLUNT, _BLUNTER)]
    other = marked.other_reach()
    reaches = [(NEAR, 1.0), (other, _FURTHER if other == FAR else 1.0)]
    if len(marked.values) == 1:  # nothing shows which other peak would be meant
        reaches = reaches[:1]
    if is_crowded:
        variation, filters, reaches = (
            _VARIATION_IF_CROWDED,
            filters[:1],
            [(FAR, 1.0)],
        )
    every, options = np.ones(len(marked.values), dtype=bool), []
    for widths, cost in filters:
        own, noise = marked.filtered(widths), elsewhere.filtered(widths)
        power = np.median(own.loudest(NEAR)[0]) / own.values.shape[1]
        whitener = loaded_whitener(noise.samples(), variation * power)
        own, noise = own.mapped(whitener), noise.mapped(whitener)
        for reach, more in reaches:
            sorter = _Sorter(own, noise, reach, is_crowded)
            first = sorter.clearest(every)
            options.append((first.clearness / cost / more, sorter, first))
    _, sorter, first = max(options, key=lambda option: option[0])
    return Sorted(*sorter.assigned(sorter.with_others(first, most)))


class _Sorter(NamedTuple):
    """Whitened snippets, and how far from their middles a peak may lie."""

    own: Snippets
    noise: Snippets
    reach: Reach
    is_crowded: bool

    def null(self, maps: NDArray) -> NDArray:
        """Return how much of each map a time without a spike has, in the median."""
        matches = self.noise.best((maps @ self.noise.values).swapaxes(0, 1), self.reach)
        return np.median(matches[0], axis=1) * (not self.is_crowded)

    def clearest(self, among: NDArray) -> _Type:
        """Return the map that some marks share most, beyond what other times do."""
        own, reach = self.own, self.reach
        rows = np.flatnonzero(among)
        seeds = rows[:: -(-len(rows) // _SEEDS)]
        maps = unit(own.maps(own.loudest(reach)[1])[seeds])
        matches, peaks = own.best((maps @ own.values).swapaxes(0, 1), reach)
        null = self.null(maps)
        # The root keeps a few huge artefacts from outweighing many spikes.
        excess = np.sqrt(matches.clip(0)) - np.sqrt(null.clip(0))[:, None]
        excess[np.arange(len(seeds)), seeds] = 0
        best = int((excess.clip(0) @ among).argmax())
        members = among & (matches[best] >= np.median(matches[best, among]))
        found = self.refined(members, peaks[best])
        for _ in range(_ROUNDS):
            least = min(found.null + _TYPICAL * (found.usual - found.null), found.usual)
            found = self.refined(among & (found.matches >= least), found.peaks)
        return found

    def refined(self, members: NDArray, peaks: NDArray) -> _Type:
        """Average some marks' maps, and align all marks on that."""
        own, noise, reach = self[:3]
        maps = unit(own.maps(peaks)) * members[:, None]
        total = maps.sum(axis=0)
        # A spike is left out of its own template, or its noise would match itself.
        templates = unit(total - maps * (members.sum() > 1))
        matches, peaks = own.best(np.einsum("sc,sct->st", templates, own.values), reach)
        traces = unit(total) @ noise.values
        null = float(self.null(unit(total)[None])[0])
        spread = 1.48 * np.median(np.abs(traces[noise.within(FAR)])) + 1e-300
        return _Type(unit(total), members, peaks, matches, null, spread)

    def with_others(self, first: _Type, most: float) -> list[_Type]:
        """Add each type that the marks which are left share."""
        found, is_left = [first], ~first.members
        fewest = max(_FEWEST, 0.02 * len(is_left))
        while len(found) < most and min(is_left.sum(), first.members.sum()) >= fewest:
            new = self.clearest(is_left)
            if new.members.sum() < fewest or new.usual < new.null + new.spread:
                break
            is_left &= ~new.members
            # Either phase of a polyphasic spike may be the larger, so no sign counts.
            if all(abs(new.map @ each.map) < _SAME_TYPE for each in found):
                found.append(new)
        return found

    def assigned(self, found: list[_Type]) -> tuple[NDArray, NDArray]:
        """Give each mark to the type that it has most of; return types and peaks."""
        for _ in range(_ROUNDS):
            types = _best_types(found)
            found = [
                self.refined(types == number, each.peaks)
                for number, each in enumerate(found)
                if np.sum(types == number) >= (_FEWEST if number else 1)
            ] or found[:1]
        types = _best_types(found)
        peaks = np.array([each.peaks for each in found])[types, np.arange(len(types))]
        counts = np.bincount(types[types >= 0], minlength=len(found))
        numbers = np.argsort(np.argsort(-counts, kind="stable"))
        return np.where(types < 0, -1, numbers[types]), peaks


def _best_types(found: list[_Type]) -> NDArray:
    """Return each mark's type, or -1 if it lacks each by more than noise explains."""
    matches = np.array([each.matches for each in found])
    least = [min(_WEAKEST * t.usual, t.usual - 3 * t.spread) for t in found]
    holds = matches >= np.array(least)[:, None]
    return np.where(holds.any(axis=0), np.where(holds, matches, -np.inf).argmax(0), -1)
