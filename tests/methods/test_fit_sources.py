import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from benchmarks import scenarios

from ..helpers import assert_same, distances, fit


@pytest.fixture(scope="module")
def case(data_folder):
    return scenarios.in_real_eeg(str(data_folder), "rest19", (150,), 2002)


def named_only(epochs):
    info = mne.create_info(
        [f"EEG {name.upper()}-REF" for name in epochs.ch_names],
        epochs.info["sfreq"],
        "eeg",
    )
    return mne.EpochsArray(epochs.get_data(), info, tmin=epochs.tmin)


def mni_error(case, result, data_folder):
    (true,) = mne.head_to_mni(
        case.positions, "sample", case.forward["mri_head_t"], data_folder / "subjects"
    )
    (row,) = result.table()
    return np.linalg.norm([row[f"mni_{axis}_mm"] for axis in "xyz"] - true)


def test_a_source_is_placed_from_19_names_alone(data_folder):
    errors = []
    for seed in range(2000, 2012):
        case = scenarios.in_real_eeg(str(data_folder), "rest19", (150,), seed)
        result = msi.fit_sources(named_only(case.epochs))
        errors.append(mni_error(case, result, data_folder))
    # This cap sits 14 mm from where the names put it, so single errors reach 40 mm.
    assert np.median(errors) < 25 and np.mean(np.less(errors, 30)) >= 2 / 3


def test_epochs_with_names_only(case):
    epochs = named_only(case.epochs)
    before = pickle.dumps(epochs.get_data()), repr(epochs.info)
    result = msi.fit_sources(epochs)
    assert (pickle.dumps(epochs.get_data()), repr(epochs.info)) == before
    assert result.params["forward"].startswith("template")
    assert result.params["noise_cov"] == "variation between trials"
    assert (result.params["tmin"], result.evoked.nave) == (0, 60)
    assert result.table()[0]["radius_mm"] > 17
    assert len(result.plot_topographies().axes) == 4
    assert len(result.plot_mri().axes) == 3


def test_five_spikes_use_their_baselines(data_folder):
    case = scenarios.in_real_eeg(str(data_folder), "rest19", (800,), 2001, 5, half=2.0)
    result = msi.fit_sources(named_only(case.epochs), tmax=0.2)
    assert "baseline" in result.params["noise_cov"]
    assert mni_error(case, result, data_folder) < 30


def test_given_inputs_are_used_as_they_are(case):
    result = msi.fit_sources(case.epochs.average(), case.forward, case.noise_cov)
    assert_same(result, fit("irmxne", *case.inputs), tol=1e-6)


def test_a_numeric_alpha_ignores_the_trials(case):
    result = msi.fit_sources(case.epochs, case.forward, case.noise_cov, alpha=40)
    assert_same(result, fit("irmxne", *case.inputs, alpha=40), tol=1e-6)


def test_the_standardised_map_has_one_scale(data_folder):
    case = scenarios.in_real_eeg(str(data_folder), "rest19", (150,), 2002, 40, half=1.5)
    options = dict(method="carss", solver="sloreta", n_rounds=0, alpha=11, tmax=0.2)
    with pytest.warns(RuntimeWarning, match="64 electrodes"):
        peaks = [
            msi.fit_sources(data, case.forward, **options).stc.data.max()
            for data in (case.epochs, case.epochs.average())
        ]
    assert 0.6 < peaks[1] / peaks[0] < 1.6


def test_epochs_on_disk_are_not_loaded(case, tmp_path):
    case.epochs.save(tmp_path / "a-epo.fif", fmt="double")
    lazy = mne.read_epochs(tmp_path / "a-epo.fif", preload=False)
    assert_same(*(msi.fit_sources(e, case.forward) for e in (lazy, case.epochs)))
    assert not lazy.preload


def test_an_average_uses_its_baseline(case):
    with pytest.warns(RuntimeWarning, match="covariance rests on about 16"):
        result = msi.fit_sources(case.epochs.average(), case.forward)
    assert "too few" in result.cautions[0]
    assert distances(case.positions, result) < 0.03
    with pytest.raises(ValueError, match="Pass noise_cov, the epochs"):
        msi.fit_sources(case.evoked, case.forward)


def test_window_and_types(head, simulation):
    others = head.forward, head.noise_cov
    result = msi.fit_sources(simulation.evoked, *others, tmax=0.12)
    assert_allclose(result.evoked.times[[0, -1]], [0.06, 0.12])
    with pytest.raises(ValueError, match="within the data"):
        msi.fit_sources(simulation.evoked, *others, tmin=70)
    with pytest.raises(TypeError, match="one Epochs or Evoked"):
        msi.fit_sources([simulation.evoked], *others)
