"""Faulty electrodes, faulty trials and other makers' files are mended or named."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi

from ..helpers import LEFT_HAND, cap_epochs, distances


@pytest.fixture
def epochs():
    return cap_epochs(dict(a=(80, 0)))


def rows(epochs, *names):
    return [epochs.ch_names.index(name) for name in names]


def test_a_flat_electrode_is_left_out(epochs):
    epochs.set_eeg_reference().get_data(copy=False)[:, rows(epochs, "C3")] = 0
    with pytest.warns(RuntimeWarning, match="C3 are flat"):
        result = msi.fit_sources(epochs)
    assert len(result.dipoles) == 1 and distances(LEFT_HAND, result) < 0.02


def test_bridged_electrodes_are_left_out(epochs):
    values, bridged = epochs.get_data(copy=False), rows(epochs, "C3", "FC1", "CP1")
    values[:, bridged] = values[:, bridged].mean(axis=1, keepdims=True)
    with pytest.warns(RuntimeWarning, match="FC1, C3, CP1 carry one signal"):
        assert distances(LEFT_HAND, msi.fit_sources(epochs)) < 0.025


def test_duplicated_trials_are_named(epochs):
    values = np.tile(epochs.get_data(), (2, 1, 1))
    twice = mne.EpochsArray(values, epochs.info, tmin=epochs.tmin)
    with pytest.raises((ValueError, RuntimeWarning), match="[Dd]uplicate"):
        msi.fit_sources(twice)


def test_a_loud_trial_is_named(epochs):
    epochs.get_data(copy=False)[7] *= 100
    with pytest.raises(RuntimeWarning, match="times as large as the others"):
        msi.fit_sources(epochs)


def test_envelopes_are_refused(epochs):
    with pytest.raises(ValueError, match="fit_rhythms"):
        msi.fit_sources(epochs.apply_hilbert(envelope=True))


def test_a_pulse_is_called_an_artefact():
    epochs = cap_epochs(dict(a=(80, 0)), sfreq=1000.0)
    pattern = np.random.default_rng(0).normal(0, 2e-4, len(epochs.ch_names))
    epochs.get_data(copy=False)[..., 105:107] += pattern[:, None]
    with pytest.raises(RuntimeWarning, match="faster than any brain"):
        msi.fit_sources(epochs)


def test_apply_refuses_current_source_density_and_keeps_its_times(epochs):
    result = msi.fit_sources(epochs, tmin=0.04)
    for made in (result.evoked, result.residual, result.apply(epochs.average())):
        times = made.times.copy()
        kept = made.copy().decimate(2, verbose="error").times
        assert_allclose(kept, times[np.round(times * 100) % 2 == 0], atol=1e-6)
    placed = epochs.copy().set_montage("easycap-M1")
    density = mne.preprocessing.compute_current_source_density(placed, (0, 0, 0, 0.095))
    with pytest.raises(ValueError, match="source density"):
        result.apply(density)


def test_other_makers(data_folder):
    def forward(name):
        return msi.template_forward(mne.io.read_info(data_folder / "makers" / name))

    with pytest.warns(RuntimeWarning), pytest.raises(ValueError, match="cover no head"):
        forward("neuroscan_raw.fif")
    with pytest.warns(RuntimeWarning) as caught:
        forward("kit_child_raw.fif")
    assert any("inside the template's scalp" in str(w.message) for w in caught)
