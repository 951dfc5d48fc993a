"""Three correlated sources in 20 samples at 0 dB, from invertmeeg's generator."""

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi

from . import harness

REACH = 0.02  # m


def main():
    from invert.simulate import SimulationGenerator

    options = harness.arguments(__doc__, runs=40)
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    info = mne.create_info(names, 1000.0, "eeg")
    forward = msi.template_forward(info, spacing="ico3")
    forward = mne.convert_forward_solution(forward, force_fixed=True)
    generator = SimulationGenerator(
        forward.copy(),
        batch_size=options.runs,
        n_sources=3,
        n_orders=0,
        snr_range=(-1, 1),
        random_seed=options.seed,
    )
    recalled, false, points = [], [], forward["source_rr"]
    for data, sources in zip(*next(generator.generate())[:2]):
        evoked = mne.EvokedArray(data, info)
        dipoles = msi.irmxne(
            evoked, forward, mne.make_ad_hoc_cov(info), output="dipoles"
        )
        found = np.reshape([dipole.pos[0] for dipole in dipoles], (-1, 3))
        near = cdist(points[sources.any(axis=1)], found) < REACH
        recalled.append(near.any(axis=1).mean())
        false.append(np.sum(~near.any(axis=0)))
    row = [options.runs, f"{100 * np.mean(recalled):.0f}", f"{np.mean(false):.2f}"]
    header = ["Runs", "Recalled within 20 mm (%)", "False sources a run"]
    harness.report(options.out, "accuracy_correlated", header, [row])


if __name__ == "__main__":
    main()
