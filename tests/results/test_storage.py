from pathlib import Path

import h5io
import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import mne_sparse_inverse as msi

from ..helpers import fit

STORED = Path(__file__).parents[1] / "stored"


def test_round_trip(method, fits, tmp_path):
    saved = fits[method]
    saved.save(tmp_path / "a-fit.h5")
    read = msi.read_fit(tmp_path / "a-fit.h5")
    assert repr(read) == repr(saved)
    for name in ("params", "path", "alpha", "gap", "gof", "converged"):
        assert_equal(getattr(read, name), getattr(saved, name))
    assert_equal(read.table(), saved.table())
    assert_equal(read.stc.vertices, saved.stc.vertices)
    for name in ("stc", "evoked", "residual"):
        assert_equal(getattr(read, name).data, getattr(saved, name).data)
        assert_allclose(getattr(read, name).times, getattr(saved, name).times)
    assert read.evoked.ch_names == saved.evoked.ch_names
    for name in ("dipoles", "coefficients"):
        assert_equal(
            [vars(x) for x in getattr(read, name)],
            [vars(x) for x in getattr(saved, name)],
        )
    assert [p.label.vertices.tolist() for p in read.patches] == [
        p.label.vertices.tolist() for p in saved.patches
    ]
    assert method != "carss" or np.array_equal(
        read.certainty.data, saved.certainty.data
    )
    assert read.plot_time_courses().axes[0].lines


def test_unusual_options_and_text_survive(inputs, tmp_path):
    inputs[0].comment = "Auditory/Left <b> µ"
    inputs[0].shift_time(0.00025).apply_baseline((None, 0.065))
    options = dict(
        depth=dict(limit=np.float32(5)),
        weights=np.ones(1284),
        alpha=np.int64(40),
        wsize=(16,),
    )
    fit("irtf_mxne", *inputs, **options).save(tmp_path / "a-fit.h5")
    read = msi.read_fit(tmp_path / "a-fit.h5")
    assert (read.evoked.comment, read.evoked.baseline) == (
        inputs[0].comment,
        inputs[0].baseline,
    )
    assert_allclose(read.residual.times, inputs[0].times)
    assert (read.params["depth"], read.params["wsize"]) == (dict(limit=5), [16])


def test_nothing_is_overwritten_or_left_half_written(fits, tmp_path, monkeypatch):
    path = tmp_path / "a-fit.h5"
    path.write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        fits["irmxne"].save(path)

    def fail(file, *args, **kwargs):
        file["half"] = 1
        raise OSError("disk full")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk full"):
        patch.setattr(h5io, "write_hdf5", fail)
        fits["irmxne"].save(path, overwrite=True)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["precious"]
    fits["irmxne"].save(path, overwrite=True)
    assert msi.read_fit(path).method == "irmxne"


@pytest.mark.parametrize(
    "fault, message",
    [
        ("newer", "Upgrade"),
        ("truncated", "truncated"),
        ("text", "not an HDF5"),
        ("foreign", "not a fit"),
        ("object", "not a fit"),
        ("incomplete", "damaged"),
    ],
)
def test_files_that_cannot_be_read(fits, tmp_path, fault, message):
    path = tmp_path / "a-fit.h5"
    fits["irmxne"].save(path)
    if fault in ("truncated", "text"):
        path.write_bytes(
            path.read_bytes()[:50_000] if fault == "truncated" else b"hello"
        )
    elif fault == "foreign":
        h5io.write_hdf5(path, dict(a=1), overwrite=True)
    else:
        with h5py.File(path, "a") as file:
            root = file["mne_sparse_inverse"]
            if fault == "newer":
                root.attrs["format_version"] += 1
            elif fault == "object":
                root["key_params"].attrs["TITLE"] = "collections.Counter"
            else:
                del root["key_activity"]
    with pytest.raises(ValueError, match=message):
        msi.read_fit(path)


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("name", ["irtf_mxne", "svb_sccd", "carss"])
def test_files_of_every_format_still_open(name, version):
    """These files of one simulated dipole were written once. Never write them again."""
    read = msi.read_fit(STORED / f"format{version}-{name}-fit.h5")
    (row,) = read.table()
    assert_allclose(
        [row[f"{axis}_mm"] for axis in "xyz"], [-28.1, -1.9, 28.1], atol=0.1
    )
    assert_allclose(row["amplitude_nAm"], 50, rtol=0.1)
    assert (row["radius_mm"] is None) == (version == 1)
    assert read.cautions == ["A stored caution."] * (version > 1)
    assert read.stc.data.shape[1] == read.residual.data.shape[1] == 16
    if version < 3:
        with pytest.raises(ValueError, match="older release.*Repeat the fit"):
            read.apply(read.evoked)
    else:
        assert_allclose(np.abs(read.apply(read.evoked).data).max(), 50e-9, rtol=0.15)
    extras = dict(
        irtf_mxne=read.coefficients, svb_sccd=read.patches, carss=read.certainty
    )
    assert [key for key, value in extras.items() if value] == [name]


def test_zeroed_bytes_never_read_back_as_other_values(fits, tmp_path):
    saved, path = fits["irmxne"], tmp_path / "a-fit.h5"
    saved.save(path)
    whole, n_refused = path.read_bytes(), 0
    for start in np.linspace(0, len(whole) - 512, 25).astype(int):
        path.write_bytes(whole[:start] + bytes(512) + whole[start + 512 :])
        try:
            read = msi.read_fit(path)
        except ValueError:
            n_refused += 1
            continue
        assert_equal(read.table(), saved.table())
        assert_equal(read.evoked.data, saved.evoked.data)
    assert n_refused > 15


def test_stored_options_can_be_passed_back(fits, inputs, tmp_path):
    fits["irmxne"].save(tmp_path / "a-fit.h5")
    debias = msi.read_fit(tmp_path / "a-fit.h5").params["debias"]
    assert fit("irmxne", *inputs, alpha=60, debias=debias).dipoles


def test_a_rhythm_of_format_4_and_a_study_of_format_2_still_open():
    """Simulations, written once. Never write the files again."""
    read = msi.read_fit(STORED / "format4-rhythm-fit.h5")
    left, right = read.table()
    assert left["change_db"] > 3 > -3 > right["change_db"]
    assert left["probability"] > 0.8 and read.probability_map.data.max() > 0.2
    study = msi.read_study(STORED / "format2-study.h5")
    assert [row["probability"] > 0.8 for row in study.table()] == [True, True]
    assert study.compare("a", "b")[0]["source"] == 2


def test_spikes_of_format_4_open_and_get_a_patients_report():
    read = msi.read_fit(STORED / "format4-spikes-fit.h5")
    assert_allclose(read.annotations.onset, np.arange(3, 28, 4), atol=0.01)
    assert read.table()[0]["hemisphere"] == "lh"
    assert "<td>Left " in "".join(msi.report_spikes([read]).html)
