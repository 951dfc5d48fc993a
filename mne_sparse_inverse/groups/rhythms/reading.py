"""The second reading of a subject: their power at the group's sources."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...recordings.channels import kinds_of, rows_of
from ...responses.bands import flank_masks, freqs_of, in_band, spectrum
from ...responses.segments import Segments
from ...results.cautions import likeness_of
from ...results.spatial_filter import noise_correlation
from ..head import Head
from ..subjects import Subject, working_on
from .scan import sensor_noise
from .subject import Plan, open_subject, subject_head

_LOAD = 0.1  # times the sensors' mean variance: a filter must forgive a wrong place
_HIGHEST, _STEP = 100.0, 0.5  # Hz, of the kept spectra, unless the band lies higher


class Reading(NamedTuple):
    """A subject's power at each source."""

    levels: NDArray  # (n_conditions, n_sources) in dB re 1 nAm²
    references: NDArray  # the same for the baseline or the neighbours; or else NaN
    amplitudes: NDArray  # (n_conditions, n_sources): the band's RMS, in Am
    spectra: NDArray  # (n_sets, n_sources, n_freqs) in Am² per Hz; baselines come last
    directions: NDArray  # (n_sources, 3): the most active ones
    shares: NDArray  # (n_sources + 1,) percent of the sensors' band power; last of all
    likeness: NDArray  # (n_sources, n_sources)
    leakage: NDArray  # (n_sources, n_sources)


def common_freqs(band: tuple[float, float]) -> NDArray:
    """Return the frequencies of all subjects' spectra, in Hz."""
    return np.arange(_STEP, max(_HIGHEST, 1.5 * band[1]), _STEP)


def read_power(subject: Subject, plan: Plan) -> Reading:
    """Read a subject through filters that their conditions' labels do not alter.

    ``subject.noise_cov`` is the covariance of their band, from the first reading.
    """
    assert plan.sites is not None
    with working_on(subject.name):  # the first reading has given the cautions
        stretches, forward, _ = open_subject(subject, plan)
        head = subject_head(stretches, forward, subject.noise_cov, plan)[0]
        white, directions = _filters(head, plan.sites)
        names, band = head.evoked.ch_names, plan.question.band
        filters, sets = white @ head.whitener, stretches.windows + stretches.baselines
        freqs, count = freqs_of(sets[0]), len(stretches.windows)
        masks = [in_band(freqs, band)]
        if plan.has_neighbours:
            masks = flank_masks(stretches.infos[0], sets[0], band)
        logs, spectra = map(
            np.array, zip(*(_read(s, names, filters, masks) for s in sets))
        )
    levels, references = logs[:count, 0], logs[count:, 0]
    if plan.has_neighbours:  # as in the search, the flanks' geometric mean
        widths = 10 * np.log10(np.sum(masks, axis=1))
        references = logs[:, 1:].mean(axis=1) + widths[0] - widths[1:].mean()
    densities = np.apply_along_axis(
        lambda each: np.interp(common_freqs(band), freqs, each, right=np.nan),
        2,
        spectra,
    )
    fields = np.einsum("sk,skn->ns", directions, head.gain[plan.sites])
    kinds = kinds_of(head.evoked.info, names)
    return Reading(
        levels,
        references if len(references) else np.full_like(levels, np.nan),
        1e-9 * np.sqrt(spectra[:count] @ masks[0]),
        1e-18 * densities / freqs[1],
        directions,
        _shares(head, white[:, 0]),
        likeness_of(fields),
        noise_correlation(filters[:, 0], head.whitener, kinds),
    )


def _filters(head: Head, sites: NDArray) -> tuple[NDArray, NDArray]:
    """Return three beamformers for each site, (n, 3, rank), and its main direction.

    The first passes the subject's most active direction there with unit gain, in nAm.
    The others count for less, as they are less active.
    """
    gain, sensors = head.gain[sites].astype(float), sensor_noise(head)
    loaded = gain @ np.linalg.inv(np.eye(len(sensors)) + _LOAD * sensors)
    axes = np.linalg.qr(loaded.mT)[0]
    noise, turns = np.linalg.eigh(axes.mT @ sensors @ axes)
    noise = noise.clip(0) + 1e-3 * noise.sum(axis=1, keepdims=True)
    filters = (axes @ turns).mT * np.sqrt(noise[:, :1] / noise)[..., None]
    # MEG hardly sees a radial moment, which would be huge without the cut.
    moments = np.linalg.pinv(loaded, rtol=0.1).mT @ filters[:, 0, :, None]
    directions = moments[..., 0] / (np.linalg.norm(moments, axis=1) + 1e-300)
    passed = np.einsum("sn,skn,sk->s", filters[:, 0], gain, directions)
    return filters / (passed[:, None, None] + 1e-300), directions


def _read(
    segments: Segments, names: list[str], filters: NDArray, masks: list[NDArray]
) -> tuple[NDArray, NDArray]:
    """Return the mean level under each mask, (n_masks, n_sources), and the spectra.

    The level is a mean of logarithms. So a burst counts for little, and the number of
    stretches does not bias it.
    """
    logs, total = [], np.zeros(())
    for values in segments.read(rows_of(names, segments.data.ch_names)):
        power = np.sum(np.abs(spectrum(filters @ values[:, None])) ** 2, axis=2)
        logs += list(10 * np.log10(np.array(masks) @ power.mT + 1e-300))
        total = total + power.sum(axis=0)
    return np.mean(logs, axis=0), total / len(logs)


def _shares(head: Head, filters: NDArray) -> NDArray:
    """Return the percent of the sensors' band that each signal predicts, then all."""
    metric = np.linalg.pinv(sensor_noise(head), hermitian=True)
    spans = [*filters[:, None], filters]
    parts = [np.trace(each @ metric @ np.linalg.pinv(each)) for each in spans]
    return 100 * np.array(parts) / metric.trace()
