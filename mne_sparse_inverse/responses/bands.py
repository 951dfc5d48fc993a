"""The covariance of a band of frequencies in each unit."""

from functools import cache
from itertools import islice

import mne
import numpy as np
from numpy.typing import NDArray

from ..noise.powers import Powers
from ..recordings.artefacts import Spectra
from ..recordings.channels import (
    average_reference,
    kinds_of,
    require_finite,
    require_real,
    rows_of,
)
from .segments import Comparison, Segments

_ENOUGH = 100  # stretches of a Raw that show the shape of the spectrum
_TAPERED = 0.4  # of a segment


def spectrum(values: NDArray) -> NDArray:
    """Return the Fourier coefficients, whose squared sizes add up to the variance.

    An offset and a drift are taken out of ``values``, (..., n_times), first.
    """
    from scipy.fft import rfft

    taper, trend = _taper(values.shape[-1])
    return rfft((values - values @ trend @ trend.T) * taper)


def band_covariances(
    comparison: Comparison, names: list[str], band: tuple[float, float]
) -> tuple[Powers, Powers, Spectra]:
    """Return the band's covariances: as they are, and equalised; and the spectra.

    In the equalised ones each frequency counts alike, so that a loud rhythm hides no
    change elsewhere in the band. With one set, the second is the band as its
    neighbouring frequencies predict it.
    """
    own, sets = comparison.sets[0], comparison.sets
    freqs = freqs_of(own)
    if len(sets) == 2:
        masks = [in_band(freqs, band), equalised(sets, names, band)]
        means, spectra = zip(*(by_unit(each, names, masks) for each in sets))
        plain, even = (Powers(a, b, comparison.is_paired) for a, b in zip(*means))
        return plain, even, Spectra(freqs, np.array(spectra), band)
    masks = flank_masks(comparison.info, own, band)
    inside, power = by_unit(own, names, masks)
    powers = Powers(inside[0], predicted(inside[1:], masks), True, only_peaks=True)
    return powers, powers, Spectra(freqs, power[None], band)


def freqs_of(segments: Segments) -> NDArray:
    """Return the frequencies of the stretches' spectra, in Hz."""
    return np.fft.rfftfreq(segments.length, 1 / segments.data.info["sfreq"])


def equalised(
    sets: list[Segments], names: list[str], band: tuple[float, float]
) -> NDArray:
    """Return the band's mask, with weights that make its frequencies equally loud."""
    mask, usual = in_band(freqs_of(sets[0]), band), _usual_spectrum(sets, names)
    return mask * np.sqrt(usual[mask].mean() / usual)


def flank_masks(
    info: mne.Info, segments: Segments, band: tuple[float, float]
) -> list[NDArray]:
    """Mark the frequencies of a band, those just below it, and those just above."""
    step = info["sfreq"] / segments.length
    width = max((band[1] - band[0]) / 2, 3 * step)
    top = min(info["lowpass"], 0.48 * info["sfreq"])
    lower = max(band[0] - step - width, info["highpass"], step), band[0] - step
    upper = band[1] + step, min(band[1] + step + width, top)
    if lower[1] - lower[0] < step / 2 or upper[1] - upper[0] < step / 2:
        raise ValueError(
            f"The data have no frequencies on both sides of {band[0]:g} to {band[1]:g} "
            "Hz to compare with. Filter less, use a longer window, or give a contrast "
            "or a baseline."
        )
    return [in_band(freqs_of(segments), each) for each in (band, lower, upper)]


def predicted(flanks: NDArray, masks: list[NDArray]) -> NDArray:
    """Return a band's covariances, as those of its two flanks predict them."""
    lower, upper = (
        each * masks[0].sum() / mask.sum() for each, mask in zip(flanks, masks[1:])
    )
    # The background falls by a power of the frequency, so their geometric mean is used.
    below, above = (np.einsum("upcc->c", each) + 1e-300 for each in (lower, upper))
    ratio = np.sqrt(np.median(below / above))
    return (lower / ratio + upper * ratio) / 2


def in_band(freqs: NDArray, band: tuple[float, float]) -> NDArray:
    """Mark the frequencies of a band; a very narrow one gets the nearest."""
    is_inside = (freqs >= band[0] - 1e-9) & (freqs <= band[1] + 1e-9)
    is_inside[np.abs(freqs - np.mean(band)).argmin()] = True
    return is_inside


def _usual_spectrum(sets: list[Segments], names: list[str]) -> NDArray:
    """Return the geometric mean of the channels' spectra in all sets, (n_freqs,)."""
    data, logs = sets[0].data, []
    reference = average_reference(kinds_of(data.info, names))
    most = None if isinstance(data, mne.BaseEpochs) else _ENOUGH  # trials have no order
    for each in sets:
        for values in islice(each.read(rows_of(names, each.data.ch_names)), most):
            _check_values(values, names)
            power = np.abs(spectrum(reference @ values)) ** 2
            floor = 1e-12 * power.max(axis=2, keepdims=True) + 1e-300
            logs += list(np.log(power + floor).mean(axis=1))
    return np.exp(np.mean(logs, axis=0))


def _check_values(values: NDArray, names: list[str]) -> None:
    require_real(values)
    require_finite(np.hstack(list(values)), names, "The data")


def by_unit(
    segments: Segments, names: list[str], masks: list[NDArray]
) -> tuple[NDArray, NDArray]:
    """Return the covariances under each mask, and the spectra, (n_channels, n_freqs).

    A mask has a weight for each frequency.
    """
    data, counts = segments.data, np.bincount(segments.units)
    n_places = len(segments.starts) if isinstance(data, mne.BaseEpochs) else 1
    means = np.zeros((len(masks), len(counts), n_places, len(names), len(names)))
    power = np.zeros((len(names), len(masks[0])))
    reference = average_reference(kinds_of(data.info, names))
    for unit, values in zip(
        segments.units, segments.read(rows_of(names, data.ch_names))
    ):
        _check_values(values, names)
        coefficients = spectrum(values)
        for mean, mask in zip(means, masks):
            own = coefficients[..., mask > 0] * mask[mask > 0]
            own = np.ascontiguousarray(own).view(float)
            mean[unit] += own @ own.mT / counts[unit]
        power += np.mean(np.abs(reference @ coefficients) ** 2, axis=0)
    return means, power / len(segments.units)


@cache
def _taper(length: int) -> tuple[NDArray, NDArray]:
    from scipy.signal.windows import tukey

    taper = tukey(length + 2, _TAPERED)[1:-1]
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, length), 2))[0]
    return taper * np.sqrt(2 / length / (taper @ taper)), trend
