"""One response at the sensors, with all that is known of its noise."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import check_number
from .._messages import collected_warnings, warn
from ..dipoles.from_trials import FEWEST_TRIALS, Trials
from ..dipoles.noise import Standardised
from ..dipoles.spectrum import n_slow
from ..dipoles.variation import without_variation
from ..solvers.core.threads import one_thread
from . import covariance, plausibility
from .averaging import Scatter, Summary, difference, evoked_from, summarise
from .baseline import FEWEST_SAMPLES, loud_courses, response_onset
from .channels import good_data, kinds_of, rows_of, usable_channels
from .consistency import sensor_names
from .electrodes import sound_channels

# Of the response's power: keeps a trial's filter from cancelling its own source.
_FILTER_LOAD = 0.0036


@dataclass(frozen=True)
class Response:
    """What every method starts from, whether it was an average, epochs or spikes."""

    evoked: mne.Evoked  # in the window
    names: list[str]  # the channels in use
    noise_cov: mne.Covariance
    trials: Trials | None = None  # on the named channels
    n_loud: int | None = None  # time courses above its baseline, if that is the test
    assumed: dict[str, Any] = field(default_factory=dict)  # for the fit's params
    whole: mne.Evoked | None = None  # over all samples, if there are more
    # The conditions that were averaged or subtracted, and the samples whose mean was
    # then removed, if any was.
    conditions: list[Any] = field(default_factory=list)
    baseline: slice | None = None
    trial_noise: mne.Covariance | None = None  # of single trials at all frequencies
    # For data that are no average: what turns a whitener and the dipole model's probes
    # into the data in units of their noise.
    standardise: Callable[[NDArray, NDArray], Standardised] | None = None

    @property
    def is_estimated(self) -> bool:
        """Whether the covariance was made here, and regularised on purpose."""
        return self.assumed.get("noise_cov", "given") != "given"


def make_response(
    conditions: list[Any],
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    window: slice,
    *,
    name: str = "",
    sensor_error: float = 0.0,
    with_trials: bool = True,
    shared: tuple[list[str], Scatter] | None = None,
    basis: tuple[NDArray, int] | None = None,
) -> Response:
    """Average one condition, or subtract two, check them and measure their noise.

    Parameters
    ----------
    conditions : list of mne.Epochs | mne.Evoked
    forward : mne.Forward
    noise_cov : mne.Covariance | None
        By default it is estimated.
    window : slice
    name : str
        The comment of a difference.
    sensor_error : float
        The share of the response's power that a wrong head adds to each sensor.
    with_trials : bool
        Whether to keep the trials for the dipole model.
    shared : tuple | None
        Channels and their scatter, which stands in for that of an average's baseline.
    basis : tuple | None
        Orthonormal time courses, (n_times, n), and how many of them hold the response.
        The others show the noise. By default the response may have any time course.
    """
    with one_thread():
        summary, names, baseline, removed = _checked(
            conditions, forward, noise_cov, window, name, basis
        )
        kinds = kinds_of(summary.evoked.info, names)
        whole = summary.evoked
        evoked = _in_window(whole, window, basis)
        if shared is not None:
            block = np.ix_(*[rows_of(names, shared[0])] * 2)
            scatter = Scatter(shared[1].matrix[block] / evoked.nave, shared[1].n_free)
            summary = summary._replace(baseline=scatter)
        trials = _trials(summary, len(evoked.times)) if with_trials else None
        if trials is not None:
            scale = covariance.type_scale(summary.window.matrix, kinds)
            trials = without_variation(trials, scale)
        origin, trial_noise, is_poor = "given", None, _is_poor(noise_cov, names)
        if noise_cov is None:
            samples = covariance.noise_samples(summary)
            values = average_reference(kinds) @ good_data(evoked, names)
            excess = excess_power(evoked, names, kinds, samples)
            if summary.window.n_free and shared is None:
                with collected_warnings(silent=True):
                    load = _FILTER_LOAD * excess
                    trial_noise = covariance.regularised(
                        samples, names, kinds, load, values
                    )[0]
            if trials is not None and (samples.origin != "baseline" or basis):
                samples = covariance.levelled(samples, trials, kinds)
            estimate = covariance.regularised(
                samples, names, kinds, sensor_error * excess, values
            )
            noise_cov, origin = estimate[:2]
            if trials is not None:
                trials = trials._replace(
                    leverage=estimate.leverage,
                    noise_share=estimate.noise_share,
                    neutral=np.diag(estimate.scale),
                )
        if trials is not None and basis is not None:
            values, residuals = (
                a[..., : basis[1]] for a in (trials.values, trials.residuals)
            )
            trials = trials._replace(values=values, residuals=residuals, duration=0.0)
        n_loud = None
        if trials is None and is_poor and baseline.stop >= FEWEST_SAMPLES:
            values = on_one_scale(good_data(whole, names), kinds, baseline)
            n_loud = loud_courses(values, window, baseline.stop)
    start, end = evoked.times[[0, -1]].round(12).tolist()
    left_out = [each for each in sensor_names(evoked.info) if each not in names]
    assumed = dict(noise_cov=origin, left_out=left_out, tmin=start, tmax=end)
    return Response(
        evoked,
        names,
        noise_cov,
        trials,
        n_loud,
        assumed,
        whole,
        conditions,
        removed,
        trial_noise,
    )


def window_of(times: NDArray, sfreq: float, tmin: Any, tmax: Any) -> slice:
    """Return the samples nearest the limits, and those between."""
    first, last = float(times[0]), float(times[-1])
    start = max(first, 0.0) if tmin is None else check_number("tmin", tmin, -1e9, 1e9)
    end = last if tmax is None else check_number("tmax", tmax, -1e9, 1e9)
    assert start is not None and end is not None
    if not first - 1 / sfreq <= start <= end <= last + 1 / sfreq:
        raise ValueError(
            f"tmin and tmax must lie in order within the data, {first:.4g} to "
            f"{last:.4g} seconds; got {start:g} and {end:g}."
        )
    begin, stop = (int(np.abs(times - limit).argmin()) for limit in (start, end))
    return slice(begin, stop + 1)


def average_reference(kinds: NDArray) -> NDArray:
    """Return the matrix that takes the mean out of the EEG channels."""
    is_eeg = kinds == "eeg"
    return np.eye(len(kinds)) - np.outer(is_eeg, is_eeg) / max(is_eeg.sum(), 1)


def on_one_scale(values: NDArray, kinds: NDArray, quiet: slice) -> NDArray:
    """Re-reference (n_channels, n_times), and divide each type by its quiet size."""
    values = average_reference(kinds) @ values
    variances = np.diag(values[:, quiet].var(axis=1))
    return values / covariance.type_scale(variances, kinds)[:, None]


def _checked(
    conditions: list[Any],
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    window: slice,
    name: str,
    basis: tuple[NDArray, int] | None,
) -> tuple[Summary, list[str], slice, slice | None]:
    """Return the summary on the sound channels, those channels, and the baseline.

    The baseline comes a second time if its mean was subtracted.
    """
    info, times = conditions[0].info, conditions[0].times
    names = usable_channels([info], forward, noise_cov)

    def summarised(baseline: slice, offsets: bool = False) -> Summary:
        courses = None if basis is None else basis[0]
        first, *rest = (
            summarise(c, names, window, baseline, courses, offsets) for c in conditions
        )
        return difference(first, rest[0], name) if rest else first

    baseline = slice(min(window.start, int(np.sum(times < -1e-9))))
    summary = summarised(baseline)
    plausibility.refuse_envelopes(summary, names)
    values = good_data(summary.evoked, names)
    if baseline.stop > 1:
        early = slice(baseline.stop // 2 + 1)
        onset = response_onset(
            on_one_scale(values, kinds_of(info, names), early)[:, baseline]
        )
        if onset < baseline.stop and len(summary.powers) < covariance.ENOUGH_TRIALS:
            warn(
                "The response begins before the window, at about "
                f"{1e3 * times[onset]:.0f} ms, so the noise was measured before that. "
                "Give an earlier tmin to fit its onset too."
            )
            summary = summarised(baseline := slice(onset))
    removed = None
    if plausibility.has_offsets(summary.evoked, names, baseline):
        summary, removed = summarised(baseline, offsets=True), baseline
    scatter = summary.window.matrix
    if not scatter.any():
        scatter = np.cov(values) if values.shape[1] > 2 else np.eye(len(names))
    is_sound = sound_channels(scatter, names, info, forward)
    names = [each for each, sound in zip(names, is_sound) if sound]
    # From here on, nothing depends on the reference.
    operator = (
        average_reference(kinds_of(info, names)) @ np.eye(len(is_sound))[is_sound]
    )
    summary = summary._replace(
        window=summary.window.mapped(operator),
        baseline=summary.baseline.mapped(operator),
        piles=operator @ summary.piles,
    )
    plausibility.check_units(summary.evoked, names)
    plausibility.check_trials(summary)
    plausibility.check_steps(summary.evoked, names, window)
    return summary, names, baseline, removed


def _in_window(
    whole: mne.Evoked, window: slice, basis: tuple[NDArray, int] | None
) -> mne.Evoked:
    if basis is None:
        return whole.copy().crop(*whole.times[window][[0, -1]], verbose="error")
    wanted = basis[0][:, : basis[1]]
    with np.errstate(invalid="ignore"):  # a bad channel may hold anything
        values = whole.data[:, window] @ wanted @ wanted.T
    labels = dict(comment=whole.comment, nave=whole.nave)
    return evoked_from(values, whole.info, whole.times[window][0], **labels)


def _trials(summary: Summary, n_times: int) -> Trials | None:
    """Return the trials as independent parts of the response, if they are enough."""
    piles, counts, signs = summary.piles, summary.counts, summary.signs
    if len(piles) < FEWEST_TRIALS or not summary.window.matrix.any():
        return None
    roots, weights, residuals = np.sqrt(counts), np.empty(len(piles)), piles.copy()
    for sign in np.unique(signs):
        own = signs == sign
        weights[own] = sign * roots[own] / counts[own].sum()
        mean = np.tensordot(sign * weights[own], piles[own], 1)
        residuals[own] -= roots[own, None, None] * mean
        residuals[own] *= np.sqrt(own.sum() / max(own.sum() - 1, 1))
    null_scale = 1.0
    if signs.min() < 0:  # what both conditions share is no noise, and cancels
        piles = piles - roots[:, None, None] * np.tensordot(
            roots / counts.sum(), piles, 1
        )
        for lone in (own for own in (signs > 0, signs < 0) if own.sum() == 1):
            residuals[lone] = residuals[~lone][0]  # one trial shows no noise of its own
        powers, shares = np.sum(residuals**2, axis=(1, 2)), counts / counts.sum()
        centred = powers * (1 - 2 * shares) + shares * (shares @ powers)
        null_scale = np.sqrt(weights**2 @ powers / (weights**2 @ centred + 1e-300))
    sfreq = summary.evoked.info["sfreq"]
    return Trials(
        piles,
        weights,
        residuals,
        n_slow(n_times, sfreq),
        null_scale=max(null_scale, 1.0),
        duration=n_times / sfreq,
    )


def excess_power(
    evoked: mne.Evoked, names: list[str], kinds: NDArray, samples: covariance.Samples
) -> NDArray:
    """Return the response's power beyond its noise, times its trials, by channel."""
    values = average_reference(kinds) @ good_data(evoked, names)
    power = covariance.type_scale(np.diag(np.mean(values**2, axis=1)), kinds) ** 2
    noise = covariance.type_scale(samples.matrix, kinds) ** 2
    return (max(evoked.nave, 1) * power - noise).clip(0)


def _is_poor(noise_cov: mne.Covariance | None, names: list[str]) -> bool:
    """Say whether a covariance, if any, knows too little of the noise's shape."""
    if noise_cov is None or np.count_nonzero(noise_cov.data) <= len(noise_cov.data):
        return True
    return bool(0 < noise_cov["nfree"] < covariance.ENOUGH * len(names))
