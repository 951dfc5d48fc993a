import os
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import mne_sparse_inverse as msi

from .helpers import METHODS, fit, two_sources

matplotlib.use("agg")
os.environ.setdefault("MNE_USE_NUMBA", "false")  # its compilation outlasts its gain


@pytest.fixture(scope="session", autouse=True)
def quiet_and_one_thread():
    """Keep parallel test processes from fighting over cores."""
    with (
        mne.use_log_level("warning"),
        threadpool_limits(1),
        pytest.MonkeyPatch.context() as patch,
    ):
        for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "LP_NUM_THREADS"):
            patch.setenv(variable, "1")  # for the processes that tests start
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("MNE_SPARSE_INVERSE_DATA")
    if not folder:
        pytest.skip("MNE_SPARSE_INVERSE_DATA does not name the real recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def head():
    """Return a small template head with magnetometers and EEG."""
    full = msi.simulation.template_head("meg+eeg", "ico3")
    info = mne.pick_info(full.info, mne.pick_types(full.info, meg="mag", eeg=True))
    return msi.simulation.Head(info, full.forward, full.noise_cov, full.subjects_dir)


@pytest.fixture(scope="session")
def simulation(head):
    return two_sources(head)


@pytest.fixture
def inputs(head, simulation):
    """Evoked, forward and covariance that a test may change."""
    return simulation.evoked.copy(), head.forward.copy(), head.noise_cov.copy()


@pytest.fixture(scope="session")
def fits(head, simulation):
    """Each method's default fit of the simulation."""
    return {m: fit(m, simulation.evoked, head.forward, head.noise_cov) for m in METHODS}


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


@pytest.fixture(scope="session")
def mixed_forward(head):
    """Return MEG on the cortex and on a few deep points."""
    src = mne.setup_source_space(
        "fsaverage5", "ico2", subjects_dir=head.subjects_dir, add_dist=False
    )
    points = np.mgrid[-0.03:0.031:0.015, -0.04:0.001:0.015, 0.01:0.041:0.015]
    points = points.reshape(3, -1).T
    upward = np.tile([0.0, 0.0, 1.0], (len(points), 1))
    src += mne.setup_volume_source_space("fsaverage5", dict(rr=points, nn=upward))
    info = mne.pick_info(head.info, mne.pick_types(head.info, meg=True))
    sphere = mne.make_sphere_model((0.0, 0.01, 0.04), None)
    return mne.make_forward_solution(info, head.forward["mri_head_t"], src, sphere)


@pytest.fixture(scope="session")
def volume_forward(head):
    """Magnetometers on a real volume grid, with a source at the sphere's centre."""
    src = mne.setup_volume_source_space(pos=15.0, sphere=(0, 0, 0, 0.07), mindist=0)
    src[0].update(type="vol")
    info = mne.pick_info(head.info, mne.pick_types(head.info, meg=True))
    to_head = mne.Transform("mri", "head")
    to_head["trans"][2, 3] = 0.04
    sphere = mne.make_sphere_model((0.0, 0.0, 0.04), None)
    return mne.make_forward_solution(info, to_head, src, sphere)
