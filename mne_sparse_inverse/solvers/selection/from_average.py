"""The noise of an average that comes without its trials.

It is measured on what dipoles leave. More are fitted than the data are likely to need,
and then taken back for as long as they are noise: a source that is not yet found
would otherwise count as noise, and hide the others.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc, fdtri

from ..core.blocks import energy, fewest_samples, smaller_gram
from ..core.solution import Recording
from .constants import (
    BURSTINESS,
    CHANNELS_PER_DIPOLE,
    CLEAR,
    FALSE_ALARM,
    NARROW_BAND,
    RECURRING,
    TEMPLATE_ERROR,
    UNLIKE_WHITE,
    WELL_SAMPLED,
)
from .dipole_fit import without
from .noise import EXACT, N_DIPOLES, Noise
from .scan import Components, Scan, strongest
from .spectrum import cosines, n_slow, spread_of, telling

_MOST_DIPOLES = 8
_PROBES = 200
_BANDS = 256  # a long window's spectrum is smoothed over this share of its length
_ROUNDS = 5  # each takes most of what is left of a misfit out of the spectrum


class _Level(NamedTuple):
    """The noise in what some fields leave."""

    row: float  # its energy in one whitened channel
    dipolar: float  # how much more of it a dipole's field takes
    n_samples: float
    n_rows: float
    n_varying: float  # the samples that its variation between dipoles suggests

    @property
    def freedom(self) -> tuple[float, float]:
        return min(
            self.n_samples, self.n_varying
        ) / BURSTINESS, self.n_rows * self.n_samples

    @property
    def chance(self) -> float:
        # Half of the allowed false alarms are left for pairs.
        quantile = fdtri(*self.freedom, 1 - FALSE_ALARM / 2 / N_DIPOLES)
        return self.row * self.dipolar * float(quantile)

    def p_value(self, explained: float) -> float:
        tail = fdtrc(*self.freedom, explained / (self.row * self.dipolar))
        return float(-np.expm1(-N_DIPOLES * tail))


def noise_from_average(scan: Scan, recording: Recording) -> Noise:
    """Whiten the data in time, and find how loud their noise is."""
    parts = np.split(recording.whitened, np.cumsum(recording.lengths)[:-1], axis=1)
    spectra = [cosines(part) for part in parts]
    most = int(np.clip(len(recording.whitened) // 4, 1, _MOST_DIPOLES))
    probes = _probe_fields(scan.gain[scan.sample(_PROBES)])
    # The signal would pass for the noise's colour, so it is taken out first.
    maps = _levelled(spectra, scan.span(()))
    maps = strongest(maps @ fewest_samples(maps).T)
    rough = _nested(scan, maps, most, move=False)
    span = scan.span(rough[-1])
    spectra = [_telling(each, span, recording.sfreq) for each in spectra]
    data, n_times = _levelled(spectra, span), sum(each.shape[1] for each in spectra)
    spans = [
        scan.span(model)
        for model in _nested(scan, data @ fewest_samples(data).T, most, move=True)
    ]
    left = [energy(without(span, data)) for span in spans]
    bar = CLEAR * _level(data, spans[-1], probes, n_times).chance
    count = int(np.flatnonzero(-np.diff(left) > bar).max(initial=-1)) + 1
    if recording.diagonal_noise:
        # A brain's background is never white over the sensors. If a few more dipoles
        # leave white noise, then they are sources too.
        tried = spans[count : count + len(data) // CHANNELS_PER_DIPOLE + 1]
        for n_more, span in enumerate(tried):
            if _is_white(data, span, probes, n_times):
                count += n_more
                break
    span = spans[min(count + 1, len(spans) - 1)]  # the next is the one to be judged
    data = _levelled(spectra, span)
    level = _level(data, span, probes, n_times)
    duration = sum(recording.lengths) / recording.sfreq
    is_narrow = level.n_samples < min(2 * NARROW_BAND * duration, 1.5 * _MOST_DIPOLES)
    # A full covariance is an estimate, whose error grows with the channels.
    is_doubtful = level.dipolar > UNLIKE_WHITE[0] + len(data) / WELL_SAMPLED
    if recording.diagonal_noise and level.dipolar > UNLIKE_WHITE[1]:
        is_doubtful |= _smoothness(data, span, probes, n_times, level.n_samples) > 2
    has_samples = level.n_samples > count + 2
    return Noise.of(
        data,
        level.n_samples,
        level.row * len(data) * has_samples,  # else noise cannot be told from misfit
        level.chance,
        level.p_value,
        level.n_samples > 2 and is_doubtful,
        is_narrow and level.row * len(data) > TEMPLATE_ERROR,  # or it is only misfit
    )


def _nested(scan: Scan, data: NDArray, most: int, move: bool) -> list[Components]:
    """Return the fits of none, one, two and more dipoles."""
    models: list[Components] = [()]
    while len(models) <= most:
        span = scan.span(models[-1])
        residual = without(span, data)
        if energy(residual) < EXACT:
            break
        model = (*models[-1], scan.anywhere(span, residual))
        if move:
            model = (*model[:-1], scan.settled(model[-1], span, residual))
        models.append(scan.moved(model, data) if move else model)
    return models


def _telling(spectrum: NDArray, span: NDArray, sfreq: float) -> NDArray:
    """Drop the fast octaves that hold no more within a span than outside it."""
    n_fields, count = span.shape[1], spectrum.shape[1]

    def is_heard(octave: slice) -> bool:
        part = spectrum[:, octave]
        left = (without(span, part) ** 2).sum(axis=0) / max(len(span) - n_fields, 1)
        fitted = span.T @ part / np.sqrt(left + EXACT / count)
        edge = (np.sqrt(n_fields) + np.sqrt(part.shape[1])) ** 2
        return bool(np.linalg.norm(fitted, 2) ** 2 > CLEAR * edge)

    return spectrum[:, telling(count, n_slow(count, sfreq), is_heard)]


def _without_misfit(fitted: NDArray, left: NDArray, usual: float | None) -> NDArray:
    """Return a residual less what a wrong head leaves along the fit's time courses.

    ``usual`` is the noise's energy along one course.
    """
    _, sizes, courses = np.linalg.svd(fitted, full_matrices=False)
    along = left @ courses.T
    power = (along**2).sum(axis=0) + 1e-300
    misfit = np.clip(power - usual, 0, TEMPLATE_ERROR * sizes**2)
    return left - (along * (1 - np.sqrt(1 - misfit / power))) @ courses


def _without_recurring(left: NDArray, n_fields: int) -> NDArray:
    """Return a residual by cosine, less the loud maps that recur in it.

    Noise is independent in the even and in the odd cosines. A map of one half that is
    loud in the other is therefore part of the response, whether dipolar or not.
    """
    count = min((len(left) - n_fields) // 4, left.shape[1] // 4, _MOST_DIPOLES)
    clean = left.copy()
    for own, other in ((0, 1), (1, 0)) * (count > 0):
        half = left[:, other::2]
        half = half @ half.T if half.shape[1] > len(half) else half
        maps = np.linalg.svd(half, full_matrices=False)[0][:, :count]
        along = maps.T @ left[:, own::2]
        powers = (along**2).sum(axis=1) + 1e-300
        usual = max(energy(left[:, own::2]) - powers.sum(), 0) / (
            len(left) - n_fields - count
        )
        kept = np.where(powers > RECURRING * usual, np.sqrt(usual / powers), 1)
        clean[:, own::2] -= maps * (1 - kept) @ along
    return clean


def _levelled(spectra: list[NDArray], span: NDArray) -> NDArray:
    """Whiten in time, by the spectrum of what lies outside an orthonormal ``span``.

    The result has unit norm.
    """
    from scipy.ndimage import gaussian_filter1d

    data = np.hstack(spectra)
    fitted = span.T @ data
    left, ends = data - span @ fitted, np.cumsum([s.shape[1] for s in spectra])[:-1]
    least, noise = 1e-14 * energy(data) + 1e-300, left
    for _ in range(_ROUNDS):
        spreads = []
        for power in np.split((noise**2).sum(axis=0) + least, ends):
            if len(power) > 1:
                width = max(1.0, len(power) / _BANDS)
                power[1:] = np.exp(gaussian_filter1d(np.log(power[1:]), width))
            spreads.append(spread_of(power))
        spread = np.concatenate(spreads)
        noise = left / spread
        if 0 < len(fitted) < data.shape[1]:
            noise = _without_misfit(fitted / spread, noise, 1.0)
        noise = _without_recurring(noise, len(fitted)) * spread
    data /= spread
    data /= np.abs(data).max()
    return data / np.linalg.norm(data)


def _residual(data: NDArray, span: NDArray, n_times: int) -> NDArray:
    """Return what an orthonormal span leaves, less a wrong head's misfit."""
    fitted = span.T @ data
    left, n_fields = data - span @ fitted, span.shape[1]
    if data.shape[1] > n_fields:
        courses = np.linalg.svd(fitted, full_matrices=False)[2]
        rest = left - left @ courses.T @ courses
        count = min(_n_samples(rest, _n_rows(span, n_times)), n_times - n_fields)
        left = _without_misfit(fitted, left, energy(rest) / count)
    return left


