"""What a fit of spikes has beyond others: onsets, and the single spikes' places."""

from dataclasses import replace

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import collected_warnings, warn
from ..heads.geometry import in_head_frame
from ..recordings.channels import kinds_of, rows_of
from ..responses.spikes.means import MeanSpike
from .fit import SparseFit
from .parts import Spikes

_POOR = 15.0  # percent of the whitened map
_ONSET = 0.25  # of a source's own peak


def with_spikes(
    fit: SparseFit, spikes: MeanSpike, clean: NDArray, forward: mne.Forward
) -> SparseFit:
    """Add to a fit the spikes that it is of, and the recording's clean spans in s."""
    assert fit.spatial_filter is not None
    mean, some, times = spikes.mean, spikes.singles, spikes.times
    peak = int(np.abs(times).argmin())
    sources = fit.sources
    if sources:
        courses = fit.spatial_filter.filters(fit.evoked.info, len(sources))[1] @ mean
        start = peak + 1 - len(fit.evoked.times)
        sources = [
            replace(source, onset=_onset(course[: peak + 1], times, start))
            for source, course in zip(sources, courses)
        ]
    whitener, names = fit.spatial_filter.whitener, fit.spatial_filter.names
    kinds = kinds_of(fit.evoked.info, names)
    largest = int(
        np.abs(mean[:, peak] * (kinds == min(kinds))).argmax()
    )  # EEG, if there is any
    places = _best_dipoles(some[..., peak] @ whitener.T, whitener, names, forward)
    kept = Spikes(
        mean, times, some[:, largest], names[largest], places, spikes.peaks, clean
    )
    with collected_warnings() as cautions:
        if sources and (gof := fit.gof_over_time[-1]) < _POOR:
            warn(
                f"The sources explain only {max(gof, 0):.0f} % of the peak of "
                f"{fit.evoked.comment}, so do not rely on their places. Mark more "
                "spikes, or pass search=True."
            )
    cautions = list(dict.fromkeys(fit.cautions + cautions))
    return replace(fit, sources=sources, spikes=kept, cautions=cautions)


def _onset(course: NDArray, times: NDArray, start: int) -> float:
    """Return when a course last rose through a quarter of its peak after ``start``."""
    top = start + int(np.abs(course[start:]).argmax())
    shares = course[: top + 1] / (course[top] or 1.0)
    last = int(np.flatnonzero(shares < _ONSET).max(initial=0))
    return float(
        np.interp(
            _ONSET, shares[last : last + 2], times[last : last + 2][: top + 1 - last]
        )
    )


def _best_dipoles(
    maps: NDArray, whitener: NDArray, names: list[str], forward: mne.Forward
) -> NDArray:
    """Return the position of the one dipole that fits each whitened map best."""
    rows, count = rows_of(names, forward["sol"]["row_names"]), forward["nsource"]
    blocks = (whitener @ forward["sol"]["data"][rows]).T.reshape(
        count, -1, len(whitener)
    )
    grams, matches = blocks @ blocks.mT, blocks @ maps.T
    ridge = 1e-3 * np.trace(grams, axis1=1, axis2=2)[:, None, None] + 1e-300
    fitted = np.linalg.solve(grams + ridge * np.eye(blocks.shape[1]), matches)
    return in_head_frame(forward)["source_rr"][
        np.sum(fitted * matches, axis=1).argmax(axis=0)
    ]
