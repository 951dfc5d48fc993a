"""What to draw on a brain, whichever library draws it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..problem.geometry import Geometry
from ..results.record import FitRecord, HasSources
from .style import colours, is_named, tint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 6


class Marker(NamedTuple):
    """A focal source, or the number on a patch."""

    site: int
    colour: str
    label: str
    size: float  # from 0 to 1; 0 for a patch
    direction: NDArray  # (3,) in the head frame
    radius: float = np.nan  # mm, of the 90 % region


class Scale(NamedTuple):
    """A colour bar from 0 to 1."""

    title: str
    colormap: str
    palest: float  # where in the colour map zero lies, so that it still shows

    def colours(self, values: NDArray) -> NDArray:
        """Return the colour of each value, (n, 4)."""
        from matplotlib import colormaps

        return colormaps[self.colormap](self.palest + (1 - self.palest) * values)


@dataclass(frozen=True)
class Scene:
    """Markers, patches and a map. Sources are indices into the geometry."""

    geometry: Geometry
    markers: list[Marker]
    patches: list[tuple[NDArray, str]] = field(default_factory=list)
    values: NDArray | None = None  # (n_sources,), drawn where above zero
    scale: Scale | None = None


def source_colours(fit: HasSources) -> list[str]:
    """Return the colour of each of the fit's sources."""
    return colours([float(np.linalg.norm(g.time_course)) for g in fit.generators])


def shown_sources(fit: HasSources) -> list[int]:
    """Return the strongest few sources, in their order, for plots with a row each."""
    sizes = [-np.linalg.norm(generator.time_course) for generator in fit.generators]
    return sorted(np.argsort(sizes)[:_MOST_SHOWN].tolist())


def say_if_some(figure: "Figure", n_shown: int, fit: HasSources) -> None:
    """Title a figure that leaves sources out."""
    if 0 < n_shown < len(fit.generators):
        figure.suptitle(f"The {n_shown} strongest of {len(fit.generators)} sources")


def fit_scene(fit: HasSources) -> Scene:
    """Describe a fit's sources, patches and certainty."""
    peaks = [np.linalg.norm(g.moment, axis=0).max() for g in fit.generators]
    markers, patches = [], []
    for i, (generator, colour) in enumerate(zip(fit.generators, source_colours(fit))):
        moment = generator.moment[:, np.linalg.norm(generator.moment, axis=0).argmax()]
        size = 0.55 + 0.45 * np.sqrt(peaks[i] / (max(peaks) or 1.0))
        if not np.isnan(generator.area):
            members, core, rim = generator.members, generator.core, generator.rim
            if core is None or rim is None:
                patches.append((members, colour))
            else:
                patches.append((np.setdiff1d(rim, members), tint(colour, 0.7)))
                patches.append((np.setdiff1d(members, core), tint(colour, 0.3)))
                patches.append((core, colour))
            size = 0.0
        label = str(i + 1) * is_named(colour)
        markers.append(
            Marker(
                generator.site,
                colour,
                label,
                size,
                moment / (peaks[i] or 1.0),
                1e3 * generator.radius,
            )
        )
    patches = [patch for patch in patches if len(patch[0])]
    scale = None if fit.certainty is None else Scale("Certainty", "Purples", 0.3)
    return Scene(fit.geometry, markers, patches, fit.certainty, scale)


def probability_scene(fit: FitRecord, probability: NDArray) -> Scene:
    """Describe selection probabilities: as markers, or for patches as a map."""
    from matplotlib.colors import to_hex

    scale = Scale("Selection probability", "plasma_r", 0.05)
    if fit.extended:
        return Scene(fit.geometry, [], values=probability, scale=scale)
    markers = [
        Marker(
            int(site),
            to_hex(scale.colours(probability[[site]])[0]),
            "",
            0.35 + 0.65 * float(np.sqrt(probability[site])),
            np.zeros(3),
        )
        for site in np.argsort(probability, kind="stable")
        if probability[site] > 0
    ]
    return Scene(fit.geometry, markers, scale=scale)
