"""The route of rhythms: from a band's covariances to the maps whose power differs."""

from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from .._messages import collected_warnings
from .._steps import step
from ..noise.covariance import Samples, regularised, type_scale
from ..noise.powers import Powers, find_changes
from ..noise.standardised import Maps
from ..recordings.artefacts import Signs, Spectra
from ..recordings.averages import evoked_from
from ..recordings.channels import rows_of, usable_channels
from ..recordings.electrodes import SoundChannels, sound_channels
from ..recordings.plausibility import check_recording_scales
from .bands import band_covariances
from .response import Response, as_covariance
from .segments import Comparison
from .sensors import Sensors

_SPREAD = 20  # samples over which an evoked response spreads the energy of its maps


class Band(NamedTuple):
    """A band's covariances on the sound channels."""

    plain: Powers
    equalised: Powers
    channels: SoundChannels
    samples: Samples  # of both sets together
    spectra: Spectra
    noise_cov: mne.Covariance  # from those samples


def measure_band(
    comparison: Comparison, limits: tuple[float, float], forward: mne.Forward
) -> Band:
    """Read the units of a comparison, and check their channels."""
    info = comparison.info
    names = usable_channels([info], forward, None)
    check_recording_scales(comparison.sets[0].data, names)
    plain, powers, spectra = band_covariances(comparison, names, limits)
    sound = sound_channels(powers.pooled, names, info, forward, is_band=True)
    plain, powers = plain.mapped(sound.operator), powers.mapped(sound.operator)
    if not powers.pooled.any():
        raise ValueError("The data are flat. Pass the recording itself.")
    n_times = sum(each.n_stretches * each.length for each in comparison.sets)
    count = max(
        2 * (limits[1] - limits[0]) * n_times / info["sfreq"], 2 * len(powers.first)
    )
    samples = Samples(powers.pooled, count, "the weaker power", 10**6)
    estimate = regularised(samples, sound.kinds)
    noise_cov = as_covariance(estimate, samples, sound.names)[0]
    spectra = spectra._replace(powers=spectra.powers[:, rows_of(sound.names, names)])
    return Band(plain, powers, sound, samples, spectra, noise_cov)


def rhythm_response(
    comparison: Comparison,
    band: Band,
    sensors: Sensors,
    probes: NDArray,
    sensor_error: float,
    has_given: bool,
) -> tuple[Response, list[NDArray]]:
    """Return the maps whose power differs, and both sets' covariances at the sensors.

    ``sensors`` and ``probes`` are whitened by the band's covariance. ``sensor_error``
    is as in :func:`make_response`. Where nothing changes, sources that the user gave
    get the band's loudest maps, which take no notice of the sets, to direct them.
    """
    (names, kinds, _), info = band.channels, sensors.info
    scale = type_scale(band.samples.matrix, kinds)
    scaled = sensors.whitener * scale
    found = find_changes(
        band.equalised.mapped(sensors.whitener), probes, scaled @ scaled.T
    )
    colouring = sensors.project(scale[:, None] * np.linalg.pinv(scaled))
    if has_given and not found.maps.size:
        quiet, axes = np.linalg.eigh(scaled @ scaled.T)
        loudest = axes * np.sqrt(quiet[0] / quiet)
        found = found._replace(maps=loudest, sized=loudest)
    maps = colouring @ found.maps
    excess = type_scale(maps @ maps.T, kinds) ** 2 / _SPREAD if maps.any() else 0.0
    samples = band.samples._replace(matrix=colouring @ found.noise @ colouring.T)
    estimate = regularised(samples, kinds, sensor_error * excess)
    with collected_warnings(silent=True):  # they were given for both sets together
        noise_cov, origin = as_covariance(estimate, samples, names)
    values = np.zeros((len(info.ch_names), max(maps.shape[1], 1)))
    values[rows_of(names, info.ch_names), : maps.shape[1]] = colouring @ found.sized
    (start, end), label = comparison.times, "{:g}-{:g} Hz".format(*band.spectra.band)
    response = Response(
        evoked_from(values, info, start, comment=label),
        names,
        noise_cov,
        Maps(maps, estimate.matrix, found.verdicts),
        dict(noise_cov=origin, tmin=start, tmax=end),
        Signs(spectra=band.spectra),
        steps=(
            step("band", band=list(band.spectra.band), compared=comparison.description),
            found.verdicts[0].as_step(),
            step("noise", origin=origin, load=sensor_error * bool(maps.any())),
        ),
    )
    sets = band.plain.mapped(sensors.whitener).without_bursts()
    return response, [colouring @ each.mean(axis=0) @ colouring.T for each in sets]
