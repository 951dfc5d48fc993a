"""What an empty result means: whether a difference shows at the sensors at all."""

import numpy as np
from numpy.typing import NDArray

from ..noise.chance import against_chance, sign_flips
from ..noise.standardised import Maps
from ..noise.trials import Trials

_DIVISIONS = (1, 2, 4, 8)  # of the window, into stretches that overlap by half


def _sensor_p_value(values: NDArray, weights: NDArray) -> float:
    """Test the largest t of any channel's mean in any stretch, by random signs.

    ``values`` is (n, n_channels, n_times), for trials or subjects, and the response is
    their sum with ``weights``. Unlike a search for dipoles this whitens nothing, so it
    sees a smooth, widespread effect best.
    """
    n_times, stretches = values.shape[2], []
    for count in _DIVISIONS:
        edges = np.linspace(0, n_times, 2 * count + 1).astype(int)
        stretches += [slice(a, b) for a, b in zip(edges, edges[2:]) if b > a]
    means = np.hstack([values[..., each].mean(axis=2) for each in stretches])
    means = means * weights[:, None]
    means /= np.linalg.norm(means, axis=0) + 1e-300
    verdict, _ = against_chance(
        lambda signs: np.abs(signs @ means).max(axis=1), sign_flips(len(values))
    )
    return verdict.p_value


def advice_on_empty(noise: object, is_contrast: bool) -> str:
    """Say what an empty result means, and how to go on."""
    from scipy.fft import idct

    locked = (
        "Only activity that is locked in phase to the events was sought; for a change "
        "of power, use fit_rhythms."
    )
    if isinstance(noise, Maps):
        return "No rhythm stands out: check the band and the times."
    if isinstance(noise, Trials) and noise.verdict is not None:
        return (
            "The marks hold no more than other times of the recording do. Check that "
            "they lie on the spikes' peaks, and mark more of them."
        )
    if not isinstance(noise, Trials) or not is_contrast:
        return (
            "Nothing stands out from the noise: check the time window and noise_cov. "
            f"{locked}"
        )
    p_value = _sensor_p_value(idct(noise.values, norm="ortho"), noise.weights)
    if p_value > 0.05:
        return (
            f"The conditions do not differ at the sensors either (p = {p_value:.2f}). "
            f"{locked}"
        )
    return (
        f"The conditions do differ at the sensors (p = {p_value:.2g}), but too widely "
        "or too weakly for a search. Name the places to measure with sources=."
    )
