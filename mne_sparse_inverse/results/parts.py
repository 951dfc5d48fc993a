"""What particular methods add to a fit: patches, atoms, spectra and spikes."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from ..heads.geometry import Geometry
from .activity import make_estimate
from .source import Source


@dataclass(frozen=True, repr=False)
class Patch:
    """One connected region that :func:`svb_sccd` found.

    Attributes
    ----------
    label : mne.Label | mne.VolSourceEstimate | mne.MixedSourceEstimate
        Its sources. MNE has no label for volumes, so there it is a one-sample
        estimate that holds ones. A label lists source vertices only;
        :meth:`mne.Label.fill` spreads it over the full surface.
    time_course : ndarray, shape (n_times,)
        Its total moment in Am: along the normals if orientations are fixed,
        otherwise along the main direction.
    area : float
        Its area in m²; in a volume, its volume in m³.
    dipole : mne.Dipole
        The vector sum of its moments, at their centre of mass.
    """

    label: Any
    time_course: NDArray
    area: float
    dipole: mne.Dipole

    def __repr__(self) -> str:
        if isinstance(self.label, mne.Label):
            size = f"{self.label.hemi}, {1e4 * self.area:.1f} cm²"
        else:
            size = f"{1e6 * self.area:.1f} cm³"
        return f"<Patch | {size}, peak {1e9 * np.abs(self.time_course).max():.3g} nAm>"


@dataclass(frozen=True, repr=False)
class Coefficients:
    """The coefficients that :func:`irtf_mxne` found in one Gabor dictionary.

    Attributes
    ----------
    values : ndarray of complex, shape (n_active, 3, n_freqs, n_steps)
        In Am, along the axes of the head frame, in the order of ``fit.dipoles``.
        The time courses are the sum over dictionaries of
        :func:`mne.time_frequency.istft` of these, divided by the root of the
        number of dictionaries.
    times : ndarray, shape (n_steps,)
        The centres of the windows in seconds.
    freqs : ndarray, shape (n_freqs,)
        The frequencies in Hz.
    wsize : int
        The window's length in samples.
    tstep : int
        The step between windows in samples.
    """

    values: NDArray
    times: NDArray
    freqs: NDArray
    wsize: int
    tstep: int

    def __repr__(self) -> str:
        return (
            f"<Coefficients | window {self.wsize}, step {self.tstep}, "
            f"{np.count_nonzero(self.values.any(axis=1))} atoms in "
            f"{len(self.values)} sources>"
        )


@dataclass(frozen=True)
class Rhythm:
    """The sources' power in the two sets of data that :func:`fit_rhythms` compared."""

    labels: list[str]  # of the sets; one, if the band was held against its neighbours
    freqs: NDArray  # (n_freqs,) in Hz
    spectra: NDArray  # (n_sets, n_sources, n_freqs) in Am² per Hz
    times: NDArray  # (n_times,) in s
    envelopes: NDArray  # (n_curves, n_sources, n_times): the band's RMS, in Am


@dataclass(frozen=True)
class Spikes:
    """The spikes of one type that :func:`fit_spikes` averaged."""

    average: NDArray  # (n_channels, n_times) on the fit's channels, around the peak
    times: NDArray  # (n_times,) in s
    traces: NDArray  # (n, n_times) of some spikes, on the channel with the largest peak
    channel: str
    positions: NDArray  # (n, 3) in m, head frame: the best dipole of each of those
    # Files before format 5 lack these two, which are in s from the first sample.
    peaks: NDArray | None = None  # (n_spikes,) in the order of ``params["marks"]``
    clean: NDArray | None = (
        None  # (n, 2) the stretches of the recording that are not bad
    )


def make_patch(source: Source, dipole: mne.Dipole, geometry: Geometry) -> Patch:
    """Describe an extended source with MNE's objects."""
    members = source.members
    space = geometry.spaces[geometry.space_of[source.site]]
    if space.kind == "surface":
        label = mne.Label(
            geometry.vertices[members],
            geometry.to_mri(geometry.positions[members]),
            hemi=space.name,
            name=f"{dipole.name}-{space.name}",
            subject=geometry.subject,
        )
    else:
        label = make_estimate(geometry, members, np.ones((len(members), 1)), 0.0, 1.0)
    return Patch(label, source.time_course, source.area, dipole)
