"""
Beside dSPM and RAP-MUSIC
=========================

Give six methods the same two correlated sources.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_sparse_inverse as msi

head = msi.simulation.template_head("meg", "ico4")
finer = msi.simulation.template_head("meg", "oct6")
sites = [(-0.045, 0.0, 0.09), (0.055, 0.015, 0.05)]
truth = msi.simulation.simulate_focal(finer, near=sites, snr=1)
inputs = truth.evoked, head.forward, truth.noise_cov

fits = {
    method: msi.apply_sparse_inverse(*inputs, method, output="fit")
    for method in ("irmxne", "irtf_mxne", "svb_sccd", "carss")
}
fits["irmxne"].plot_brain(head.subjects_dir)

# %%
# RAP-MUSIC must be told the number of sources. dSPM gives a map, which we cut at
# half its maximum.
points = head.forward["source_rr"]
found = {name: points[fit.to_dense().data.any(axis=1)] for name, fit in fits.items()}

dipoles = mne.beamformer.rap_music(*inputs, n_dipoles=2)
found["RAP-MUSIC"] = np.array([dipole.pos[0] for dipole in dipoles])

operator = mne.minimum_norm.make_inverse_operator(truth.evoked.info, *inputs[1:])
dspm = mne.minimum_norm.apply_inverse(truth.evoked, operator).data.max(axis=1)
found["dSPM"] = points[dspm > dspm.max() / 2]

# %%
# Seen from behind, with the true sources as crosses. The error is the mean distance
# from each set of sources to the other.
fig, axes = plt.subplots(2, 3, figsize=(9, 5.6), layout="constrained")
for ax, (name, active) in zip(axes.flat, found.items()):
    error = msi.simulation.dipole_localisation_error(truth.positions, active)
    ax.scatter(*points[:, ::2].T, 2, "0.85")
    ax.scatter(*active[:, ::2].T, 30, "#D55E00")
    ax.scatter(*truth.positions[:, ::2].T, 90, "black", marker="+")
    ax.set(title=f"{name}: {len(active)} active, {1e3 * error:.1f} mm", aspect="equal")
    ax.set_axis_off()