def _is_white(data: NDArray, span: NDArray, probes: NDArray, n_times: int) -> bool:
    """Say whether what a span leaves is equally loud in all sensor patterns."""
    level = _level(data, span, probes, n_times)
    if level.dipolar > UNLIKE_WHITE[1]:
        return False
    return _smoothness(data, span, probes, n_times, level.n_samples) < 2


def _smoothness(
    data: NDArray, span: NDArray, probes: NDArray, n_times: int, n_samples: float
) -> float:
    """Return by how many standard errors the noise favours the brain's smooth maps.

    Noise that is white over the sensors, as a diagonal covariance claims, gives zero.
    """
    maps, sizes, _ = np.linalg.svd(without(span, probes.T), full_matrices=False)
    count = max(min(len(data) - span.shape[1], len(sizes)), 1)
    powers = ((maps[:, :count].T @ _residual(data, span, n_times)) ** 2).sum(axis=1)
    weights = sizes[:count] - sizes[:count].mean()
    error = powers.mean() * np.sqrt(2 * energy(weights) / n_samples)
    return float(weights @ powers / (error + 1e-300))


def _level(data: NDArray, span: NDArray, probes: NDArray, n_times: int) -> _Level:
    n_fields = span.shape[1]
    left = _without_recurring(_residual(data, span, n_times), n_fields)
    total = energy(left)
    if total < EXACT:
        return _Level(EXACT, 1.0, n_times, _n_rows(span, n_times), n_times)
    probes = without(span, probes.T).T
    heard = ((probes @ left) ** 2).sum(axis=1) / ((probes**2).sum(axis=1) + 1e-12)
    low, middle, high = np.quantile(heard, [0.16, 0.5, 0.84]) + 1e-300
    dipolar = float(middle) * (len(data) - n_fields) / total
    n_varying = max(8 / (np.log(high / low) ** 2 + 1e-12), 1.0)
    count = min(_n_samples(left, _n_rows(span, n_times)), n_times)
    n_rows = _n_rows(span, count)
    return _Level(total / n_rows, max(dipolar, 1.0), count, n_rows, n_varying)


def _n_rows(span: NDArray, n_samples: float) -> float:
    """Count the channels that a fit leaves free; a source's place takes 5 numbers."""
    return max(len(span) - span.shape[1] * (1 + 5 / n_samples), 1.0)


def _n_samples(noise: NDArray, n_rows: float) -> float:
    """Solve Wishart's moments for tr(C)² / tr(C²) of the rows' covariance C."""
    gram = smaller_gram(noise)
    first, second = float(gram.trace()), energy(gram) + 1e-300
    count = (n_rows * first**2 - 2 * second) / max(
        n_rows * second - first**2, 1e-6 * second
    )
    return max(count, 1.0)


def _probe_fields(blocks: NDArray) -> NDArray:
    """Return the strongest unit field of each block, (n_probes, n_channels)."""
    strongest = np.linalg.eigh(blocks @ blocks.transpose(0, 2, 1))[1][:, :, -1]
    fields = np.einsum("so,son->sn", strongest, blocks)
    return fields / np.linalg.norm(fields, axis=1, keepdims=True)
