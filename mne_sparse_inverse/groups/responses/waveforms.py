"""Each subject's waveforms at the group's sources, and the study that holds them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from ...recordings.channels import kinds_of
from ...results.activity import Activity
from ...results.assemble import error_bars, probabilities
from ...results.cautions import likeness_of
from ...results.source import Source, gof_share
from ...results.spatial_filter import noise_correlation
from ...solvers.core.blocks import energy
from ..search import Found
from .shared import Subjects
from .significance import source_filters


def study_fields(group: Subjects, found: Found, times: NDArray) -> dict[str, Any]:
    """Read the sources in every subject; return the attributes of a StudyFit.

    A waveform is a linear filter of the subject's data, which has unit gain for the
    group's direction. No sign is taken from their data, so it keeps its polarity.
    """
    subjects, operators, common, template, weights, window = group[:6]
    waves, gofs, likeness, leakage, counts, views = [], [], [], [], [], []
    for subject, operator, own_weights in zip(subjects, operators, weights):
        moments = subject.head.signs[found.sites, None] * found.directions
        fields = np.einsum("sk,skn->ns", moments, subject.head.gain[found.sites])
        filters = source_filters(fields)
        waves.append(1e-9 * filters @ subject.averages)
        data = group.fitted(np.tensordot(own_weights, subject.averages[..., window], 1))
        parts = fields.T[:, :, None] * (filters @ data)[:, None]
        gofs.append([gof_share(part, data, parts.sum(axis=0)) for part in parts])
        likeness.append(likeness_of(fields))
        kinds = kinds_of(subject.head.evoked.info, subject.head.evoked.ch_names)
        whitener = subject.head.whitener
        leakage.append(noise_correlation(filters @ whitener, whitener, kinds))
        level = chdtri(subject.n_samples, 0.05)
        counts.append(
            [
                energy(row @ subject.standardised) > level * energy(row)
                for row in filters
            ]
        )
        views.append([operator @ data, operator @ (data - parts.sum(axis=0))])
    signs = _polarities(np.array(waves), weights, times, found.pairs)
    courses = np.array(waves) * signs[:, None]
    each = group.fitted(np.einsum("nc,ncst->nst", weights, courses[..., window]))
    means = each.mean(axis=0)
    if group.basis is not None:  # phases differ between people, and must not cancel
        sizes = np.linalg.norm(each, axis=2).mean(axis=0)
        means *= (sizes / (np.linalg.norm(means, axis=1) + 1e-300))[:, None]
    moments = (signs[:, None] * found.directions)[:, :, None] * means[:, None]
    sources = []
    for j, site in enumerate(found.sites.tolist()):
        over_time, overall = zip(*(own[j] for own in gofs))
        sources.append(
            Source(
                site=site,
                position=template.positions[site],
                moment=moments[j],
                gof=np.mean(over_time, axis=0),
                total_gof=float(np.mean(overall)),
                members=np.array([site]),
                area=np.nan,
                time_course=means[j],
                **error_bars(found.assessment, j),
            )
        )
    step = float(np.diff(times).mean()) if len(times) > 1 else 1e-3
    order, start = np.argsort(found.sites), float(times[window][0])
    evoked, residual = (
        common.at_sensors(common.colouring @ v, start, step)
        for v in np.mean(views, axis=0)
    )
    return probabilities(found.assessment) | dict(
        geometry=template,
        activity=Activity(
            found.sites[order], moments[order], start, step, signed=False
        ),
        sources=sources,
        evoked=evoked,
        residual=residual,
        n_subjects=np.sum(counts, axis=0, dtype=int).tolist(),
        times=times,
        courses=courses,
        naves=np.array([subject.naves for subject in subjects]),
        gofs=np.array([sum(total for _, total in own) for own in gofs], float),
        n_channels=np.array(
            [len(subject.head.evoked.ch_names) for subject in subjects]
        ),
        likeness=np.median(likeness, axis=0),
        leakage=np.median(leakage, axis=0) * np.outer(signs, signs),
    )


def _polarities(
    waves: NDArray, weights: NDArray, times: NDArray, pairs: list[tuple[int, int]]
) -> NDArray:
    """Return one sign for each source and all subjects, that makes its peak point up.

    The peak is that of the whole epoch after zero, so the fitted window hardly matters.
    A pair shares the sign of its stronger member, and so stays mirrored.
    """
    after = times >= min(0, times[-1])
    if (weights < 0).any():
        means = np.einsum("nc,ncst->st", weights, waves[..., after])
    else:  # the largest of any condition, since opposite ones cancel in the pool
        means = np.hstack(list(waves[..., after].mean(axis=0)))
    peaks = means[np.arange(len(means)), np.abs(means).argmax(axis=1)]
    for pair in map(list, pairs):
        peaks[pair] = max(peaks[pair], key=abs)
    return np.where(peaks < 0, -1.0, 1.0)
