"""The covariance of a band of frequencies, in parts that a test can exchange."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from .channels import require_finite, rows_of
from .segments import Comparison, Segments

_MOST_PARTS = 60  # more segments than this are summed with their neighbours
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
) -> list[NDArray]:
    """Return the band's covariances in the two sets, (n_parts, n_channels, n_channels).

    With one set, the second is the band as its neighbouring frequencies predict it.
    """
    if len(comparison.sets) == 2:
        return [_parts(each, names, [band])[0][0] for each in comparison.sets]
    (own,) = comparison.sets
    info, step = own.data.info, own.data.info["sfreq"] / own.length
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
    (inside, *flanks), counts = _parts(own, names, [band, lower, upper])
    flanks = [each / count for each, count in zip(flanks, counts[1:])]
    # The background falls by a power of the frequency, so their geometric mean is used.
    powers = [np.einsum("pcc->c", each) + 1e-300 for each in flanks]
    ratio = np.sqrt(np.median(powers[0] / powers[1]))
    return [inside, counts[0] * (flanks[0] / ratio + flanks[1] * ratio) / 2]


def in_band(freqs: NDArray, band: tuple[float, float]) -> NDArray:
    """Mark the frequencies of a band; a very narrow one gets the nearest."""
    is_inside = (freqs >= band[0] - 1e-9) & (freqs <= band[1] + 1e-9)
    is_inside[np.abs(freqs - np.mean(band)).argmin()] = True
    return is_inside


def _parts(
    segments: Segments, names: list[str], bands: list[tuple[float, float]]
) -> tuple[list[NDArray], list[int]]:
    """Return each band's covariance in each part, and its number of frequencies."""
    freqs = np.fft.rfftfreq(segments.length, 1 / segments.data.info["sfreq"])
    masks = [in_band(freqs, band) for band in bands]
    n_parts = min(segments.size, _MOST_PARTS)
    sums = np.zeros((len(bands), n_parts, len(names), len(names)))
    counts = np.zeros(n_parts)
    for i, values in enumerate(segments.read(rows_of(names, segments.data.ch_names))):
        if np.iscomplexobj(values):
            raise TypeError("The data are complex. Pass the real-valued recording.")
        require_finite(values, names, "The data")
        part, coefficients = i * n_parts // segments.size, spectrum(values)
        counts[part] += 1
        for total, mask in zip(sums, masks):
            own = np.ascontiguousarray(coefficients[:, mask]).view(float)
            total[part] += own @ own.T
    if np.count_nonzero(counts) < min(n_parts, 5):
        raise ValueError("Too few epochs are left. See epochs.drop_log for why.")
    means = sums[:, counts > 0] / counts[counts > 0, None, None]
    return list(means), [int(mask.sum()) for mask in masks]


@cache
def _taper(length: int) -> tuple[NDArray, NDArray]:
    from scipy.signal.windows import tukey

    taper = tukey(length + 2, _TAPERED)[1:-1]
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, length), 2))[0]
    return taper * np.sqrt(2 / length / (taper @ taper)), trend
