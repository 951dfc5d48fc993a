"""From each subject's power at the sources to the study that holds it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._messages import listed, warn
from ...recordings.artefacts import Signs, Spectra, Suspect, check_artefacts
from ...recordings.channels import positions_of
from ...responses.bands import in_band
from ...results.activity import Activity
from ...results.assemble import error_bars, probabilities
from ...results.band_power import BandPower
from ...results.source import Source
from ...results.studies.clusters import SIGNIFICANT
from ..common import Common
from ..search import Found, Shared
from .first_pass import Member
from .reading import Reading, common_freqs
from .scan import Scan
from .subject import Plan

_BROAD = 0.7  # of the change within the band


def power_fields(
    readings: list[Reading],
    members: list[Member],
    found: Found,
    scans: list[Scan],
    plan: Plan,
    start: float,
) -> dict[str, Any]:
    """Return the attributes of a StudyFit of one sample, at the time ``start``."""
    every = Reading(*map(np.array, zip(*readings)))
    weights, template = np.array([each.weights for each in members]), plan.template
    band, count = plan.question.band, weights.shape[1]
    freqs = common_freqs(band)
    kept = np.isfinite(every.spectra).all(axis=(0, 1, 2))
    windows, baselines = np.split(every.spectra[..., kept], [count], axis=1)
    power = BandPower(
        freqs[kept],
        windows,
        baselines if baselines.shape[1] else None,
        every.levels,
        None if plan.question.contrast and not baselines.shape[1] else every.references,
    )
    changes = power.changes(weights, against_zero=True)
    sizes = every.amplitudes.mean(axis=0).max(axis=0, initial=0.0)
    scatter = np.einsum("nsi,nsj->sij", every.directions, every.directions)
    axes = np.linalg.eigh(scatter)[1][..., -1]
    axes *= np.where(np.vecdot(axes, template.normals[found.sites]) < 0, -1, 1)[:, None]
    moments, sources = (axes * sizes[:, None])[..., None], []
    for j, site in enumerate(found.sites.tolist()):
        change, share = float(changes[:, j].mean()), float(every.shares[:, j].mean())
        position = template.positions[site]
        p_values = [scans[0].p_value(position, change < 0)]
        p_values += [
            s.p_value(position, fall) for s in scans[1:] for fall in (False, True)
        ]
        bars = error_bars(found.assessment, j)
        bars["p_value"] = min(p_values)
        sources.append(
            Source(
                site=site,
                position=position,
                moment=moments[j],
                gof=np.array([share]),
                total_gof=share,
                members=np.array([site]),
                area=np.nan,
                time_course=sizes[[j]],
                change_db=change,
                peak_hz=_peak(power, weights.mean(axis=0), j, band),
                **bars,
            )
        )
    order = np.argsort(found.sites)
    return probabilities(found.assessment) | dict(
        geometry=template,
        activity=Activity(
            found.sites[order], moments[order], start, 1e-3, signed=False
        ),
        sources=sources,
        evoked=None,
        residual=None,
        n_subjects=np.sum(changes * changes.mean(axis=0) > 0, axis=0).tolist(),
        times=np.array([start]),
        courses=every.amplitudes[..., None],
        naves=np.array([each.counts for each in members]),
        gofs=every.shares[:, -1],
        n_channels=np.array([len(each.noise_cov.ch_names) for each in members]),
        likeness=np.median(every.likeness, axis=0),
        leakage=np.median(np.abs(every.leakage), axis=0),
        power=power,
    )


def unread(n_sets: int, n_conditions: int, band: tuple[float, float]) -> Reading:
    """Return a subject's reading at no source."""
    levels, square = np.zeros((n_conditions, 0)), np.zeros((0, 0))
    spectra = np.zeros((n_sets, 0, len(common_freqs(band))))
    directions, shares = np.zeros((0, 3)), np.zeros(1)
    return Reading(levels, levels, levels, spectra, directions, shares, square, square)


def check_sources(
    found: Found, shared: Shared, common: Common, spectra: Spectra
) -> None:
    """Warn of sources whose change looks like an artefact."""
    space, maps, top = shared.space, shared.response.data, common.info["lowpass"]
    fields = np.einsum("sk,skn->sn", found.directions, space.gain[found.sites])
    suspects = [
        Suspect(f"source {i}", space.positions[site], field @ maps, field)
        for i, (site, field) in enumerate(zip(found.sites, fields), start=1)
        if shared.response.is_significant
    ]
    evoked = common.at_sensors(space.channels.colouring @ maps, 0.0, 0.5 / top)
    points = positions_of(evoked.info, evoked.ch_names)
    whitener, signs = space.channels.whitener, Signs(spectra=spectra)
    check_artefacts(evoked, evoked.ch_names, points, whitener, suspects, signs)


def check_breadth(
    sources: list[Source], power: BandPower, weights: NDArray, plan: Plan
) -> None:
    """Warn of sources whose power changes outside the band as much as within it."""
    band = plan.question.band
    is_inside = in_band(power.freqs, band)
    is_beside = (
        (power.freqs >= 2) & (power.freqs <= max(40, 1.5 * band[1])) & ~is_inside
    )
    if plan.has_neighbours or is_beside.sum() < is_inside.sum():
        return
    names = [
        f"source {number}"
        for number, (source, own) in enumerate(
            zip(sources, power.by_frequency(weights)), 1
        )
        if source.p_value <= SIGNIFICANT
        and np.median(own[is_beside]) / (own[is_inside].mean() or 1.0) > _BROAD
    ]
    if names:
        warn(
            f"The power at {listed(names, 10)} changes outside the band about as much "
            "as within it, so that is no change of a rhythm. Muscles and the eyes do "
            "this, above all near the forehead and the temples. Look at the spectra."
        )


def _peak(
    power: BandPower, weights: NDArray, j: int, band: tuple[float, float]
) -> float:
    """Return where a source's power changes most, or peaks over its background."""
    spectra = np.exp(np.log(power.spectra[:, :, j] + 1e-300).mean(axis=0))
    if power.baselines is not None:
        spectra -= np.exp(np.log(power.baselines[:, :, j] + 1e-300).mean(axis=0))
    heights = np.abs(weights @ spectra)
    if power.baselines is None and weights.min() >= 0:
        heights *= power.freqs
    is_inside = in_band(power.freqs, band)
    return float(power.freqs[is_inside][heights[is_inside].argmax()])
