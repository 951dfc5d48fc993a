"""Each artefact is named by its cause, whichever route meets it."""

import mne
import numpy as np
import pytest

import mne_sparse_inverse as msi
from benchmarks import harness, induced
from benchmarks.accuracy import artefacts

from ..helpers import CAP, cap_epochs, cap_raw

TIMES = np.arange(9000) / 100
IS_ON = TIMES // 3 % 2 == 0


def background(field, course, sfreq=100.0):
    """Return noise with an artefact, in blocks of which "a" are those of ``IS_ON``."""
    values = cap_raw(np.zeros((2, len(TIMES)))).get_data() + np.outer(field, course)
    raw = mne.io.RawArray(values, mne.create_info(CAP, sfreq, "eeg"))
    starts = np.arange(30) * 300 / sfreq
    return raw.set_annotations(mne.Annotations(starts, 300 / sfreq, ["a", "b"] * 15))


def at(*names):
    return np.isin(CAP, names) * 1.0


def causes(function, *arguments, **options):
    """Return the cautions about artefacts, which must also have been warnings."""
    with pytest.warns(RuntimeWarning) as caught:
        result = function(*arguments, **options)
    said = [str(each.message) for each in caught if "looks like" in str(each.message)]
    fit = result[0] if isinstance(result, list) else result
    assert set(said) == {c for c in getattr(fit, "cautions", said) if "looks like" in c}
    return " ".join(said)


def test_one_electrode_in_every_route():
    marks = np.arange(5, 85, 6.1)
    lags = TIMES - marks[:, None]
    pops = np.sum((lags >= 0) * np.exp(-np.abs(lags) / 0.05), axis=0)
    raw = background(at("T7"), 1e-4 * pops).set_annotations(
        mne.Annotations(marks, 0, "x")
    )
    assert "faulty channel, T7" in causes(msi.fit_spikes, raw, "x")
    epochs = mne.Epochs(raw, mne.events_from_annotations(raw)[0], None, -0.5, 0.2)
    assert "faulty channel, T7" in causes(msi.fit_sources, epochs)
    inputs = msi.template_forward(raw.info), mne.compute_covariance(epochs, tmax=-0.01)
    assert "faulty channel, T7" in causes(msi.irmxne, epochs.average(), *inputs)

    drift = induced.band_noise(np.random.default_rng(0), TIMES.shape, (1, 8), 100)
    raw = background(at("F4"), 2e-5 * drift * IS_ON)
    said = causes(msi.fit_rhythms, raw, band=(4, 8), contrast=("a", "b"))
    assert "faulty channel, F4" in said

    group = {str(i): cap_epochs(dict(a=(0, 0)), i) for i in range(7)}
    for each in group.values():
        wave = 2e-5 * np.outer(at("P3"), np.abs(each.times - 0.1) < 0.03)
        each.apply_function(lambda values, w=wave: values + w, channel_wise=False)
    assert "faulty channel, P3" in causes(msi.fit_study, group)


@pytest.mark.parametrize("has_ecg", [False, True])
def test_heartbeats(has_ecg):
    # With an ECG, even an irregular pulse is recognised.
    steps = np.random.default_rng(0).uniform(-1, 1, 100) * (0.3 if has_ecg else 0.02)
    beats = np.cumsum(0.85 + steps)
    pulse = np.exp(-0.5 * ((TIMES - beats[:, None]) / 0.015) ** 2).sum(axis=0)
    forward = msi.template_forward(mne.create_info(CAP, 100.0, "eeg"))
    raw = background([ch["loc"][0] for ch in forward["info"]["chs"]], 5e-4 * pulse)
    if has_ecg:
        ecg = mne.io.RawArray([1e-3 * pulse], mne.create_info(["EKG"], 100.0, "misc"))
        raw.add_channels([ecg])
    raw.set_annotations(mne.Annotations(beats[3:90:7], 0, "x"))
    assert "the heart" in causes(msi.fit_spikes, raw, "x")


def test_a_muscle():
    course = induced.band_noise(np.random.default_rng(0), TIMES.shape, (20, 78), 160)
    field = at("T7") + 0.6 * at("FC5", "F7", "CP5") + 0.3 * at("P7", "C3")
    raw = background(field, 2e-5 * course * IS_ON, 160.0)
    assert "a muscle" in causes(
        msi.fit_rhythms, raw, band=(30, 70), contrast=("a", "b")
    )


def test_the_mains():
    field = np.random.default_rng(0).standard_normal(len(CAP))
    raw = background(field, 5e-6 * np.sin(2 * np.pi * 50 * TIMES / 1.6), 160.0)
    assert "50 Hz, which looks like the mains" in causes(
        msi.fit_rhythms, raw, band=(45, 55)
    )
    epochs = mne.make_fixed_length_epochs(raw, 1.0)
    assert "the mains" in causes(msi.fit_sources, epochs, freqs=[50])
    assert not causes(msi.fit_rhythms, raw, band=(55, 65))


@pytest.mark.parametrize("route", ["responses", "rhythms"])
def test_clean_fits_in_real_noise_are_rarely_doubted(data_folder, route):
    with harness.quietly():
        runs = [artefacts.clean_run(str(data_folder), route, seed) for seed in range(8)]
    assert sum(runs) <= 1
