"""What a group's responses share: their mean, and the maps that each person has."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import helmert
from scipy.special import bdtrc, chdtri

from ..._messages import warn
from ..._steps import step
from ...heads.geometry import Geometry
from ...noise.chance import FALSE_ALARM, Chance, Verdict
from ...noise.scan import Scan
from ...noise.spectrum import cosines, n_slow
from ...noise.standardised import (
    TAIL_OF_ONE,
    People,
    Standardised,
    joined,
    null_threshold,
)
from ...noise.trials import Trials, make_trials
from ...responses.summary import content_key
from ...solvers.core.blocks import energy, flat, without
from ..common import Common, mean_whitener
from ..search import Shared
from .significance import waveform_test
from .subject import SubjectData

_LARGEST = 4.0  # times the median subject's energy: no subject counts for more
_PREVALENCE = 0.5  # of a group, which must show a response that its mean does not
_COUNTED_P_VALUE = 0.2  # the largest with which a subject can count towards that
_OWN_ERROR = 0.003  # of an own map's energy: its error in each pattern, beside noise
# An own map counts for this part of an independent one, and so many maps at most. The
# model of how people differ is rough, and more would only fit its faults.
_OWN_POWER, _MOST_OWN = 0.3, 30
_LEAST_NOISE = 0.25  # of the subjects' variation


class Subjects(NamedTuple):
    """Some subjects, and what is to be explained of them."""

    data: list[SubjectData]
    operators: list[NDArray]  # each (n_virtual, rank): to the common channels
    common: Common
    template: Geometry
    weights: NDArray  # (n_subjects, n_conditions): they pool or contrast the conditions
    window: slice
    sfreq: float
    is_contrast: bool
    basis: NDArray | None  # (n_times, n): the time courses of a steady state

    def fitted(self, values: NDArray) -> NDArray:
        """Return the part of (..., n_times) in the window that is fitted."""
        return values if self.basis is None else values @ self.basis @ self.basis.T

    def some(self, numbers: list[int]) -> "Subjects":
        """Return only the subjects with these indices."""
        return self._replace(
            data=[self.data[i] for i in numbers],
            operators=[self.operators[i] for i in numbers],
            weights=self.weights[numbers],
        )


def shared_response(subjects: Subjects, is_given: bool) -> Shared:
    """Test the subjects' mean, and put their own maps beside it.

    If the places are all ``is_given``, the response will only direct them.
    """
    whitener = mean_whitener(subjects.operators)
    space = subjects.common.space(subjects.template, whitener)
    trials = [_as_trials(whitener @ each, subjects) for each in _responses(subjects)]
    means = [_tested(each, space.probes) for each in trials]
    # Whatever a later test is about must be far beyond chance to shape its own filter.
    strict = FALSE_ALARM / 2 / max(len(means) - 1, 1)
    is_used = [mean.tests[0].verdict.p_value <= strict for mean in means]
    if not (is_given and subjects.is_contrast):
        is_used[0] = means[0].is_significant
    used = [i for i in range(len(means)) if is_used[i]] or [0]
    response = joined([means[i] for i in used])._replace(is_significant=any(is_used))
    steps = [means[0].tests[0].verdict.as_step("group_test")]
    if len(means) > 1:
        steps.append(step("differences", n_used=sum(is_used[1:]), level=strict))

    # The folds of the cortex turn a generator differently in each person, and so can
    # cancel it in the mean. The subjects' own maps show it still.
    own = _own_response(subjects, whitener)
    if own is not None and own.is_significant and not response.is_significant:
        heads = {each.head.matched_by for each in subjects.data}
        if not is_given and heads <= {"", "mri"}:  # nobody's own folds are known
            warn(
                "The subjects' mean does not stand out from its noise, but most "
                "subjects have a response of their own, and the sources are theirs. "
                "Their polarities or latencies differ: look at study.to_data_frame()."
            )
        response = own
        steps.append(step("own_maps", with_mean=False))
    elif own is not None and response.is_significant and not subjects.is_contrast:
        response = _with_own(response, own, space.probes)
        steps.append(step("own_maps", with_mean=True))
    neutral = np.hstack(list(trials[0].values[..., : trials[0].n_slow]))
    return Shared(response, space, tuple(steps), neutral)


def _responses(subjects: Subjects) -> list[NDArray]:
    """Return what is tested, each (n_subjects, n_channels, n_times); the mean first."""
    window, weights = subjects.window, subjects.weights
    pairs = zip(subjects.operators, subjects.data)
    data = np.array([operator @ own.averages[..., window] for operator, own in pairs])
    combinations = [weights]
    if not subjects.is_contrast:  # conditions of opposite polarity cancel in the pool
        combinations += [np.tile(row, (len(data), 1)) for row in helmert(data.shape[1])]
    return [np.einsum("nc,ncvt->nvt", each, data) for each in combinations]


def _as_trials(responses: NDArray, subjects: Subjects) -> Trials:
    """Return the subjects' responses, (n_subjects, n_channels, n_times), as trials."""
    values, n_times = np.array(sorted(responses, key=content_key)), responses.shape[2]
    if subjects.basis is None:
        values = cosines(values)[..., : max(n_slow(n_times, subjects.sfreq, 100.0), 64)]
    else:
        values = values @ subjects.basis
    energies = np.sum(values**2, axis=(1, 2), keepdims=True) + 1e-300
    values = values * np.sqrt(np.minimum(_LARGEST * np.median(energies) / energies, 1))
    ones = np.ones(len(values))
    trials = make_trials(values, subjects.sfreq, n_times, ones, ones)
    return trials if subjects.basis is None else trials._replace(duration=0.0)


