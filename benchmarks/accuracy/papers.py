"""The ideal simulations of the three papers on focal sources, in automatic mode."""

from functools import cache

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi
from mne_sparse_inverse import simulation as sim

from .caps import template_head
from .scorecard import Measure, Study, hits

S1_AND_S2 = np.array([(-0.042, 0.0, 0.1), (-0.052, 0.012, 0.06)])
IRMXNE = {
    "noise only": (0, 1),
    "2 sources, SNR 2.63": (2, 2.63),
    "2 sources, SNR 0.2": (2, 0.2),
    "4 sources, SNR 2.63": (4, 2.63),
}
CARSS = {
    "case I, 17 dB": ("I", 17),
    "case II, 13 dB": ("II", 13),
    "3 random sources, 13 dB": (3, 13),
}
sphere_head = cache(sim.sphere_head)


def _is_exact(truth, fit):
    errors = sim.localisation_errors(truth, fit)
    return len(fit.dipoles) == len(truth.positions) and errors.max(initial=0) < 0.01


def irmxne_run(data, n_sources, snr, seed):
    fine, coarse = (template_head("meg", spacing) for spacing in ("ico5", "ico4"))
    truth = sim.simulate_focal(fine, n_sources, snr=snr, rng=seed)
    inputs = truth.evoked, coarse.forward, truth.noise_cov
    return _is_exact(truth, msi.irmxne(*inputs, loose=1, output="fit"))


def magnetometers():
    head = template_head("meg", "ico4")
    info = mne.pick_info(head.info, mne.pick_types(head.info, meg="mag"))
    return sim.Head(info, head.forward, head.noise_cov)


def irtf_mxne_run(data, seed):
    """Return whether the run is exact, the explained signal and the leakage."""
    head = magnetometers()
    truth = sim.simulate_transients(
        head, near=S1_AND_S2 if seed % 2 else None, rng=seed
    )
    fit = msi.irtf_mxne(
        truth.evoked, head.forward, head.noise_cov, loose=1, output="fit"
    )
    if not _is_exact(truth, fit):
        return False, sim.explained_signal(truth, fit), []
    # Each waveform is regressed on both true ones: how much of the other is in it?
    order = cdist(truth.positions, [d.pos[0] for d in fit.dipoles]).argmin(axis=1)
    unit = truth.time_courses / np.linalg.norm(truth.time_courses, axis=1)[:, None]
    first, second = (
        np.linalg.norm(np.linalg.lstsq(unit.T, d.ori * d.amplitude[:, None])[0], axis=1)
        for d in (fit.dipoles[i] for i in order)
    )
    leakage = 50 * (first[1] / first[0] + second[0] / second[1])
    return True, sim.explained_signal(truth, fit), leakage


def carss_run(data, sources, snr_db, seed):
    """Return the mean localisation error in mm."""
    head = sphere_head()
    truth = sim.simulate_dipoles(head, sources, snr_db=snr_db, rng=seed)
    fit = msi.carss(truth.evoked, head.forward, head.noise_cov, output="fit")
    errors = 1e3 * sim.localisation_errors(truth, fit)
    if sources == "I":  # as in the paper, the best of each group of three counts
        errors = errors.reshape(2, 3).min(axis=1)
    return errors.mean()


def noiseless_run(data, seed):
    return carss_run(data, ("I", "II", 3, 3, 3, 3)[seed % 6], None, seed)


_ERROR = [Measure("Localisation error (mm)", -1, least_error=0.3)]
STUDIES = [
    *(
        Study(f"irMxNE: {title}", irmxne_run, case, 12, [hits("Exact")], False)
        for title, case in IRMXNE.items()
    ),
    Study(
        "irTF-MxNE",
        irtf_mxne_run,
        (),
        8,
        [
            hits("Exact"),
            Measure("Explained signal (%)", 1, least_error=0.2),
            Measure("Leakage between the sources (%)", -1, least_error=0.2),
        ],
        False,
    ),
    Study(
        "CARSS: cases I, II and random ones, no noise",
        noiseless_run,
        (),
        6,
        _ERROR,
        False,
    ),
    *(
        Study(f"CARSS: {title}", carss_run, case, 10, _ERROR, False)
        for title, case in CARSS.items()
    ),
]
