"""Inputs that do not belong together, and what we assume about MNE's objects."""

import joblib
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from mne_sparse_inverse.heads import geometry
from mne_sparse_inverse.viz.surfaces import load_surfaces

from ..helpers import NEAR, assert_same, dipoles_at, distances, fit

FIFF = mne.io.constants.FIFF


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("sensors", ["MEG sensors", "electrodes"])
def test_moved_sensors(inputs, sensors, joint):
    evoked, *others = inputs
    moved = evoked.copy()
    if sensors == "electrodes":
        for pick in mne.pick_types(moved.info, eeg=True):
            moved.info["chs"][pick]["loc"][1] += 0.015
    else:
        moved.info["dev_head_t"]["trans"][1, 3] += 0.015
    with pytest.warns(RuntimeWarning, match=f"position of the {sensors}.* 15 mm"):
        first, second = fit("irmxne", [evoked, moved], *others, alpha=50, joint=joint)
    assert (len(first.cautions), len(second.cautions)) == (joint, 1)


def test_many_lost_channels(inputs):
    evoked, forward, noise_cov = inputs
    noise_cov.pick_channels(evoked.ch_names[:-40])
    with pytest.warns(RuntimeWarning, match="40 of the 91 good eeg.*noise_cov lacks"):
        msi.irmxne(evoked, forward, noise_cov, alpha=50)


def test_data_that_cannot_be_localised(inputs):
    evoked, *others = inputs
    evoked.del_proj().pick("eeg")
    first, second = evoked.ch_names[:2]
    bipolar = mne.set_bipolar_reference(
        evoked, first, second, ch_name="pair", drop_refs=False
    )
    bipolar.drop_channels(first).rename_channels(dict(pair=first))
    with pytest.raises(ValueError, match="bipolar"):
        msi.irmxne(bipolar, *others)
    evoked.set_channel_types(dict.fromkeys(evoked.ch_names, "seeg"))
    with pytest.raises(ValueError, match="sEEG"):
        msi.irmxne(evoked, *others)


def test_volumes_keep_their_order(head, tmp_path):
    def cube(x):
        points = np.mgrid[:2, :2, :2].reshape(3, -1).T * 0.01 + (x, 0, 0.07)
        return mne.setup_volume_source_space(pos=dict(rr=points, nn=np.eye(3)[[2] * 8]))

    info = mne.pick_info(head.info, mne.pick_types(head.info, meg=True))
    sphere = mne.make_sphere_model((0.0, 0.0, 0.04), None)
    forward = mne.make_forward_solution(info, None, cube(0.04) + cube(-0.05), sphere)
    forward.save(tmp_path / "a-fwd.fif")
    forward = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    evoked, truth = dipoles_at(forward, info, [(0.04, 0, 0.07)], [(0, 1, 0)])
    stc = msi.irmxne(evoked, forward, mne.make_ad_hoc_cov(info))
    assert_allclose(forward["src"][0]["rr"][stc.vertices[0]], truth)


def test_a_forward_in_the_mri_frame(inputs, fits):
    evoked, forward, noise_cov = inputs
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    gain = forward["sol"]["data"]
    gain[:] = (gain.reshape(len(gain), -1, 3) @ to_mri["trans"][:3, :3].T).reshape(
        gain.shape
    )
    forward["source_rr"] = mne.transforms.apply_trans(to_mri, forward["source_rr"])
    forward["coord_frame"] = FIFF.FIFFV_COORD_MRI
    for space in forward["src"]:
        mne.transform_surface_to(space, "mri", to_mri)
    result = fit("irmxne", evoked, forward, noise_cov)
    assert_same(result, fits["irmxne"])
    assert_allclose(result.dipoles[0].pos, fits["irmxne"].dipoles[0].pos, atol=1e-6)


def test_a_right_hemisphere_alone(inputs, simulation):
    evoked, forward, noise_cov = inputs
    forward["src"].pop(0)
    forward.update(
        nsource=642,
        source_rr=forward["source_rr"][642:],
        source_nn=forward["source_nn"][3 * 642 :],
    )
    forward["sol"]["data"] = forward["sol"]["data"][:, 3 * 642 :]
    evoked, truth = dipoles_at(
        mne.pick_channels_forward(forward, evoked.ch_names),
        evoked.info,
        NEAR[1:],
        [(0, 1, 0)],
        noise=0,
    )
    result = fit("irmxne", evoked, forward, noise_cov, loose=1)
    assert distances(truth, result) < 1e-6
    assert [len(v) for v in result.stc.vertices] == [0, 1]
    assert result.table()[0]["hemisphere"] == "rh"


def test_a_restricted_cortex_of_real_size_can_be_drawn(head):
    import pyvista

    forward = head.forward.copy()
    for space in forward["src"]:
        mesh = pyvista.PolyData.from_regular_faces(
            space["rr"], space["tris"]
        ).subdivide(2)
        normals = np.resize(space["nn"], (mesh.n_points, 3))
        space.update(
            rr=np.array(mesh.points),
            tris=mesh.regular_faces,
            nn=normals,
            np=mesh.n_points,
        )
        space["inuse"] = np.isin(np.arange(mesh.n_points), space["vertno"]).astype(int)
    label = mne.Label(forward["src"][0]["vertno"][:50], hemi="lh")
    found = geometry.read_geometry(
        mne.forward.restrict_forward_to_label(forward, label)
    )[0]
    left = load_surfaces(found, None, "white")[0]
    assert len(left.points) > 160_000
    assert_allclose(
        left.points[left.point_of], 1e3 * found.to_mri(found.positions), atol=1e-3
    )


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_epochs_keep_their_times_under_any_backend(inputs, simulation):
    epochs = msi.simulation.simulate_epochs(simulation, 2, snr=20).shift_time(0.0004)
    with joblib.parallel_config("multiprocessing"):
        stcs = msi.irmxne(epochs, *inputs[1:], alpha=50, n_jobs=2)
    assert_allclose(stcs[1].times, epochs.times)
