"""The sources of a group, by the dipole model, with the subjects as its trials."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import helmert

from .._messages import warn
from ..data.averaging import content_key
from ..data.channels import kinds_of
from ..data.covariance import type_scale
from ..dipoles.assessment import Assessment, assess
from ..dipoles.from_trials import Trials, shrinkage, standardise_trials
from ..dipoles.noise import CLEAR, FALSE_ALARM, Standardised, gaussian_p_value, joined
from ..dipoles.posterior import Effort
from ..dipoles.prior import TEMPLATE
from ..dipoles.selection import Selected, Selection, at_given_sites, select_sources
from ..dipoles.space import Channels, DipoleSpace, Mirror, make_space
from ..dipoles.spectrum import cosines, n_slow, spatial_scatter
from ..heads.geometry import Geometry
from ..solvers.core.blocks import energy
from .common import Common
from .subject import SubjectData

_LARGEST = 4.0  # times the median subject's energy: no subject counts for more
_PREVALENCE = 0.5  # of a group, which must show a response that its mean does not
# Sensors and heads are off differently in each subject. The sensors' error is thus part
# of the noise here, and the time courses no longer share one head's error.
_PRIOR = TEMPLATE._replace(sensor_error=0.0, power=1.0)


class Found(NamedTuple):
    """A group's sources, each with one direction for all."""

    sites: NDArray  # (n_sources,)
    directions: NDArray  # (n_sources, 3) unit vectors
    assessment: Assessment


def find_sources(
    subjects: list[SubjectData],
    common: Common,
    template: Geometry,
    weights: NDArray,
    window: slice,
    sfreq: float,
    *,
    is_contrast: bool,
    own_heads: bool,
    given: NDArray | None,
    effort: Effort,
) -> Found:
    """Find the sources of the conditions in a window, or the directions of given ones.

    ``weights``, (n_subjects, n_conditions), pool the conditions or contrast them.
    """
    data = np.array(
        [op @ s.averages[..., window] for op, s in zip(common.operators, subjects)]
    )
    combinations = [weights]
    if not is_contrast:  # conditions of opposite polarity cancel when they are pooled
        combinations += [np.tile(row, (len(data), 1)) for row in helmert(data.shape[1])]
    responses = [np.einsum("nc,ncvt->nvt", each, data) for each in combinations]
    trials = [_as_trials(each, sfreq) for each in responses]
    whitener, leverage, share = _between_subjects(trials[0], common, own_heads)
    space = _space(common, template, whitener)
    more: dict[str, Any] = dict(
        leverage=leverage, noise_share=share, neutral=np.eye(len(whitener))
    )
    means = [
        standardise_trials(t._replace(**more).whitened(whitener), space.probes)
        for t in trials
    ]
    # Whatever a later test is about must be far beyond chance to shape its own filter.
    strict = FALSE_ALARM / 2 / max(len(means) - 1, 1)
    is_used = [mean.p_any <= strict for mean in means]
    if given is None or not is_contrast:
        is_used[0] = means[0].is_significant
    used = [i for i in range(len(means)) if is_used[i]] or [0]
    response = joined([means[i] for i in used])._replace(is_significant=any(is_used))
    own = _individual(subjects, common)
    if own.is_significant and (own_heads or not response.is_significant):
        if not own_heads and given is None:
            warn(
                "The subjects' mean does not stand out from its noise, but most "
                "subjects have a response of their own, and the sources are theirs. "
                "Their polarities or latencies differ: look at study.to_data_frame()."
            )
        response, space = own, _space(common, template)
    if given is not None:
        maps, whitened = response.data, space
        if not response.is_significant:  # no change of signs or labels alters these:
            maps = np.hstack(list(trials[0].values[..., : trials[0].n_slow]))
            space = _space(common, template)
        selection = Selection(response, None, at_given_sites(given, space, maps))
        return _found(selection, whitened, template)
    found = _found(select_sources(response, space, _PRIOR, effort), space, template)
    if is_contrast or response is own or not own.is_significant:
        return found
    # The folds of the cortex turn a generator differently in each person, and so can
    # cancel it in the mean while another one stands out.
    space = _space(common, template)
    selection = select_sources(own, space, _PRIOR, effort)
    return _completed(found, _found(selection, space, template), template)


def _found(selection: Selection, space: DipoleSpace, template: Geometry) -> Found:
    directions = np.reshape([_main_direction(s) for s in selection.sources], (-1, 3))
    fields = list(directions[:, None] @ space.gain[selection.sites])
    assessment = assess(selection, template.positions[selection.sites], fields)
    return Found(selection.sites, directions, assessment)


