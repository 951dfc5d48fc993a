"""Quick versions of the studies of textbook responses, real ones and noise alone."""

import mne
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi
from benchmarks import textbook
from benchmarks.accuracy import responses as studies
from benchmarks.textbook import ALONE, PARADIGMS, Person, mni_of

from ..helpers import CAP, LEFT_HAND, cap_epochs, distances

pytestmark = [
    pytest.mark.filterwarnings(f"ignore:.*{words}")
    for words in ("in millimetres", "is left over", "no active source")
]


def test_sure_sources_of_textbook_responses_are_right(data_folder):
    right, covered, exact, kinds, runs = [], [], [], PARADIGMS | ALONE, 2
    for number, waves in enumerate(kinds.values()):
        for seed in range(2000, 2000 + runs):
            person = Person(str(data_folder), waves, [seed, number])
            rows = msi.fit_sources(person.epochs()).table()
            errors = textbook.errors(mni_of(rows), person.places)
            nearest = cdist(mni_of(rows), person.places).min(axis=1)
            right += [d < 25 for d, r in zip(nearest, rows) if r["probability"] >= 0.8]
            exact.append(textbook.is_exact(mni_of(rows), person.places))
            covered += list(errors <= [row["radius_mm"] for row in rows])
    assert len(right) >= runs * len(kinds) * 0.8
    # With some 25 sources, lower shares would refute the stated 95 and 90 %.
    assert np.mean(right) >= 0.8 and np.mean(covered) >= 0.7
    assert np.mean(exact) >= 0.5


@pytest.mark.parametrize("name", list(studies.EXPECTED)[:4])
@pytest.mark.parametrize("tmax", studies.WINDOWS)
def test_real_responses_have_their_generators(data_folder, name, tmax):
    rows = msi.fit_sources(studies.real(str(data_folder), name), tmax=tmax).table()
    assert cdist(studies.EXPECTED[name], mni_of(rows)).min(axis=1).max() < 30
    assert all(row["region"] for row in rows)  # none is on the medial wall


def test_a_removed_component_stays_out_when_a_channel_is_dropped():
    epochs = cap_epochs(dict(a=(60, 60)))
    values = epochs.set_eeg_reference().get_data(copy=False)
    pattern = np.random.default_rng(0).standard_normal(values.shape[1])
    pattern[0] = 0.1 + pattern[1:].mean()  # the dropped channel has little part in it
    pattern = (pattern - pattern.mean()) / np.linalg.norm(pattern - pattern.mean())
    values -= np.outer(pattern, pattern) @ values
    whole = msi.fit_sources(epochs)
    epochs.info["bads"] = epochs.ch_names[:1]
    fewer = msi.fit_sources(epochs)
    assert len(fewer.spatial_filter.whitener) == len(whole.spatial_filter.whitener) - 1


def test_a_clear_response_is_never_empty(method, data_folder):
    epochs = studies.real(str(data_folder), "oddball, targets")
    with pytest.warns(RuntimeWarning):  # of the positions' unit, at least
        assert msi.fit_sources(epochs, tmax=0.35, method=method).dipoles
        inputs = studies.three_arguments(epochs, 0.35)
        assert msi.apply_sparse_inverse(*inputs, method, output="dipoles")


@pytest.mark.filterwarnings("ignore:.*pass for sources", "ignore:.*filter_length")
@pytest.mark.parametrize("run", [studies.signs_run, studies.average_run])
def test_narrow_band_noise_holds_no_source(data_folder, run):
    assert sum(run(str(data_folder), (8, 12), seed) for seed in range(2000, 2010)) <= 1


def test_a_fast_response_is_not_filtered_away():
    epochs = cap_epochs(dict(a=(0, 0)), sfreq=250.0)
    forward = msi.template_forward(epochs.info)
    site = forward["source_rr"][:, 2].argmax()
    wave = 30e-9 * np.sin(2 * np.pi * 70 * epochs.times) * np.hanning(len(epochs.times))
    epochs.get_data(copy=False)[:] += np.outer(
        forward["sol"]["data"][:, 3 * site + 2], wave
    )
    (dipole,) = msi.fit_sources(epochs).dipoles
    assert np.linalg.norm(dipole.pos[0] - forward["source_rr"][site]) < 0.015


def with_map(pattern, size):
    epochs = cap_epochs(dict(a=(0, 0)))
    wave = np.exp(-0.5 * ((epochs.times - 0.1) / 0.02) ** 2)
    epochs.get_data(copy=False)[:] += size * np.outer(pattern / pattern.std(), wave)
    return epochs


def test_what_no_dipole_explains_is_reported():
    epochs = cap_epochs(dict(a=(80, 0)))
    waves = np.exp(-0.5 * ((epochs.times - np.c_[[0.16, 0.21, 0.26]]) / 0.015) ** 2)
    gain = msi.template_forward(epochs.info)["sol"]["data"]
    unlike_any = np.linalg.svd(gain - gain.mean(axis=0), False)[0][:, -4:-1]
    epochs.get_data(copy=False)[:] += 4e-6 * unlike_any @ waves
    with pytest.warns(RuntimeWarning, match=r"left over: the sources leave \d+ %"):
        assert distances(LEFT_HAND, msi.fit_sources(epochs)) < 0.015


def test_a_strong_deep_pair_is_not_taken_for_one_source():
    forward = msi.template_forward(mne.create_info(CAP, 100.0, "eeg"))
    sites = cdist([(-0.035, 0, 0.06), (0.035, 0, 0.06)], forward["source_rr"]).argmin(1)
    pattern = forward["sol"]["data"][:, 3 * sites + 2].sum(axis=1)
    strong = msi.fit_sources(with_map(pattern, 2e-5))
    assert [row["hemisphere"] for row in strong.table()] == ["lh", "rh"]
    assert not strong.cautions


def test_results_repeat_and_scale():
    epochs = cap_epochs(dict(a=(60, 60)))
    first, again = (msi.fit_sources(epochs) for _ in range(2))
    assert first.table() == again.table()
    smaller = msi.fit_sources(epochs.apply_function(lambda x: 1e-3 * x))
    np.testing.assert_allclose(1e3 * smaller.stc.data, first.stc.data, atol=1e-12)
