"""Which focal sources the data need."""

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import energy
from ..core.solution import Recording, Sites
from .colour import cosines, levelled
from .dipole_fit import DipoleFit, Support, drop
from .noise import EXACT, Noise, probe_fields
from .scan import Scan, Source, Sources

_NEAR = 0.03  # m: over this distance, a source's change in time looks like a second
_TOUCHING = 0.6  # the closeness from which two sources may be one that rotates
_SLIGHT = 0.01  # the least margin for which sources move
_MOST_SOURCES = 12


class Judge:
    """Adds, moves and drops dipoles until each is needed and none is missing.

    Attributes
    ----------
    data : ndarray, shape (n_channels, n_columns)
        The data whitened in time, by the residual of a first search.
    first : tuple of Source
        What that search found.
    """

    def __init__(self, sites: Sites, recording: Recording, max_iter: int) -> None:
        self.sites, self.scan = sites, Scan(sites, max_iter)
        self._probes, self._n_times = probe_fields(sites.gain), sum(recording.lengths)
        self.capacity = int(np.clip(len(recording.whitened) // 3, 1, _MOST_SOURCES))
        spectra = cosines(recording.whitened, recording.lengths)
        # The signal would pass for the noise's colour, so it is taken out first.
        self.data = levelled(spectra, self.scan.span(()))
        rough, surplus = self._grown((), patience=1)
        self.data = levelled(spectra, self.scan.span(surplus))
        self._refined: dict[Support, Sources] = {}
        self.first = self._settled(self._moved(rough))

    def noise(self, sources: Sources) -> Noise:
        """Return the noise model of what these sources leave."""
        return self.noise_beside(self.scan.span(sources))

    def noise_beside(self, span: NDArray) -> Noise:
        """Return the noise model of what any fields leave, given orthonormal."""
        return Noise(
            self.data, span, self._probes, self._n_times, self.sites.head_error
        )

    def refine(self, proposed: Support, count: int) -> Sources:
        """Return the needed sources, starting from the best ``count`` proposed."""
        fit = DipoleFit(self.sites, self.data, self.scan.grid.max_iter)
        start = fit.strongest(proposed, min(count, self.capacity)) if proposed else ()
        if start and start not in self._refined:
            sources = self._moved(self.scan.oriented(start, self.data))
            known = sites_of(sources)
            if known not in self._refined:
                self._refined[known] = self._pruned(sources)
            self._refined[start] = self._refined[known]
        return self._refined.get(start, ())

    def better(self, new: Sources, old: Sources) -> Sources:
        """Return ``old``, unless ``new`` is better once each axis has paid its way."""
        surplus = n_axes(new) - n_axes(old)
        if sites_of(new) == sites_of(old) and not surplus:
            return old
        if surplus < 0:
            return (
                old
                if self.noise(old).margin(self.noise(new)) > 1
                else self._settled(new)
            )
        margin = self.noise(new).margin(self.noise(old))
        if margin > max(surplus, 1):
            return self._settled(new)
        return new if not surplus and margin > _SLIGHT else old

    def differ(self, new: Sources, old: Sources) -> bool:
        """Say whether ``new`` is more than ``old`` with its sources moved a little."""
        return n_axes(new) != n_axes(old) or self.noise(new).margin(self.noise(old)) > 1

    def _settled(self, sources: Sources) -> Sources:
        return self._pruned(self._grown(sources, patience=2)[0])

    def _moved(self, sources: Sources) -> Sources:
        # A strong source's misfit must not pull at the weak ones.
        weighted = (
            self.noise(sources).discounted(self.data) if sources[1:] else self.data
        )
        return self.scan.moved(sources, weighted)

    def _grown(self, sources: Sources, patience: int) -> tuple[Sources, Sources]:
        """Add sources until ``patience`` in a row were not needed.

        Return the last needed set, and the last one tried.
        """
        best, noise, n_idle = sources, self.noise(sources), 0
        while n_idle < patience and n_axes(sources) < self.capacity:
            if energy(noise.residual) < EXACT:
                break
            more = self.scan.added(sources, noise.discounted(self.data))
            if len(more) == len(sources):
                break
            sources, simpler = self._moved(more), noise
            noise, n_idle = self.noise(sources), n_idle + 1
            # What the others gain by moving is no credit to the newcomer.
            if noise.margin(simpler) > 1 and noise.margin(self.noise(sources[:-1])) > 1:
                best, n_idle = sources, 0
        return best, sources

    def _pruned(self, sources: Sources) -> Sources:
        """Simplify for as long as some simpler set explains about as much."""
        while sources and (simpler := self._simplified(sources)) is not None:
            sources = simpler
        return sources

    def _simplified(self, sources: Sources) -> Sources | None:
        noise = self.noise(sources)
        fewer = [_without_axis(sources, i) for i in range(len(sources))]
        margins = [noise.margin(self.noise(each)) for each in fewer]
        for i in np.argsort(margins).tolist():
            simpler = self._moved(fewer[i])
            if margins[i] <= 1:  # not needed even if the others stay where they are
                return simpler
            if len(simpler) == len(sources):
                if noise.margin(self.noise(simpler)) <= 1:
                    return simpler
                continue
            closeness = self._closeness(fewer[i], sources[i])
            nearby = float(closeness @ self._powers(simpler))
            if noise.margin(self.noise(simpler), nearby) <= 1:
                return simpler
            # Two close dipoles may be one that rotates, which is half of its change.
            if closeness.max(initial=0) > _TOUCHING:
                j = int(closeness.argmax())
                turning = self._with_axis(simpler, j)
                if turning and noise.margin(self.noise(turning), nearby / 2) <= 1:
                    return turning
        return None

    def _closeness(self, sources: Sources, other: Source) -> NDArray:
        points = self.sites.positions
        offsets = points[[s.site for s in sources]] - points[other.site]
        return np.exp(-((np.linalg.norm(offsets, axis=1) / _NEAR) ** 4))

    def _powers(self, sources: Sources) -> NDArray:
        """Return the energy of each source's field."""
        courses = np.linalg.lstsq(self.scan.fields(sources), self.data, rcond=1e-5)[0]
        owners = np.repeat(np.arange(len(sources)), [len(s.axes) for s in sources] or 0)
        return np.bincount(owners, (courses**2).sum(axis=1), len(sources))

    def _with_axis(self, sources: Sources, i: int) -> Sources:
        site, axes = sources[i]
        if len(axes) >= min(round(self.scan.grid.n_orient), self.data.shape[1]):
            return ()
        wider = Source(site, np.linalg.svd(axes)[2][: len(axes) + 1])
        return self.scan.moved((*drop(sources, i), wider), self.data)


def sites_of(sources: Sources) -> Support:
    """Return the sorted sites."""
    return tuple(sorted(source.site for source in sources))


def n_axes(sources: Sources) -> int:
    """Count the orientations of all sources."""
    return sum(len(source.axes) for source in sources)


def _without_axis(sources: Sources, i: int) -> Sources:
    site, axes = sources[i]
    rest = drop(sources, i)
    return (*rest, Source(site, axes[:-1])) if len(axes) > 1 else rest