def _completed(first: Found, second: Found, template: Geometry) -> Found:
    """Add the sources of a second search that lie apart from all of the first."""
    from scipy.spatial.distance import cdist

    apart = cdist(template.positions, template.positions[first.sites]).min(axis=1)
    is_new = apart > TEMPLATE.resolution
    if not is_new[second.sites].any():
        return first
    sites = np.concatenate([first.sites, second.sites])
    kept = np.flatnonzero(np.append(np.ones(len(first.sites)), is_new[second.sites]))
    kept = kept[np.argsort(sites[kept])]
    a, b = first.assessment, second.assessment
    assert a.sites is not None and b.sites is not None
    drawn = b.sites[np.arange(len(a.sites)) * len(b.sites) // len(a.sites)]
    assessment = a._replace(
        places=[(a.places + b.places)[i] for i in kept],
        p_values=[(a.p_values + b.p_values)[i] for i in kept],
        sites=np.hstack([a.sites, np.where(is_new[drawn], drawn, -1)]),
        error=max(a.error, b.error),
        converged=a.converged and b.converged,
    )
    directions = np.vstack([first.directions, second.directions])
    return Found(sites[kept], directions[kept], assessment)


def _as_trials(responses: NDArray, sfreq: float) -> Trials:
    """Return the subjects' responses, (n_subjects, n_channels, n_times), as trials."""
    values = cosines(np.array(sorted(responses, key=content_key)))
    values = values[..., : max(n_slow(values.shape[2], sfreq, 100.0), 64)]
    energies = np.sum(values**2, axis=(1, 2)) + 1e-300
    values *= np.sqrt(np.minimum(_LARGEST * np.median(energies) / energies, 1))[
        :, None, None
    ]
    count = len(values)
    residuals = (values - values.mean(axis=0)) * np.sqrt(count / max(count - 1, 1))
    return Trials(
        values, np.full(count, 1 / count), residuals, n_slow(responses.shape[2], sfreq)
    )


def _between_subjects(
    trials: Trials, common: Common, own_heads: bool
) -> tuple[NDArray, float, float]:
    """Return a whitener for how subjects differ, its leverage and its noise's share."""
    residuals = trials.residuals[..., : trials.n_slow]
    scatter, count = spatial_scatter(residuals)
    count, size = count * (len(residuals) - 1), energy(residuals) / residuals[:, 0].size
    scatter *= size / (scatter.trace() or 1.0)
    # The virtual channels are white for one subject's noise, which is the fallback.
    load = (
        (shrinkage(len(scatter), count) + len(scatter) / count / 10)
        * size
        / len(scatter)
    )
    matrix = scatter + (load + 1e-300) * np.eye(len(scatter))
    if not own_heads:  # as for one recording, the template's error at each sensor
        info = common.model.evoked.info
        kinds = kinds_of(info, info.ch_names)
        mean = common.colouring @ trials.values.mean(axis=0)
        noise = common.colouring @ residuals
        powers = len(residuals) * np.mean(mean[:, : trials.n_slow] ** 2, axis=1)
        sizes = [
            type_scale(np.diag(p), kinds) ** 2
            for p in (powers, np.mean(noise**2, axis=(0, 2)))
        ]
        error = TEMPLATE.load * (sizes[0] - sizes[1]).clip(0)
        matrix += common.whitener * error @ common.whitener.T
    whitener = np.linalg.inv(np.linalg.cholesky(matrix))
    share = np.vecdot(whitener @ scatter, whitener).mean()
    return whitener, 1 / count, max(float(share), 0.05)


def _individual(subjects: list[SubjectData], common: Common) -> Standardised:
    """Put the clear maps of all subjects side by side, whatever their polarity."""
    maps = []
    for subject, operator in zip(subjects, common.operators):
        axes, sizes, _ = np.linalg.svd(subject.standardised, full_matrices=False)
        edge = (np.sqrt(len(axes)) + np.sqrt(subject.n_samples)) ** 2
        count = max(int(np.sum(sizes**2 > CLEAR * edge)), 1)
        if subject.is_significant:
            gain = np.sqrt(energy(operator) / min(operator.shape))
            maps.append(operator @ (axes * sizes)[:, :count] / gain)
    is_common = len(maps) >= max(_PREVALENCE * len(subjects), 3)
    median = np.median([energy(each) for each in maps] or [1.0])
    maps = [each * min(np.sqrt(median / energy(each)), 1) for each in maps]
    data = np.hstack([np.zeros((common.gain.shape[2], 0)), *maps])
    # Places differ between people. More of them sharpen their mean, not the fields.
    data = data / np.sqrt(max(len(maps), 1))
    return Standardised(data, 1.0, is_common, gaussian_p_value(1.0), is_temporal=False)


def _space(
    common: Common, template: Geometry, whitener: NDArray | None = None
) -> DipoleSpace:
    """Return the sites' fields on the virtual channels, after a further whitener."""
    whitener = np.eye(len(common.whitener)) if whitener is None else whitener
    gain, info = common.gain @ whitener.T, common.model.evoked.info
    channels = Channels(
        whitener @ common.whitener,
        common.colouring @ np.linalg.inv(whitener),
        kinds_of(info, info.ch_names),
    )
    axes = np.broadcast_to(np.eye(3), (len(gain), 3, 3))
    ones, mirror = np.ones(len(gain)), Mirror(*template.midplane())
    return make_space(gain, axes, template.positions, ones, mirror, channels)


def _main_direction(source: Selected) -> NDArray:
    return source.directions[0] / np.linalg.norm(source.directions[0])