def _tested(trials: Trials, probes: NDArray) -> Standardised:
    """Test the subjects' mean, and prepare to judge each source by its waveforms."""
    mean = trials.standardise(probes)
    return mean._replace(tests=[waveform_test(mean.tests[0].verdict, trials, probes)])


def _own_response(subjects: Subjects, whitener: NDArray) -> Standardised | None:
    """Put all subjects' own maps side by side, whatever their polarity."""
    maps = []
    for subject, operator in zip(subjects.data, subjects.operators):
        mapping = whitener @ operator
        mapping /= np.sqrt(energy(mapping) / min(mapping.shape))
        maps.append(mapping @ subject.maps)
    focality = np.concatenate([subject.focality for subject in subjects.data])
    if not len(focality):
        return None
    values, present = np.hstack(maps), [each for each in maps if each.size]
    variances = 1 / (1 + _OWN_ERROR * np.sum(values**2, axis=0))
    shares = focality * variances / focality.sum()
    prevalence = len(present) / len(maps)
    people = People(
        values * shares @ values.T,
        float(shares.sum()),
        _OWN_POWER * prevalence * min(focality.sum(), _MOST_OWN),
        has_mean=False,
    )
    verdict, is_common = _prevalence(subjects)
    median = np.median([energy(each) for each in present])
    data = np.hstack(
        [each * min(np.sqrt(median / energy(each)), 1) for each in present]
    )
    return Standardised(
        data / np.sqrt(len(present)),
        1.0,
        null_threshold(1.0),
        is_common,
        [Chance(verdict, data, chdtri(data.shape[1], TAIL_OF_ONE))],
        is_temporal=False,
        people=people,
    )


def _prevalence(subjects: Subjects) -> tuple[Verdict, bool]:
    """Test whether half of the subjects have a response, by their own p-values."""
    p_values = sorted(subject.p_value for subject in subjects.data)
    count = max(int(np.ceil(_PREVALENCE * len(p_values))), 3)
    reached = p_values[count - 1]
    # The p-value of an average is approximate, so no small one is taken at its word.
    p_value = float(bdtrc(count - 1, len(p_values), max(reached, 2 * FALSE_ALARM)))
    # Anybody's conditions differ a little, so a contrast needs more.
    level = FALSE_ALARM if subjects.is_contrast else _COUNTED_P_VALUE
    return Verdict(p_value), reached <= level and p_value <= FALSE_ALARM / 4


def _with_own(mean: Standardised, own: Standardised, probes: NDArray) -> Standardised:
    """Add the own maps to the mean, whose noise is then measured beside them.

    Along those maps the subjects differ by their responses, which is no noise.
    """
    assert mean.draws is not None and own.people is not None
    count = min(own.data.shape[1], len(own.data) // 4)
    span = np.linalg.svd(own.data, full_matrices=False)[0][:, :count]
    fields, rows = Scan(probes).typical.T, flat(mean.draws.mT)
    beside = without(span, fields)
    beside /= np.linalg.norm(beside, axis=0) + 1e-300
    share = np.clip(energy(rows @ beside) / energy(rows @ fields), _LEAST_NOISE, 1)
    return mean._replace(
        data=mean.data / np.sqrt(share),
        tests=mean.tests + own.tests * own.is_significant,
        people=own.people._replace(has_mean=True),
    )
